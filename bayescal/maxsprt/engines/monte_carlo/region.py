"""Simulating a decrease, two sides or an estimate: by thinning for a count, or else forwards."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._support import Floats, Ints
from ....likelihoods import Mixture
from ...designs.counts import CountProcess
from ...designs.process import UP, ContinuationRegion, StatisticProcess
from ...designs.scored import ScoredProcess
from ..base import Case
from ..count_chances import count_ceiling
from ..exact.recursion import next_edge
from .maxima import AnyMaxima
from .simulation import Simulation

_LEFT = 1e300
"""The score of a path that has left the region."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Scored(CountProcess):
    """Counts under any score at all, which thinning can serve."""

    scoring: Callable[[Ints, Floats], Floats]

    @classmethod
    def like(cls, counts: CountProcess, looks: int, scoring: Callable) -> "_Scored":
        fields = counts.min_events, counts.numbers, counts.law, counts.statistic
        return cls(counts.sizes[:looks], *fields, scoring=scoring)

    def scores(self, looks: Ints, values: Floats) -> Floats:
        return self.scoring(looks, values)

    @cached_property
    def lowest_scored(self) -> int:
        return 1


def region_maxima(
    simulation: Simulation,
    process: ScoredProcess,
    cases: Sequence[Case],
    alpha: float,
    reach: int = 1,
) -> Sequence[AnyMaxima]:
    """As `Simulation.maxima`."""
    counts = process.values
    if not isinstance(counts, CountProcess):
        return [simulation.forwards(process, case.mixture) for case in cases]

    def further(case: Case) -> AnyMaxima:
        return region_maxima(simulation, process, [case], alpha, 2 * reach)[0]

    tops = [reach * _top(process, counts, case, alpha) for case in cases]
    scored = _Scored.like(counts, counts.looks, process.scores)
    beyond = math.inf if UP in counts.sides else 0.0
    return simulation.thinned_or_forwards(process, scored, cases, tops, alpha, further, beyond)


def _top(process: ScoredProcess, counts: CountProcess, case: Case, alpha: float) -> int:
    """Paths that end above this count have surely signalled an increase, or surely no decrease."""
    final, mixture = counts.final, case.mixture
    furthest = count_ceiling(final, mixture.upper_limit(1e-7))
    if UP in counts.sides:
        observed = process.region(case.scores.max(initial=0.0)).high[-1]
        usual = count_ceiling(final, mixture.rough_quantile(alpha / 2)) + counts.min_events
        return int(max(usual, min(observed, furthest)))
    low = process.region(0.0).low
    looks = np.flatnonzero(np.isfinite(low)).tolist()
    clear = [_clear_of(counts, look, low[look]) for look in looks]
    return int(min(max(clear, default=1), furthest))


def _clear_of(counts: CountProcess, look: int, low: float) -> float:
    """A final count so high that this look's was all but surely above ``low``."""
    count, surely = counts.law.total(look), low + 6 * math.sqrt(low + 1) + 18
    if surely >= count.most():
        return counts.final.most()
    return counts.final.moments(count.estimate(surely))[0] + 1


@dataclass(frozen=True, eq=False)
class Survivors:
    """A `ContinuationDistribution`, from the simulated paths that are still in the region."""

    values: Floats
    """Increasing."""
    shares: Floats
    """Of all paths: those below each value, and then all that are left."""

    def continuing_between(self, mixture: Mixture, least: float, most: float) -> float:
        """The bias can only be the one that was simulated."""
        first, last = self.values.searchsorted(least), self.values.searchsorted(most, "right")
        return float(self.shares[last] - self.shares[first])


def survivors(
    simulation: Simulation,
    process: StatisticProcess,
    region: ContinuationRegion,
    mixture: Mixture,
    highest: float,
) -> Survivors:
    """After the region's looks. Counts above ``highest`` need not be told apart."""
    look = region.low.size
    if isinstance(process, CountProcess) and (
        found := _thinned(simulation, process, region, mixture, highest)
    ):
        return found

    def continuing(tau: Floats, rng: np.random.Generator) -> Floats:
        values = process.sample(tau, look + 1, rng)
        return values[~region.left_by(values[:, :look]).any(1), look]

    chunks = simulation.chunks(look + 1, mixture, continuing)
    values = np.sort(np.concatenate(chunks))
    return Survivors(values, np.arange(values.size + 1) / simulation.paths)


def _thinned(
    simulation: Simulation,
    process: CountProcess,
    region: ContinuationRegion,
    mixture: Mixture,
    highest: float,
) -> Survivors | None:
    last, edge = region.low.size, math.inf
    for look, high in enumerate(region.high.tolist(), 1):
        if math.isfinite(edge := min(edge, high)):
            edge = next_edge(process.law, look, int(edge))

    def scoring(looks: Ints, counts: Floats) -> Floats:
        low, high = (np.append(bounds, np.nan)[looks] for bounds in region)
        return np.where(looks == last, counts + 1, _LEFT * ((counts <= low) | (counts >= high)))

    # From the edge up all paths have left. Without one, they are all still going.
    top, beyond = (edge, _LEFT) if math.isfinite(edge) else (highest, highest + 2)
    scored = _Scored.like(process, last + 1, scoring)
    if (found := simulation.thinned(scored, [mixture], [int(top)], beyond)) is None:
        return None
    going = (found[0].values > 0) & (found[0].values < _LEFT)
    shares = -np.diff(found[0].at_least)[going]
    return Survivors(found[0].values[going] - 1, np.r_[0, np.cumsum(shares)])
