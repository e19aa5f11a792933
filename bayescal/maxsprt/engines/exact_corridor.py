"""The exact cut of a walk's statistic."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from ..._support import Floats
from ...likelihoods import Mixture
from ..designs.scored_walk import ScoredWalk
from ..designs.walk import DOWN, UP, Corridor, Walk
from .attainable import Tried, lowest_within
from .engine import SMALLEST_CHANCE
from .passed import further, passed

_FURTHEST = 1e7
"""Standard deviations, for a heavy tail at a small alpha."""
_PRECISION = 1e-8


@dataclass(eq=False)
class ExactCorridor:
    process: ScoredWalk
    mixture: Mixture
    _chances: dict[bytes, float] = field(default_factory=dict)

    def exceeds(self, cut: float) -> float:
        corridor = self.process.corridor(cut)
        if (key := np.array(corridor).tobytes()) not in self._chances:
            state = passed(self.process.walk, corridor, self.mixture)
            self._chances[key] = state.chance(self.mixture)
        return self._chances[key]

    def within(self, cut: float, alpha: float) -> bool:
        return self.exceeds(cut) <= alpha

    def cut(self, alpha: float) -> tuple[float, float]:
        """Search by distance from the null, on which the chance is about a normal tail."""
        near = -special.ndtri(alpha / 2)
        step = 0.4 if self._at(near).chance > alpha else -0.4
        while (self._at(near + step).chance > alpha) == (step > 0):
            near, step = near + step, 2 * step
            if near < -10:
                return self._settled(Tried(0.0, self.exceeds(0.0)), self._at(near), alpha)
            if near > _FURTHEST:
                return np.inf, 0.0
        near, far = sorted((near, near + step))
        if self.process.walk.whole:
            return self._settled(self._at(near), self._at(far), alpha)

        def gap(distance: float) -> float:
            chance = np.clip(self._at(distance).chance, SMALLEST_CHANCE, 1 - SMALLEST_CHANCE)
            return float(special.ndtri(chance) - special.ndtri(alpha))

        distance, nudge = optimize.brentq(gap, near, far, xtol=_PRECISION), _PRECISION
        while (found := self._at(distance)).chance > alpha:
            distance, nudge = distance + nudge, 2 * nudge
        return found

    def _at(self, distance: float) -> Tried:
        process, looks = self.process, np.arange(self.process.walk.looks)
        cut = max(
            side.scores(looks, process.walk.beyond(self.mixture, way * distance))[
                process.tested
            ].max(initial=0.0)
            for way, side in process.sides.items()
        )
        return Tried(float(cut), self.exceeds(cut))

    def _settled(self, low: Tried, high: Tried, alpha: float) -> Tried:
        if low.chance <= alpha:
            return low
        if not self.process.walk.whole:
            return high
        return lowest_within(self._between(low.cut, high.cut), low, high, self.exceeds, alpha)

    def _between(self, low: float, high: float) -> Floats:
        """The scores of counts in this range, with both its ends, in order."""
        process, scores = self.process, [np.array([low, high])]
        inner, outer = process.corridor(low), process.corridor(high)
        # A side that no count passes any more ends where the counts, or their table, do.
        furthest = np.maximum(process.walk.beyond(self.mixture, 6), 2 * inner.high)
        ends = {UP: np.minimum(furthest, process.most) + 1, DOWN: np.full(furthest.size, -1.0)}
        for way, side in process.sides.items():
            stops = np.where(np.isinf(outer.on(way)), ends[way], outer.on(way))
            for look in np.flatnonzero(np.isfinite(inner.on(way))).tolist():
                counts = np.arange(inner.on(way)[look], stops[look], way)
                scores.append(side.scores(np.full(counts.size, look), counts))
        return np.unique(np.clip(np.concatenate(scores), low, high))


def exit_curve(walk: Walk, corridor: Corridor, mixture: Mixture) -> Floats:
    """P(signal by each look)."""
    state, curve = passed(walk, corridor.until(0), mixture), np.empty(walk.looks)
    for look in range(walk.looks):
        state = further(state, corridor.until(look + 1))
        curve[look] = state.chance(mixture)
    return curve
