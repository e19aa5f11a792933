"""The exact search for one cut over all looks, under one distribution of τ, by kind of process."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
from scipy import optimize, special

from ...._support import Floats
from ....likelihoods import Mixture
from ...designs.continuous import ContinuousProcess, UntilEvents
from ...designs.counts import CountProcess
from ...designs.poisson import PoissonCount, PoissonLaw
from ...designs.process import DOWN, UP
from ...designs.scored import RescoredProcess, ScoredProcess
from ..base import SMALLEST_CHANCE
from ..count_chances import at_least, count_atoms, count_ceiling
from .recursion import lowest_cut, signal_chances
from .states import region_state
from .upper import boundary_curve, signal_curve

_FURTHEST = 1e7
"""Standard deviations, for a heavy tail at a small alpha."""
_PRECISION = 1e-8


class _Tried(NamedTuple):
    cut: float
    chance: float


def _lowest_within(
    scores: Floats, low: _Tried, high: _Tried, exceeds: Callable[[float], float], alpha: float
) -> _Tried:
    """The lowest of the attainable ``scores`` whose chance is within alpha.

    They rise from ``low``, whose chance is over alpha, to ``high``, whose chance is not.
    """
    left, right, attempt = 0, scores.size - 1, 0
    while right - left > 1:
        # The log chance is close to linear in the place; bisection makes up for its steps.
        attempt, share = attempt + 1, 0.5
        if attempt % 3 and high.chance > 0:
            share = math.log(low.chance / alpha) / math.log(low.chance / high.chance)
        place = min(max(left + round(share * (right - left)), left + 1), right - 1)
        tried = _Tried(scores.item(place), exceeds(scores.item(place)))
        if tried.chance <= alpha:
            right, high = place, tried
        else:
            left, low = place, tried
    return high


@dataclass(eq=False)
class ExactCounts:
    """For the LLR of a rising count. The search itself is compiled."""

    process: CountProcess
    mixture: Mixture
    _resolved: int = 0
    """The highest final count that ``_atoms`` serve. Those of the cut serve most p-values too."""
    _atoms: tuple[Floats, Floats] = (np.empty(0), np.empty(0))

    def _atoms_for(self, highest: int) -> tuple[Floats, Floats]:
        if highest <= self._resolved:
            return self._atoms
        return count_atoms(self.process.law, self.process.looks - 1, self.mixture, highest)

    def cut(self, alpha: float) -> tuple[float, float]:
        """The lowest c with P(largest score > c) <= alpha, and that probability."""
        process, mixture = self.process, self.mixture
        final, last = process.final, process.looks - 1
        tau = mixture.rough_quantile(alpha)
        highest = count_ceiling(final, tau + mixture.spread / 2) + process.min_events
        guess = final.llr(final.moments(tau)[0]) - math.log(alpha)
        while True:
            if highest < final.most():
                ceiling = process.statistic.score(last, float(highest))
            else:  # Where shares change, the highest score of all may be an earlier look's.
                ceiling = process.scores(np.arange(last + 1), process.most).max()
            search = alpha, min(guess, ceiling), ceiling
            self._atoms, self._resolved = self._atoms_for(highest), highest
            cut, attained = lowest_cut(
                process.law, process.statistic, last + 1, *search, *self._atoms
            )
            if math.isfinite(cut):
                return cut, attained
            highest *= 2

    def exceeds(self, cut: float) -> float:
        law, bounds = self.process.law, self.process.bounds(cut)
        return signal_chances(law, bounds, *self._atoms_for(bounds[-1]), bounds.size - 1)[0]

    def within(self, cut: float, alpha: float) -> bool:
        """Whether `exceeds` is at most alpha. The last look alone mostly shows that it is not."""
        law, bounds = self.process.law, self.process.bounds(cut)
        atoms = self._atoms_for(bounds[-1])
        if at_least(self.process.final, bounds[-1], *atoms) > alpha:
            return False
        return bool(signal_chances(law, bounds, *atoms, bounds.size - 1)[0] <= alpha)

    def stopping(self, boundary: Floats) -> tuple[float, float]:
        process = self.process
        # A bound that no path reaches costs as much to follow as one that matters.
        reach = float(count_ceiling(process.final, self.mixture.extent[1]))
        bounds = np.where(boundary <= np.minimum(process.most, reach), boundary, np.inf)
        curve = boundary_curve(process, bounds, self.mixture)
        return curve[-1], float(curve[:-1] @ np.diff(process.sizes))


class ExactRescored(ExactCounts):
    """For a tabulated statistic of a rising count."""

    process: RescoredProcess

    def exceeds(self, cut: float) -> float:
        process, bounds = self.process, self.process.tabled_bounds(cut)
        if np.isinf(bounds).any():
            return boundary_curve(process, bounds, self.mixture)[-1]
        last = process.looks - 1
        atoms = count_atoms(process.law, last, self.mixture, bounds[-1], lowest=1)
        return signal_chances(process.law, bounds.astype(np.int64), *atoms, last)[0]

    def within(self, cut: float, alpha: float) -> bool:
        return bool(self.exceeds(cut) <= alpha)

    def cut(self, alpha: float) -> tuple[float, float]:
        low, high = self._bracket(alpha)
        scores = self.process.table.between(low.cut, high.cut)
        return _lowest_within(scores, low, high, self.exceeds, alpha)

    def _try(self, cut: float) -> _Tried:
        return _Tried(float(cut), self.exceeds(cut))

    def _bracket(self, alpha: float) -> tuple[_Tried, _Tried]:
        """Cuts on either side of alpha, from counts ever further from each look's own quantile."""
        process, tau = self.process, self.mixture.rough_quantile(alpha)
        looks = np.arange(process.looks)
        mean, variance = np.transpose([process.law.total(t).moments(tau) for t in looks.tolist()])
        step = np.sqrt(variance) + variance * self.mixture.spread / 4 + 0.5

        def at(steps: float) -> _Tried:
            counts = np.maximum(np.floor(mean + (1 + steps) * step), 0)
            return self._try(process.scores(looks, counts).max())

        last = at(0)
        steps = 1 if last.chance > alpha else -1
        while last.cut > 0 or last.chance > alpha:
            tried = at(steps)
            if (tried.chance > alpha) != (last.chance > alpha):
                return (last, tried) if steps > 0 else (tried, last)
            last, steps = tried, 2 * steps
        return last, last


