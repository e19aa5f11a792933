"""Draws of μ and σ that were made elsewhere: checking them, and making a fit of them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import xarray as xr

from .._support import InputError, look_label
from .draws import DF, MU, SIGMA, OutcomeDraws, WeightedDraws
from .fit import BiasFit
from .prior import Prior, from_json

if TYPE_CHECKING:
    import arviz

Draws: TypeAlias = Union[xr.Dataset, xr.DataTree, Mapping[str, xr.DataArray], "arviz.InferenceData"]
_DIMS = ("chain", "draw", "look", "outcome")


def mu_and_sigma(draws: Draws) -> xr.Dataset:
    """The checked draws of ``mu`` and ``sigma``, both over (chain, draw[, look][, outcome]).

    The attribute ``df`` is that of a Student-t bias, if the draws record one.
    """
    if not isinstance(draws, Mapping):
        raise InputError(
            f"draws must be a Dataset or a PyMC trace, not a {type(draws).__name__}. For plain "
            "arrays of one look, use Bias.from_draws."
        )
    groups: Any = draws
    source = groups.get("posterior", groups)
    names = (MU, SIGMA) if MU in source else ("mu", "sigma")
    if MU not in source and ("mu_slope" in source or "related_slope" in source):
        raise InputError("These are a regression's coefficients: give bias.posterior instead.")
    if lacking := [x for x in names if x not in source or not isinstance(source[x], xr.DataArray)]:
        raise InputError(f"draws needs a labelled variable {lacking[0]!r}, and has {list(source)}.")
    try:
        mu, sigma = xr.broadcast(*xr.align(*(source[name] for name in names), join="exact"))
        found = xr.Dataset({"mu": mu, "sigma": sigma}).reset_coords(drop=True).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"mu and sigma must be paired draws of numbers: {error}") from None
    if "draw" not in found.dims or not set(found.dims) <= set(_DIMS) or not found["mu"].size:
        raise InputError(
            f"mu and sigma must be over (chain, draw[, look][, outcome]), not {dict(found.sizes)}."
        )
    for dim in {"look", "outcome"} & set(found.dims):
        if dim not in found.coords or not found.indexes[dim].is_unique:
            raise InputError(f"The dimension {dim} needs labels, each once, to match the data by.")
    found = found if "chain" in found.dims else found.expand_dims("chain")
    found = found.transpose(*_DIMS, missing_dims="ignore")
    _check_values(found)
    df = float(source[DF].max()) if DF in source else None
    if {"bayescal_version", "prior"} <= set(getattr(source, "attrs", ())):
        df = from_json(source.attrs["prior"]).df
    return found.drop_attrs().assign_attrs(df=df)


def _check_values(found: xr.Dataset) -> None:
    """A look or an outcome may be missing whole, as where there was no fit."""
    absent = (found["mu"].isnull() & found["sigma"].isnull()).all(["chain", "draw"])
    if absent.all():
        raise InputError("Every draw of mu and sigma is missing.")
    for name, least in (("mu", -np.inf), ("sigma", 0)):
        values = found[name]
        sound = np.isfinite(values.values) & (values.values >= least)
        if (bad := np.argwhere(~sound & ~absent.values)).size:
            where = ", ".join(
                f"{dim} {look_label(values[dim].values[i])}"
                for dim, i in zip(values.dims, bad[0], strict=True)
            )
            rule = "finite" if name == "mu" else "finite and at least 0"
            raise InputError(
                f"{name} is {values.values[tuple(bad[0])]} at {where}; it must be {rule}."
            )


def stated_fit(draws: xr.Dataset, prior: Prior) -> BiasFit:
    """A stated bias, from the draws that `mu_and_sigma` gives."""
    looks = draws["look"].values if "look" in draws.dims else None
    outcomes = draws["outcome"].values if "outcome" in draws.dims else None
    draws = draws.expand_dims("look", axis=2) if looks is None else draws
    named = draws.rename(mu=MU, sigma=SIGMA).drop_attrs()

    def at(look: xr.Dataset) -> WeightedDraws | None:
        if look[MU].isnull().all():
            return None
        if outcomes is None:
            return WeightedDraws.equal(look[MU].values, look[SIGMA].values)
        return OutcomeDraws.of(look, None).pooled(np.arange(outcomes.size))

    return BiasFit(
        "stated",
        prior,
        tuple(at(named.isel(look=i)) for i in range(named.sizes["look"])),
        by_look=looks is not None,
        stated_looks=looks,
        outcomes=outcomes,
        parameters=None if outcomes is None else named,
    )
