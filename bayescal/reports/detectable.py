"""The effect that the looks so far could have found, against their boundaries as decided."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from .._support import InputError
from ..likelihoods import Mixture
from ..maxsprt import signal_chance
from ..surveillance import Evidence, Record

POWER = 0.8
FURTHEST = math.log(1000)


def detectable(
    evidence: Evidence, record: Record, outcome: int, look: int, side: int, bias: Mixture
) -> float:
    """The log ratio at which one side's boundary is reached by this look with chance `POWER`.

    It is infinite if no ratio within `FURTHEST` of the margin will do, and missing if the counts
    are too large to follow.
    """
    test = evidence.test(outcome, look)
    process, bounds = test.process, evidence.region(record, outcome, look, test).on(side)
    if not (tested := np.flatnonzero(np.isfinite(bounds))).size:
        return side * math.inf
    # The later looks add nothing, and without them the last has a boundary.
    bounds, place, scale = bounds[: tested[-1] + 1], int(tested[-1]), process.unit
    null = Mixture.of(*evidence.bias_on_scale(outcome, look, bias).normals.T)
    try:
        chance = signal_chance(side, process, bounds)
        start = process.rough_estimate(place, bounds[-1]) - null.centre
        step = math.hypot(null.spread, min(process.information[place] ** -0.5, 0.5))
        effect = _effect(lambda x: chance(null.shifted(side * x)), side * start, step, scale)
    except InputError:
        return math.nan
    return side * effect / scale + evidence.margin(outcome)


def _effect(power: Callable[[float], float], start: float, step: float, scale: float) -> float:
    """Where a power that rises with the effect meets `POWER`. As a z-score it is nearly a line."""

    @cache
    def gap(effect: float) -> float:
        return float(special.ndtri(np.clip(power(effect), 1e-9, 1 - 1e-9)) - special.ndtri(POWER))

    near, step = start, step if gap(start) < 0 else -step
    while (gap(near + step) < 0) == (step > 0):
        near, step = near + step, 2 * step
        if near > FURTHEST * scale:
            return math.inf
    effect = optimize.brentq(gap, near, near + step, xtol=2e-4 * scale)
    return effect if effect <= FURTHEST * scale else math.inf