@dataclass(frozen=True, eq=False)
class ExactContinuous:
    """For events that are tested as each one arrives. Their deadlines act as looks."""

    process: ContinuousProcess
    mixture: Mixture

    def exceeds(self, cut: float) -> float:
        times, counts = self.process.deadlines(cut)
        law, last = PoissonLaw(times), times.size - 1
        atoms = count_atoms(law, last, self.mixture, counts[-1])
        return signal_chances(law, counts, *atoms, last)[0]

    def cut(self, alpha: float) -> tuple[float, float]:
        if (at_zero := self.exceeds(0.0)) <= alpha:
            return 0.0, at_zero
        low, high = 0.0, 4.0
        while self.exceeds(high) > alpha:
            low, high = high, 2 * high
        cv = optimize.brentq(lambda c: self.exceeds(c) - alpha, low, high, xtol=1e-10)
        if not self.process.start:
            return cv, alpha
        # A delayed first test is a look, so the chance has steps. The cut must be past this one.
        cv += 1e-9 * max(cv, 1)
        return cv, self.exceeds(cv)

    def stopping(self, boundary: Floats | float) -> tuple[float, float]:
        times, counts = self.process.deadlines(float(boundary))
        if isinstance(self.process, UntilEvents):
            curve = signal_curve(PoissonLaw(times), counts, self.mixture)
            return curve[-1], float(curve[:-1].sum())
        # Between deadlines P(signal so far) is smooth: integrate it by Gauss-Legendre, with
        # each node as one more look.
        # A threshold that the user gave may lie far beyond any count that matters.
        reach = float(count_ceiling(PoissonCount(times[-1]), self.mixture.extent[1]))
        reached = max(int((counts <= reach).sum()), 1)
        times, counts = np.append(times[: reached - 1], times[-1]), counts[:reached]
        nodes, weights = np.polynomial.legendre.leggauss(6)
        spans = np.diff(times, prepend=self.process.start)[:, None]
        looks = np.hstack([times[:, None] - spans * (1 - nodes) / 2, times[:, None]])
        bounds = np.repeat(counts, nodes.size + 1)
        curve = signal_curve(PoissonLaw(looks.ravel()), bounds, self.mixture).reshape(looks.shape)
        return curve[-1, -1], float((curve[:, :-1] * spans * weights / 2).sum())


@dataclass(eq=False)
class ExactRegion:
    """For a decrease, two sides or an estimate."""

    process: ScoredProcess
    mixture: Mixture
    _chances: dict[bytes, float] = field(default_factory=dict)

    def exceeds(self, cut: float) -> float:
        region = self.process.region(cut)
        if (key := np.array(region).tobytes()) not in self._chances:
            state = region_state(self.process.values, region, self.mixture)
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
                return self._settled(_Tried(0.0, self.exceeds(0.0)), self._at(near), alpha)
            if near > _FURTHEST:
                return np.inf, 0.0
        near, far = sorted((near, near + step))
        if self.process.values.whole:
            return self._settled(self._at(near), self._at(far), alpha)

        def gap(distance: float) -> float:
            chance = np.clip(self._at(distance).chance, SMALLEST_CHANCE, 1 - SMALLEST_CHANCE)
            return float(special.ndtri(chance) - special.ndtri(alpha))

        distance, nudge = optimize.brentq(gap, near, far, xtol=_PRECISION), _PRECISION
        while (found := self._at(distance)).chance > alpha:
            distance, nudge = distance + nudge, 2 * nudge
        return found

    def _at(self, distance: float) -> _Tried:
        process, looks = self.process, np.arange(self.process.looks)
        cut = max(
            side.scores(looks, process.values.beyond(self.mixture, way * distance))[
                process.tested
            ].max(initial=0.0)
            for way, side in process.sides.items()
        )
        return _Tried(float(cut), self.exceeds(cut))

    def _settled(self, low: _Tried, high: _Tried, alpha: float) -> _Tried:
        if low.chance <= alpha:
            return low
        if not self.process.values.whole:
            return high
        return _lowest_within(self._between(low.cut, high.cut), low, high, self.exceeds, alpha)

    def _between(self, low: float, high: float) -> Floats:
        """The scores of counts in this range, with both its ends, in order."""
        process, scores = self.process, [np.array([low, high])]
        most = cast(CountProcess, process.values).most
        inner, outer = process.region(low), process.region(high)
        # A side that no count passes any more ends where the counts, or their table, do.
        furthest = np.maximum(process.values.beyond(self.mixture, 6), 2 * inner.high)
        ends = {UP: np.minimum(furthest, most) + 1, DOWN: np.full(furthest.size, -1.0)}
        for way, side in process.sides.items():
            stops = np.where(np.isinf(outer.on(way)), ends[way], outer.on(way))
            for look in np.flatnonzero(np.isfinite(inner.on(way))).tolist():
                counts = np.arange(inner.on(way)[look], stops[look], way)
                scores.append(side.scores(np.full(counts.size, look), counts))
        return np.unique(np.clip(np.concatenate(scores), low, high))
