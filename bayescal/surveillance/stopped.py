"""An estimate and interval at the look where surveillance stops.

Stopping at a signal favours high estimates. So results are put in stage-wise order: an earlier
signal of an increase is higher than any later result, and one of a decrease lower. The estimate
is the effect under which the result is the median, and the limits those under which it is
extreme. The bias moves the data throughout.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr
from scipy import optimize

from .._support import Bools, Floats
from ..bias import Calibrator
from ..likelihoods import Mixture
from ..maxsprt import UP, Corridor, WalkTest, first_exit, passed
from .loop import Rule

NAME = "estimate_sequential"
ENDS = {"": "median-unbiased", "_lower": "lower limit of the", "_upper": "upper limit of the"}
_FURTHEST = 12.0
"""A log ratio. A limit that lies further from the data than this is infinite."""


class Stopped:
    """Each outcome's estimate at its first signal, or else at its latest look."""

    def __init__(self, rule: Rule, level: float, signalled: Bools | None = None) -> None:
        """Outcomes that have ``signalled`` before keep the estimate that they had."""
        self._rule, self._level = rule, level
        self.values = np.full((len(rule.record.p), len(ENDS)), np.nan)
        self._open = np.ones(len(self.values), dtype=bool) if signalled is None else ~signalled
        testable = rule.evidence.testable
        self._latest = testable.shape[1] - 1 - testable[:, ::-1].argmax(1)

    def note(self, look: int, fit: Calibrator) -> None:
        """Once these outcomes are decided."""
        rule, who = self._rule, fit.outcomes
        signal, evidence = rule.record.signal[who], rule.evidence
        stops = (signal[:, look] | (self._latest[who] == look)) & ~signal[:, :look].any(1)
        for outcome in who[stops & self._open[who] & evidence.testable[who, look]].tolist():
            test, stand_in = rule.ledger.walk_test(outcome, look), evidence.stand_in(outcome, look)
            if evidence.tested is not None:  # Even if it has too few events to signal.
                test = test._replace(least=test.most)
            mixture = evidence.bias_on_scale(outcome, look, fit.mixture)
            found = stage_wise(test, mixture, self._level) / (stand_in.scale if stand_in else 1)
            self.values[outcome] = found + evidence.margin(outcome)

    def variables(self, suffix: str, earlier: xr.Dataset | None) -> dict[str, xr.Variable]:
        fresh = ~np.isnan(self.values[:, 1])
        variables: dict[str, xr.Variable] = {}
        for end, values in zip(ENDS, self.values.T, strict=True):
            name = NAME + suffix + end
            kept = np.nan if earlier is None else earlier[name].values
            variables[name] = xr.Variable("outcome", np.where(fresh, values, kept))
        return variables


def stage_wise(test: WalkTest, mixture: Mixture, level: float) -> Floats:
    """The estimate and its limits. A censored count has limits that span all that it may be."""
    walk, earlier, few = test.process, test.earlier, Mixture.of(*mixture.normals.T)
    assert earlier is not None
    state = passed(walk, earlier)
    # A path that signals a decrease all but never goes on to an increase, so needs no allowance.
    rising = state
    if np.isfinite(earlier.low).any():
        rising = passed(walk, Corridor(np.full(test.look, -np.inf), earlier.high))
    shifted = cache(few.shifted)

    def at_least(value: float, effect: float) -> float:
        before = rising.chance(shifted(effect)) if test.look else 0.0
        return before + first_exit(state, shifted(effect), UP, value)

    lowest, above = test.least, test.most + walk.whole
    start, tail = walk.rough_estimate(test.look, test.most) - mixture.centre, (1 - level) / 2
    estimate = math.nan
    if test.least == test.most:
        estimate = _effect(lambda x: (at_least(lowest, x) + at_least(above, x)) / 2, 0.5, start)
    lower = _effect(lambda x: at_least(lowest, x), tail, start)
    return np.array([estimate, lower, _effect(lambda x: at_least(above, x), 1 - tail, start)])


def _effect(chance: Callable[[float], float], target: float, start: float) -> float:
    """Where a chance that rises with the effect meets the target."""
    gap = cache(lambda effect: chance(effect) - target)
    near, step = start, -0.25 if gap(start) > 0 else 0.25
    while (gap(near + step) > 0) == (step < 0):
        near, step = near + step, 2 * step
        if abs(near - start) > _FURTHEST:
            return math.copysign(math.inf, step)
    return optimize.brentq(gap, near, near + step, xtol=1e-5)
