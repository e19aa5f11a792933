"""The bias that each outcome was tested against: as given, fitted again, or in outline."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support import InputError, Ints, look_label
from ..bias import (
    MIN_CONTROLS,
    BiasFit,
    WeightedDraws,
    blank_fit,
    fit_look,
    sources_of,
    tail_df,
)
from ..likelihoods import Mixture
from ..surveillance import State
from .reconstructed import Reconstructed

_SAMPLING_ERROR = 0.25
"""Posterior standard deviations by which two NUTS runs, or one and the grid, may differ."""


@dataclass(frozen=True, eq=False)
class Served:
    """Some outcomes at one look, and their bias."""

    outcomes: Ints
    mixture: Mixture
    whole: bool
    """False if only the mean μ and σ were to be had, which understate the uncertainty."""


def check_is_own(fit: BiasFit, state: State) -> None:
    """Only the last calibrated look need agree: `update` may have had other fits before it."""
    result, recorded, problem = state.table, state.bias, ""
    fitted = np.flatnonzero(result["mu"].notnull().values)
    if (fit.inference, fit.prior) != (recorded.inference, recorded.prior):
        problem = "its inference or prior differs"
    elif fitted.size and fit.structure != recorded.structure:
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
    if (draws := fit.weighted_draws[index]) is None:
        return f"it has no fit {at}"
    if (used := fit.n_controls[index]) != (recorded := result["n_controls"].values[look]):
        return f"{at} it has {used} controls, and the result {recorded}"
    for name, values in (("mu", draws.mu), ("sigma", draws.sigma)):
        own, recorded = draws.mean(values), result[name].values[look]
        if not abs(own - recorded) <= 1e-4 + sampled * _SAMPLING_ERROR * draws.sd(values):
            return f"{at} its {name} is {own:.4g}, and the result's {recorded:.4g}"
    return ""


def biases_at(
    state: State, look: int, outcomes: Ints, given: BiasFit | None, reconstructed: Reconstructed
) -> list[Served]:
    """For outcomes that were calibrated at this look."""
    result, fit = state.table, given
    if fit is None or _difference(fit, result, look, sampled=fit.inference == "nuts"):
        fit = _fitted_again(state, look, reconstructed)
    served = []
    if fit is not None:
        calibrators = state.calibrators(fit, state.protocol.min_controls)
        for each in calibrators.at(look, outcomes):
            if fit is given:
                _check_outcomes(each.weighted_draws, result, look, each.outcomes)
            served.append(Served(each.outcomes, each.mixture, whole=True))
    rest = np.setdiff1d(outcomes, [i for each in served for i in each.outcomes]).astype(np.int64)
    return served + _outlines(state, look, rest)


def _check_outcomes(draws: WeightedDraws, result: xr.Dataset, look: int, outcomes: Ints) -> None:
    if "outcome_mu" not in result:
        return
    gaps = np.abs(result["outcome_mu"].values[outcomes, look] - draws.mean(draws.mu))
    if gaps.max() > 1e-4 + _SAMPLING_ERROR * draws.sd(draws.mu):
        name = result["outcome"].values[outcomes[gaps.argmax()]]
        raise _not_own(f"it differs for outcome {name}")


def _fitted_again(state: State, look: int, reconstructed: Reconstructed) -> BiasFit | None:
    """From the result's own controls, if that gives the μ and σ that it recorded.

    The grid has the same posterior as NUTS, and needs no PyMC.
    """
    result, recorded = state.table, state.bias
    if recorded.why_not_refittable:
        return None
    usable = reconstructed.cells.usable[:, look] & result["negative_control"].values
    if not usable.any() or usable.sum() != result["n_controls"].values[look]:
        return None
    inference, prior = "mle" if recorded.inference == "mle" else "grid", recorded.prior
    fewest = state.protocol.min_controls or MIN_CONTROLS
    fit = blank_fit(reconstructed.data, inference, prior, fewest, recorded.zeros)
    draws = list(fit.weighted_draws)
    draws[look] = fit_look(fit.controls_at(look), inference, prior)
    fit = replace(fit, weighted_draws=tuple(draws))
    # Profiles and ranges are reconstructed only nearly, so a grid gets the same latitude as NUTS.
    return None if _difference(fit, result, look, sampled=True) else fit


def _outlines(state: State, look: int, outcomes: Ints) -> list[Served]:
    """From the recorded μ and σ, which are all there is to an MLE or to one stated pair."""
    result, df = state.table, tail_df(state.bias.prior)
    if "outcome_mu" in result:
        mu, sigma = (result[f"outcome_{name}"].values[:, look] for name in ("mu", "sigma"))
        return [Served(i, Mixture.of(mu[i], sigma[i], df=df), False) for i in outcomes[:, None]]
    mixture = Mixture.of(result["mu"].values[look], result["sigma"].values[look], df=df)
    whole = np.full(outcomes.size, state.bias.is_one_value)
    if state.bias.inference == "mle":  # But a positive control was tested without its source.
        own = sources_of(result) == result["outcome"].values.astype(str)
        whole = own[outcomes] | (not state.protocol.leave_one_out)
    return [Served(outcomes[whole == x], mixture, x) for x in (True, False) if (whole == x).any()]
