"""The bias that each outcome was tested against: as given, fitted again, or in outline."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support import InputError, Ints, look_label
from ..bias import BiasFit, Calibrators, Points, blank_fit, fit_look, from_json, sources_of, tail_df
from ..likelihoods import Mixture
from .recovered import Recovered

_SAMPLING_ERROR = 0.25
"""Posterior standard deviations by which two NUTS runs, or one and the grid, may differ."""


@dataclass(frozen=True, eq=False)
class Served:
    """Some outcomes at one look, and their bias."""

    outcomes: Ints
    mixture: Mixture
    whole: bool
    """False if only the mean μ and σ were to be had, which understate the uncertainty."""


def check_is_own(fit: BiasFit, result: xr.Dataset) -> None:
    """Only the last calibrated look need agree: `update` may have had other fits before it."""
    attrs, problem = result.attrs, ""
    fitted = np.flatnonzero(result["mu"].notnull().values)
    if (fit.inference, fit.prior) != (attrs["inference"], from_json(attrs["prior"])):
        problem = "its inference or prior differs"
    elif fitted.size and fit.structure != attrs.get("bias_model", ""):
        problem = "its model differs"
    elif fitted.size:
        problem = _difference(fit, result, int(fitted[-1]), sampled=fit.inference == "nuts")
    if problem:
        raise _not_own(problem)


def _not_own(problem: str) -> InputError:
    return InputError(
        f"This bias is not the one that the result was tested against: {problem}. "
        "Give that one, or leave bias out."
    )


def _difference(fit: BiasFit, result: xr.Dataset, look: int, *, sampled: bool) -> str:
    """How a fit differs from the result's record of a look, or ""."""
    label = result["look"].values[look]
    at = f"at look {look_label(label)}"
    try:
        index = fit.index(label)
    except InputError:
        return f"it has no look {look_label(label)}"
    if (points := fit.points[index]) is None:
        return f"it has no fit {at}"
    if (used := fit.n_controls[index]) != (recorded := result["n_controls"].values[look]):
        return f"{at} it has {used} controls, and the result {recorded}"
    for name, draws in (("mu", points.mu), ("sigma", points.sigma)):
        own, recorded = points.mean(draws), result[name].values[look]
        if not abs(own - recorded) <= 1e-4 + sampled * _SAMPLING_ERROR * points.sd(draws):
            return f"{at} its {name} is {own:.4g}, and the result's {recorded:.4g}"
    return ""


def biases_at(
    result: xr.Dataset, look: int, outcomes: Ints, given: BiasFit | None, recovered: Recovered
) -> list[Served]:
    """For outcomes that were calibrated at this look."""
    attrs, fit = result.attrs, given
    if fit is None or _difference(fit, result, look, sampled=fit.inference == "nuts"):
        fit = _fitted_again(result, look, recovered)
    served, leave_one_out = [], bool(attrs["leave_one_out"])
    if fit is not None:
        calibrators = Calibrators.of(fit, result, leave_one_out, int(attrs["min_controls"]))
        for each in calibrators.at(look, outcomes):
            if fit is given:
                _check_outcomes(each.points, result, look, each.outcomes)
            served.append(Served(each.outcomes, each.mixture, whole=True))
    rest = np.setdiff1d(outcomes, [i for each in served for i in each.outcomes]).astype(np.int64)
    return served + _outlines(result, look, rest)


def _check_outcomes(points: Points, result: xr.Dataset, look: int, outcomes: Ints) -> None:
    if "outcome_mu" not in result:
        return
    gaps = np.abs(result["outcome_mu"].values[outcomes, look] - points.mean(points.mu))
    if gaps.max() > 1e-4 + _SAMPLING_ERROR * points.sd(points.mu):
        name = result["outcome"].values[outcomes[gaps.argmax()]]
        raise _not_own(f"it differs for outcome {name}")


def _fitted_again(result: xr.Dataset, look: int, recovered: Recovered) -> BiasFit | None:
    """From the result's own controls, if that gives the μ and σ that it recorded.

    The grid has the same posterior as NUTS, and needs no PyMC.
    """
    attrs = result.attrs
    if attrs["inference"] == "stated" or attrs.get("bias_model") or not attrs["bias_per_look"]:
        return None
    usable = recovered.cells.usable[:, look] & result["negative_control"].values
    if not usable.any() or usable.sum() != result["n_controls"].values[look]:
        return None
    inference, prior = "mle" if attrs["inference"] == "mle" else "grid", from_json(attrs["prior"])
    zeros = attrs.get("zeros", "included")
    fit = blank_fit(recovered.data, inference, prior, int(attrs["min_controls"]), zeros)
    points = list(fit.points)
    points[look] = fit_look(fit.controls_at(look), inference, prior)
    fit = replace(fit, points=tuple(points))
    # Profiles and ranges are recovered only nearly, so a grid gets the same latitude as NUTS.
    return None if _difference(fit, result, look, sampled=True) else fit


def _outlines(result: xr.Dataset, look: int, outcomes: Ints) -> list[Served]:
    """From the recorded μ and σ, which are all there is to an MLE or to one stated pair."""
    attrs, df = result.attrs, tail_df(from_json(result.attrs["prior"]))
    if "outcome_mu" in result:
        mu, sigma = (result[f"outcome_{name}"].values[:, look] for name in ("mu", "sigma"))
        return [Served(i, Mixture.of(mu[i], sigma[i], df=df), False) for i in outcomes[:, None]]
    mixture = Mixture.of(result["mu"].values[look], result["sigma"].values[look], df=df)
    whole = np.full(outcomes.size, attrs.get("stated_draws") == 1)
    if attrs["inference"] == "mle":  # But a positive control was tested without its source.
        own = sources_of(result) == result["outcome"].values.astype(str)
        whole = own[outcomes] | (not attrs["leave_one_out"])
    return [Served(outcomes[whole == x], mixture, x) for x in (True, False) if (whole == x).any()]
