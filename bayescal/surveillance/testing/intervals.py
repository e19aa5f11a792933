"""An estimate and interval at the look where surveillance stops.

Stopping at a signal favours high estimates. So results are put in stage-wise order (Tsiatis,
Rosner and Mehta 1984): an earlier signal of an increase is higher than any later result, and one
of a decrease lower. The estimate is the effect under which the result is the median, and the
limits those under which it is extreme. The bias moves the data throughout.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr
from scipy import optimize

from ..._support import Floats
from ...bias import Calibrator
from ...likelihoods import Mixture
from ...maxsprt import UP, ContinuationRegion, LookTest, region_state
from .loop import Rule
from .record import AT_THE_STOP, ENDS

_FURTHEST = 12.0
"""A log ratio. A limit that lies further from the data than this is infinite."""


class Intervals:
    """Each outcome's estimate at its first signal, or else at its latest look.

    They go into the rule's record. An outcome that has signalled before keeps the one it had.
    """

    def __init__(self, rule: Rule, level: float) -> None:
        self._rule, self._level = rule, level
        testable = rule.evidence.testable
        self._latest = testable.shape[1] - 1 - testable[:, ::-1].argmax(1)

    def note(self, look: int, fit: Calibrator) -> None:
        """Once these outcomes are decided."""
        record, evidence, who = self._rule.record, self._rule.evidence, fit.outcomes
        signal = record.signal[who]
        stops = (signal[:, look] | (self._latest[who] == look)) & ~signal[:, :look].any(1)
        for outcome in who[stops & ~record.signalled[who] & evidence.testable[who, look]].tolist():
            test = evidence.test(outcome, look)
            region = self._rule.ledger.region(outcome, look, test)
            if not test.process.whole:  # An estimate counts even with too few events to signal.
                test = test._replace(least=test.most)
            mixture = evidence.bias_on_scale(outcome, look, fit.mixture)
            found = stage_wise(test, region.until(test.look), mixture, self._level)
            record.at_the_stop[outcome] = found / test.process.unit + evidence.margin(outcome)

    def variables(self, suffix: str) -> dict[str, xr.Variable]:
        columns = zip(ENDS, self._rule.record.at_the_stop.T, strict=True)
        return {AT_THE_STOP + suffix + end: xr.Variable("outcome", x.copy()) for end, x in columns}


def stage_wise(
    test: LookTest, earlier: ContinuationRegion, mixture: Mixture, level: float
) -> Floats:
    """The estimate and its limits. A censored count has limits that span all that it may be."""
    process, few = test.process, Mixture.of(*mixture.normals.T)
    state = region_state(process, earlier)
    # A path that signals a decrease all but never goes on to an increase, so needs no allowance.
    rising = state
    if np.isfinite(earlier.low).any():
        rising = region_state(process, ContinuationRegion.one_sided(UP, earlier.high))
    shifted = cache(few.shifted)

    def at_least(value: float, effect: float) -> float:
        before = rising.chance(shifted(effect)) if test.look else 0.0
        return before + state.first_signal(shifted(effect)).chance(UP, value)

    lowest, above = test.least, test.most + process.whole
    start, tail = process.rough_estimate(test.look, test.most) - mixture.centre, (1 - level) / 2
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
