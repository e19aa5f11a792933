"""`tipping_point`: how much bias would make a signal vanish."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import interpolate, optimize

from .._support import check
from .._support.arrays import Floats
from .._support.errors import InputError
from .._support.labels import labelled
from .._support.threads import thread_map
from ..bias.bias import Bias, fit_of
from ..bias.loo import Calibrator, Calibrators
from ..data.cells import CELL
from ..likelihoods import Mixture
from ..maxsprt import EXACT, checked_boundary
from ..surveillance import format_1
from ..surveillance.evidence import recorded_evidence
from ..surveillance.plan_history import plan_at
from ..surveillance.rates import checked_result

LONG_NAMES = {
    "mu_tipping": "the signal vanishes if mu is above this",
    "probability_beyond": "posterior probability that the bias is beyond the tipping point",
    "left_out": "the probability comes from a fit without this control's own data",
    "signal_calibrated": "this look crosses the calibrated threshold",
}
_MU_LIMIT = 30.0
_Excess = Callable[[float, float], float]
"""(μ, σ) -> the sequential p-value less alpha."""


def tipping_point(
    result: xr.Dataset, *, bias: Bias, sigma: ArrayLike | None = None, calibrated: bool = True
) -> xr.Dataset:
    """For each signal, the (μ, σ) at which it would vanish, computed exactly.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`, with the flat boundary. Each look is judged by the plan as
        it then stood.
    bias : Bias
        The fit that gives the probability of lying beyond. With an MLE that is 0 or 1.
    sigma : array_like, optional
        Where to trace the curve. By default 25 values from 0 to well above the fitted σ.
    calibrated : bool
        False takes the uncalibrated signals instead, to show what bias would explain them.

    Returns
    -------
    xarray.Dataset
        For the outcomes that signal, at the looks where they do: ``mu_tipping`` over (outcome,
        look, sigma) and ``probability_beyond`` over (outcome, look).
    """
    result, fitted = checked_result(result), fit_of(bias)
    if "group" in result.dims:
        raise InputError("Choose one group first: result.sel(group=...).")
    if result.attrs["boundary"] != "flat":
        raise InputError("Tipping points are for the flat boundary, not for alpha spending.")
    flag = "signal_calibrated" if calibrated else "signal"
    chosen = result[flag].any("look").values
    calibrators = Calibrators.of(fitted, result, bool(result.attrs["leave_one_out"])).only(chosen)
    result = result.isel(outcome=chosen)
    if format_1.is_format_1(result):
        result = format_1.with_boundaries(result)
    signal, alpha = result[flag].values, result.attrs["alpha"]
    flat = checked_boundary(alpha, None)
    fits = (fitted.points[fitted.index(look)] for look in result["look"].values[signal.any(0)])
    top = max([0.5, *(1.5 * (fit.mean(fit.sigma) + 5 * fit.sd(fit.sigma)) for fit in fits if fit)])
    sigmas = np.linspace(0, top, 25) if sigma is None else check.vector("sigma", sigma)
    check.number("sigma", sigmas.min(), minimum=0)

    curves, beyond = np.full((*signal.shape, sigmas.size), np.nan), np.full(signal.shape, np.nan)

    def trace(look: int) -> None:
        who = np.flatnonzero(signal[:, look])
        evidence = recorded_evidence(result, plan_at(result, look))
        by_outcome = {i: fit for fit in calibrators.at(look, who) for i in fit.outcomes.tolist()}
        for i in who[evidence.testable[who, look]].tolist():

            def excess(mu: float, sigma: float, i: int = i) -> float:
                mixture = evidence.bias_on_scale(i, look, Mixture.of(mu, sigma, df=fitted.df))
                return flat.p_value(EXACT, evidence.test(i, look), mixture) - alpha

            curves[i, look] = _curve(excess, sigmas)
            if i in by_outcome:
                beyond[i, look] = _beyond(excess, by_outcome[i])

    thread_map(trace, np.flatnonzero(signal.any(0)).tolist())
    out = xr.Dataset(
        {"mu_tipping": ((*CELL, "sigma"), curves), "probability_beyond": (CELL, beyond)},
        {"outcome": result["outcome"], "look": result["look"], "sigma": sigmas},
    )
    out["signal_calibrated"] = CELL, result["signal_calibrated"].values
    if "blinded" in result:
        out["blinded"] = result["blinded"]
    fitted_to = np.array([] if fitted.controls is None else fitted.controls["outcome"], dtype=str)
    out["left_out"] = "outcome", np.isin(calibrators.left_out, fitted_to)
    return labelled(out, LONG_NAMES, alpha=alpha, calibrated=calibrated, **fitted.settings)


def _curve(excess: _Excess, sigmas: Floats) -> Floats:
    """The sequential p-value rises with μ, so each σ has one μ at which it meets alpha."""

    def root(sigma: float) -> float:
        low = -_MU_LIMIT - 10 * sigma
        if excess(low, sigma) > 0 or excess(_MU_LIMIT, sigma) < 0:
            return -math.copysign(math.inf, excess(low, sigma))
        return optimize.brentq(excess, low, _MU_LIMIT, (sigma,), xtol=1e-6)

    return np.array([root(sigma) for sigma in sigmas])


def _beyond(excess: _Excess, fit: Calibrator) -> float:
    points = fit.points
    # Its own knots, so that the answer does not depend on where the curve was asked for.
    knots = np.linspace(0, 1, 16) ** 2 * (points.sigma.max() + 1e-3)
    curve = np.clip(_curve(excess, knots), -1e6, 1e6)
    gap = points.mu - interpolate.PchipInterpolator(knots, curve)(points.sigma)
    if points.mu.shape[1] > 1 and (np.diff(points.mu) > 0).all():
        # A grid node stands for a stretch of μ, which the curve may cut.
        return points.mean(np.clip(0.5 + gap / np.gradient(points.mu, axis=1), 0, 1))
    return points.mean(gap > 0)
