"""The effect that the looks so far could have found, against their boundaries as decided."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special

from .._support import InputError
from ..likelihoods import Mixture
from ..maxsprt import DOWN, EXACT, UP, Corridor, Crossings, ExactFirstSignal, passed
from ..surveillance import CorridorLedger, Evidence, Ledger, Record

POWER = 0.8
FURTHEST = math.log(1000)
Chance = Callable[[Mixture], float]


def detectable(
    evidence: Evidence, record: Record, outcome: int, look: int, side: int, bias: Mixture
) -> float:
    """The log ratio at which one side's boundary is reached by this look with chance `POWER`.

    It is infinite if no ratio within `FURTHEST` of the margin will do, and missing if the counts
    are too large to follow.
    """
    walk_test = evidence.walk_test(outcome, look)
    walk, place = walk_test.process, walk_test.look
    if evidence.is_walk:
        bounds = CorridorLedger(evidence, record).corridor(outcome).on(side)[: place + 1]
    else:
        test = evidence.count_test(outcome, look)
        bounds = np.array(Ledger(evidence, record, EXACT).bounds(outcome, look, test))
    if not (tested := np.flatnonzero(np.isfinite(bounds))).size:
        return side * math.inf
    # The later looks add nothing, and without them the last has a boundary.
    bounds, place = bounds[: tested[-1] + 1], int(tested[-1])
    stand_in = evidence.stand_in(outcome, look)
    scale = 1.0 if stand_in is None else stand_in.scale
    null = evidence.bias_on_scale(outcome, look, bias)
    null = Mixture.of(*null.normals.T)
    try:
        if side == UP and walk.whole:
            chance = _rising(Crossings.of(evidence.count_test(outcome, look).process), bounds)
        else:
            never = np.full(bounds.size, -side * np.inf)
            corridor = Corridor(bounds, never) if side == DOWN else Corridor(never, bounds)
            chance = passed(walk, corridor).chance
        start = walk.rough_estimate(place, bounds[-1]) - null.centre
        step = math.hypot(null.spread, min(walk.information[place] ** -0.5, 0.5))
        effect = _effect(lambda x: chance(null.shifted(side * x)), side * start, step, scale)
    except InputError:
        return math.nan
    return side * effect / scale + evidence.margin(outcome)


def _rising(start: Crossings, bounds: np.ndarray) -> Chance:
    """P(a count reaches one of these boundaries), by the kernels that decided them."""
    earlier = start.then(bounds[:-1].tolist())
    if earlier.window is None:
        raise InputError("The counts are too large to follow exactly.")

    def chance(mixture: Mixture) -> float:
        first = ExactFirstSignal(earlier, mixture)
        return (1 - first.chance(0) if earlier.possible else 0.0) + first.chance(bounds[-1])

    return chance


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
