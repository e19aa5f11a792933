"""`tipping_point`: how much bias would make a signal vanish."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import interpolate, optimize

from .._support import Floats, InputError, check, labelled, look_label, thread_map, warn
from ..bias import Bias, Calibrator, fit_of
from ..data import CELL
from ..likelihoods import Mixture
from ..maxsprt import (
    EXACT,
    Boundary,
    BoundaryLike,
    LookTest,
    SpendingLike,
    boundary_attributes,
)
from ..surveillance import (
    State,
    boundary_options_of,
    checked_result,
    restored,
)

LONG_NAMES = {
    "mu_tipping": "the signal vanishes if mu is above this",
    "probability_beyond": "posterior probability that the bias is beyond the tipping point",
    "left_out": "the probability comes from a fit without this control's own data",
    "signal_calibrated": "this look crosses the calibrated threshold",
}
_MU_LIMIT = 30.0
_NEARBY = (-0.05, -0.01, 0.01, 0.025, 0.05, 0.1)


def tipping_point(
    result: xr.Dataset,
    *,
    bias: Bias,
    sigma: ArrayLike | None = None,
    calibrated: bool = True,
    boundary: BoundaryLike | None = None,
    spending: SpendingLike | None = None,
    first_test: int | None = None,
) -> xr.Dataset:
    """For each signal, the (μ, σ) at which it would vanish, computed exactly.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`. Each look is judged by the result's boundary, and the plan as
        it then stood. Under spending, the bias is taken to have been (μ, σ) at every look.
    bias : Bias
        The fit that gives the probability of lying beyond. With an MLE that is 0 or 1.
    sigma : array_like, optional
        Where to trace the curve. By default 25 values from 0 to well above the fitted σ.
    calibrated : bool
        False takes the uncalibrated signals instead, to show what bias would explain them.
    boundary, spending, first_test : optional
        As for `update`: the result's own, which it needs only for a function of yours.

    Returns
    -------
    xarray.Dataset
        For the outcomes that signal, at the looks where they do: ``mu_tipping`` over (outcome,
        look, sigma) and ``probability_beyond`` over (outcome, look).
    """
    result, fitted = checked_result(result), fit_of(bias)
    if "group" in result.dims:
        raise InputError("Choose one group first: result.sel(group=...).")
    state = State.of(result)
    if (alternative := state.protocol.alternative) != "greater":
        raise InputError(
            "A tipping point is the bias above which an increase is explained, and this result "
            f'has alternative="{alternative}". See sensitivity for that.'
        )
    options = boundary_options_of(restored(state.protocol, boundary, spending))
    if first_test is not None and first_test != (options.first_test or 1):
        raise InputError(f"The result was made with first_test {options.first_test or 1:g}.")
    flag = "signal_calibrated" if calibrated else "signal"
    chosen = result[flag].any("look").values
    calibrators, state = state.calibrators(fitted).only(chosen), state.of_outcomes(chosen)
    result, alpha = state.table, state.protocol.alpha
    signal = result[flag].values
    solver = options.at(alpha)
    fits = (
        fitted.weighted_draws[fitted.index(look)] for look in result["look"].values[signal.any(0)]
    )
    top = max([0.5, *(1.5 * (fit.mean(fit.sigma) + 5 * fit.sd(fit.sigma)) for fit in fits if fit)])
    sigmas = np.linspace(0, top, 25) if sigma is None else check.vector("sigma", sigma)
    check.number("sigma", sigmas.min(), minimum=0)

    curves, beyond = np.full((*signal.shape, sigmas.size), np.nan), np.full(signal.shape, np.nan)
    ragged = np.zeros(signal.shape, dtype=bool)

    def trace(look: int) -> None:
        who = np.flatnonzero(signal[:, look])
        evidence = state.evidence_at(look)
        by_outcome = {i: fit for fit in calibrators.at(look, who) for i in fit.outcomes.tolist()}
        for i in who[evidence.testable[who, look]].tolist():
            seen = _Signal(
                solver, evidence.test(i, look), fitted.df, options.by_accrual is not None
            )
            curves[i, look] = seen.curve(sigmas)
            ragged[i, look] = solver.depends_on_history and seen.is_ragged(curves[i, look], sigmas)
            if i in by_outcome:
                beyond[i, look] = _beyond(seen, by_outcome[i])

    thread_map(trace, np.flatnonzero(signal.any(0)).tolist())
    if ragged.any():
        outcome, look = np.argwhere(ragged)[0]
        warn(
            f"{ragged.sum()} signals, such as that of {result['outcome'].values[outcome]} at look "
            f"{look_label(result['look'].values[look])}, come and go near their tipping point, "
            "since whole counts leave a look more or less to spend. One crossing is given."
        )
    out = xr.Dataset(
        {"mu_tipping": ((*CELL, "sigma"), curves), "probability_beyond": (CELL, beyond)},
        {"outcome": result["outcome"], "look": result["look"], "sigma": sigmas},
    )
    out["signal_calibrated"] = CELL, result["signal_calibrated"].values
    if "blinded" in result:
        out["blinded"] = result["blinded"]
    fitted_to = np.array([] if fitted.controls is None else fitted.controls["outcome"], dtype=str)
    out["left_out"] = "outcome", np.isin(calibrators.left_out, fitted_to)
    return labelled(
        out,
        LONG_NAMES,
        alpha=alpha,
        calibrated=calibrated,
        **boundary_attributes(options),
        **fitted.settings,
    )


@dataclass(frozen=True)
class _Signal:
    """One look's signal, judged again under other biases."""

    boundary: Boundary
    test: LookTest
    df: float
    by_accrual: bool

    def curve(self, sigmas: Floats) -> Floats:
        """The boundary rises with μ, so each σ has one μ at which it passes the count."""
        test = self.test
        start = test.process.rough_estimate(test.look, test.least) / test.process.unit
        # From near the root: under a bias far above it, the counts to follow are vast.
        return np.array([self._root(start - 2 * sigma, sigma) for sigma in sigmas.tolist()])

    def is_ragged(self, curve: Floats, sigmas: Floats) -> bool:
        """Whether the signal is back just above the curve, or gone just below it."""
        return any(
            (self._excess(mu + shift, sigma) > 0) != (shift > 0)
            for mu, sigma in zip(curve.tolist(), sigmas.tolist(), strict=True)
            for shift in _NEARBY
            if math.isfinite(mu)
        )

    def _root(self, mu: float, sigma: float) -> float:
        @cache  # brentq starts from the two ends, and each may have cost a whole boundary.
        def excess(mu: float) -> float:
            return self._excess(mu, sigma)

        vanished = excess(mu) > 0
        step = -0.25 if vanished else 0.25
        while (excess(mu + step) > 0) == vanished:
            mu, step = mu + step, 2 * step
            if abs(mu) > _MU_LIMIT + 10 * sigma * vanished:
                return math.copysign(math.inf, step)
        precision = 1e-3 if self.boundary.depends_on_history else 1e-6
        return optimize.brentq(excess, mu, mu + step, xtol=precision)

    def _excess(self, mu: float, sigma: float) -> float:
        """Above 0 where the signal has vanished."""
        test, mixture = self.test, Mixture.of(mu, sigma, df=self.df).scaled(self.test.process.unit)
        mixture = test.process.null_under(mixture)
        if not self.boundary.depends_on_history:
            return self.boundary.p_value(EXACT, test, mixture) - self.boundary.alpha
        process, planned_size = test.process, test.process.sizes[test.look] / test.fraction
        if self.by_accrual:
            process = replace(process, sizes=process.sizes[: test.look + 1])
        region = self.boundary.solve(EXACT, process, mixture, planned_size).region
        assert region is not None
        bound = region.high[test.look]
        if process.whole:
            return min(bound, 2 * test.least + 1) - test.least - 0.5
        return min(bound - test.least, 1e3)


def _beyond(seen: _Signal, fit: Calibrator) -> float:
    draws = fit.weighted_draws
    # Its own knots, so that the answer does not depend on where the curve was asked for.
    knots = np.linspace(0, 1, 16) ** 2 * (draws.sigma.max() + 1e-3)
    curve = np.clip(seen.curve(knots), -1e6, 1e6)
    gap = draws.mu - interpolate.PchipInterpolator(knots, curve)(draws.sigma)
    if draws.mu.shape[1] > 1 and (np.diff(draws.mu) > 0).all():
        # A grid node stands for a stretch of μ, which the curve may cut.
        return draws.mean(np.clip(0.5 + gap / np.gradient(draws.mu, axis=1), 0, 1))
    return draws.mean(gap > 0)
