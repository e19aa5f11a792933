"""`tipping_point`: how much bias would make a signal vanish."""

import math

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
from ..bias.loo import Calibrator, calibrators
from ..calibration.cellwise import CELL
from ..likelihoods import Mixture
from ..maxsprt import EXACT, CountProcess
from ..maxsprt.engines.engine import Case
from ..surveillance.analysis import KEPT_COLUMNS
from ..surveillance.plans import Plans
from ..surveillance.rates import checked_result

LONG_NAMES = {
    "mu_tipping": "the signal vanishes if mu is above this",
    "probability_beyond": "posterior probability that the bias is beyond the tipping point",
    "left_out": "the probability comes from a fit without this control's own data",
    "signal_calibrated": "this look crosses the calibrated threshold",
}
_MU_LIMIT = 30.0


def tipping_point(
    result: xr.Dataset, *, bias: Bias, sigma: ArrayLike | None = None, calibrated: bool = True
) -> xr.Dataset:
    """For each signal, the (μ, σ) at which it would vanish, computed exactly.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil`, with the flat boundary.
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
    result = result.isel(outcome=result[flag].any("look").values)
    signal, alpha = result[flag].values, result.attrs["alpha"]
    counts = xr.Dataset({old: result[new] for old, new in KEPT_COLUMNS.items() if new in result})
    plans = Plans(counts, int(result.attrs["min_events"]), None)
    fits = (fitted.points[fitted.index(look)] for look in result["look"].values[signal.any(0)])
    top = max([0.5, *(1.5 * (fit.mean(fit.sigma) + 5 * fit.sd(fit.sigma)) for fit in fits if fit)])
    sigmas = np.linspace(0, top, 25) if sigma is None else check.vector("sigma", sigma)
    check.number("sigma", sigmas.min(), minimum=0)

    curves, beyond = np.full((*signal.shape, sigmas.size), np.nan), np.full(signal.shape, np.nan)

    def trace(look: int) -> None:
        who = np.flatnonzero(signal[:, look])
        fits = calibrators(fitted, result, look, who, bool(result.attrs["leave_one_out"]))
        by_outcome = {outcome: fit for fit in fits for outcome in fit.outcomes}
        for i in who.tolist():
            test = plans.process(i, look), float(result["llr"].values[i, look]), alpha, fitted.df
            curves[i, look] = _curve(*test, sigmas)
            if i in by_outcome:
                beyond[i, look] = _beyond(*test, by_outcome[i])

    list(thread_map(trace, np.flatnonzero(signal.any(0)).tolist()))
    out = xr.Dataset(
        {"mu_tipping": ((*CELL, "sigma"), curves), "probability_beyond": (CELL, beyond)},
        {"outcome": result["outcome"], "look": result["look"], "sigma": sigmas},
    )
    out["signal_calibrated"] = CELL, result["signal_calibrated"].values
    fitted_to = np.array([] if fitted.controls is None else fitted.controls["outcome"], dtype=str)
    is_control = np.isin(result["outcome"].values.astype(str), fitted_to)
    out["left_out"] = "outcome", is_control & bool(result.attrs["leave_one_out"])
    return labelled(out, LONG_NAMES, alpha=alpha, calibrated=calibrated, **fitted.settings)


def _curve(design: CountProcess, llr: float, alpha: float, df: float, sigmas: Floats) -> Floats:
    """The sequential p-value rises with μ, so each σ has one μ at which it meets alpha."""

    def excess(mu: float, sigma: float) -> float:
        case = Case(Mixture.of(mu, sigma, df=df), np.array([llr]))
        return EXACT.tails(design, case, alpha)[0] - alpha

    def root(sigma: float) -> float:
        low = -_MU_LIMIT - 10 * sigma
        if excess(low, sigma) > 0 or excess(_MU_LIMIT, sigma) < 0:
            return -math.copysign(math.inf, excess(low, sigma))
        return optimize.brentq(excess, low, _MU_LIMIT, (sigma,), xtol=1e-6)

    return np.array([root(sigma) for sigma in sigmas])


def _beyond(design: CountProcess, llr: float, alpha: float, df: float, fit: Calibrator) -> float:
    points = fit.points
    # Its own knots, so that the answer does not depend on where the curve was asked for.
    knots = np.linspace(0, 1, 16) ** 2 * (points.sigma.max() + 1e-3)
    curve = np.clip(_curve(design, llr, alpha, df, knots), -1e6, 1e6)
    gap = points.mu - interpolate.PchipInterpolator(knots, curve)(points.sigma)
    if points.mu.shape[1] > 1 and (np.diff(points.mu) > 0).all():
        # A grid node stands for a stretch of μ, which the curve may cut.
        return points.mean(np.clip(0.5 + gap / np.gradient(points.mu, axis=1), 0, 1))
    return points.mean(gap > 0)
