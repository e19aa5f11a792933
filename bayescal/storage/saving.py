"""`save` and `load`, and the layout of a bias fit in a netCDF file."""

import os
from typing import Any

import numpy as np
import xarray as xr

from .._support import InputError
from ..bias import (
    Bias,
    BiasFit,
    ModelFunction,
    OwnModel,
    WeightedDraws,
    fit_of,
    from_json,
    to_json,
    with_function,
)
from ..data import read_netcdf, write_netcdf

# These attribute names are also names in saved files, which must not change.
_FIELDS = ("mu", "sigma", "log_weight")
_PARTS = ("controls", "sampling", "traits", "parameters")


def save(value: Bias | xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a bias fit, or any Dataset of data, results or a study, to a netCDF file.

    The write is atomic: if it fails or is interrupted, a file already there stays whole.
    """
    if isinstance(value, Bias):
        write_netcdf(_to_tree(fit_of(value)), path, kind="bias")
    elif isinstance(value, xr.Dataset):
        write_netcdf(value, path, kind="dataset")
    else:
        raise InputError(f"save takes a Bias or an xarray Dataset, not a {type(value).__name__}.")


def load(path: str | os.PathLike[str], *, model: ModelFunction | None = None) -> Bias | xr.Dataset:
    """Read what `save` wrote, in this or any earlier release. Nothing in the file is executed.

    A fit of your own model opens and calibrates without its function. Give that as ``model`` to
    get its PyMC model back, or to leave out a control that takes a refit.
    """
    kind, tree = read_netcdf(path)
    if kind == "dataset":
        if model is not None:
            raise InputError(f"model applies only to a bias fit, and {path} holds a Dataset.")
        return tree.to_dataset()
    if kind != "bias":
        raise InputError(f"{path} holds a {kind}, which this version cannot load.")
    try:
        fit = _from_tree(tree)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its bias fit is incomplete ({error!r}).") from None
    return Bias(fit if model is None else with_function(fit, model))


def _to_tree(bias: BiasFit) -> xr.DataTree:
    """A fit as a tree of Datasets.

    Looks have different numbers of draws, so the group "points" holds them all end to end, with
    their shapes.
    """
    fitted = [draws for draws in bias.weighted_draws if draws]
    shapes = [draws.mu.shape if draws else (0, 0) for draws in bias.weighted_draws]
    flat = {
        name: ("point", np.concatenate([np.empty(0), *(getattr(p, name).ravel() for p in fitted)]))
        for name in _FIELDS
    }
    attrs: dict[str, object] = {
        "inference": bias.inference,
        "prior": to_json(bias.prior),
        "min_controls": bias.min_controls,
        "by_look": int(bias.by_look),
    }
    if bias.seed is not None:
        attrs["seed"] = bias.seed
    if bias.zeros == "omitted":
        attrs["zeros"] = bias.zeros
    if bias.own is not None:
        attrs["own_variables"] = bias.own.variables
        flat["fingerprint"] = "fingerprinted", np.array(bias.own.fingerprints)
    labels = {"look": bias.stated_looks, "outcome": bias.outcomes}
    labels = {dim: values for dim, values in labels.items() if values is not None}
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "points": xr.Dataset({**flat, "points_shape": (("fit", "axis"), np.array(shapes))}),
        "labels": xr.Dataset(coords=labels) if labels else None,
        **{name: getattr(bias, name) for name in _PARTS},
    }
    return xr.DataTree.from_dict({k: group for k, group in groups.items() if group is not None})


def _from_tree(tree: xr.DataTree) -> BiasFit:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    stored, attrs = groups["points"], tree.attrs
    shapes = stored["points_shape"].values
    pieces = [np.split(stored[name].values, np.cumsum(shapes.prod(1))[:-1]) for name in _FIELDS]
    labels, own = groups.get("labels", xr.Dataset()), None
    if "own_variables" in attrs:
        own = OwnModel(None, attrs["own_variables"], tuple(stored["fingerprint"].values.tolist()))
    parts: dict[str, Any] = {name: groups.get(name) for name in _PARTS}
    return BiasFit(
        inference=attrs["inference"],
        prior=from_json(attrs["prior"]),
        weighted_draws=tuple(
            WeightedDraws(*(piece[i].reshape(shape) for piece in pieces)) if shape.all() else None
            for i, shape in enumerate(shapes)
        ),
        seed=int(attrs["seed"]) if "seed" in attrs else None,
        min_controls=int(attrs["min_controls"]),
        by_look=bool(attrs["by_look"]),
        zeros=attrs.get("zeros", "included"),
        stated_looks=labels["look"].values if "look" in labels else None,
        outcomes=labels["outcome"].values if "outcome" in labels else None,
        own=own,
        **parts,
    )
