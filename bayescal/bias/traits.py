"""Traits: the covariates and related biases that a bias may differ by, as one Dataset."""

import numpy as np
import xarray as xr

from .._support import Bools
from ..data import Cells
from .covariates import LOG_EXPECTED, Covariate, standardised
from .options import ModelOptions
from .related import check_related, related_biases

_FAR_BEYOND = 1.0  # Standard deviations past the last control.
_UNUSUAL = 2.5


def sources_of(data: xr.Dataset) -> np.ndarray:
    """Each outcome's own name; for a positive control, that of the control it was made from."""
    names = data["outcome"].values.astype(str)
    if "control_group" not in data:
        return names
    groups, control = data["control_group"].values.astype(str), data["negative_control"].values
    source = dict(zip(groups[control], names[control], strict=True))
    made = ~control & (groups != "")
    return np.where(made, np.array([source.get(x, x) for x in groups], dtype=str), names)


def traits_of(
    data: xr.Dataset, usable: Bools, controls: Cells, options: ModelOptions, with_sizes: bool
) -> xr.Dataset:
    """The traits of every outcome of the data, whose ``usable`` cells must all have them.

    ``with_sizes`` adds `LOG_EXPECTED` where it can be had, for a model that may ask for it.
    """
    traits = xr.Dataset(coords={dim: data[dim].values for dim in ("outcome", "look")})
    sources, covariates = sources_of(data), list(options.covariates)
    if with_sizes and "expected" in data and all(each.name != LOG_EXPECTED for each in covariates):
        covariates.append(Covariate(LOG_EXPECTED, None))
    traits["source"] = "outcome", sources
    if covariates:
        fitted = usable & data["negative_control"].values[:, None]
        traits = traits.merge(standardised(covariates, data, sources, usable, fitted))
        traits["given"] = traits["covariate"].isin([each.name for each in options.covariates])
        traits["for_sigma"] = traits["covariate"].isin(list(options.sigma_covariates))
    if options.related:
        for series in options.related:
            check_related(series, controls)
        names = data["outcome"].values.astype(str)
        traits = traits.merge(related_biases(options.related, names, sources))
    return traits


def describe_traits(traits: xr.Dataset) -> str:
    """The regression in words."""
    parts = []
    if "terms" in traits:
        names = traits["covariate"].values
        parts.append("mu by " + ", ".join(dict.fromkeys(names)))
        if (for_sigma := names[traits["for_sigma"].values]).size:
            parts.append("sigma by " + ", ".join(dict.fromkeys(for_sigma)))
    if "series" in traits.dims:
        parts.append("every outcome taken as null in " + ", ".join(traits["series"].values))
    return "; ".join(parts)


def unlike_outcomes(traits: xr.Dataset, data: xr.Dataset, usable: Bools) -> tuple[str, ...]:
    """Warnings of outcomes whose traits are unlike any control's, so whose bias is in doubt."""
    control, names = data["negative_control"].values, traits["outcome"].values
    cautions = []
    if "terms" in traits:
        terms = np.where(usable[..., None] & traits["given"].values, traits["terms"].values, np.nan)
        low = np.fmin.reduce(terms[control], initial=np.nan) - _FAR_BEYOND
        high = np.fmax.reduce(terms[control], initial=np.nan) + _FAR_BEYOND
        if (far := ((terms <= low + 1e-9) | (terms >= high - 1e-9)).any(1)).any():
            outcome, term = np.argwhere(far)[0]
            cautions.append(
                f"{far.any(1).sum()} outcomes lie far outside the controls' range of a covariate, "
                f"such as {names[outcome]} in {traits['term'].values[term]}. Their bias is an "
                "extrapolation, which may miss a signal or give a false one."
            )
    if "series" in traits.dims:
        unusual = (np.abs(traits["related_mean"].values) > _UNUSUAL) & ~control[:, None]
        if unusual.any():
            outcome, series = np.argwhere(unusual)[0]
            cautions.append(
                f"{unusual.any(1).sum()} outcomes stand out in a related series, such as "
                f"{names[outcome]} in {traits['series'].values[series]!s}. That is taken for bias. "
                "If it is a true effect it can hide a signal here, or give a false one: then "
                "exclude the outcome from that series."
            )
    return tuple(cautions)
