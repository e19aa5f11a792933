"""Monte Carlo for a walk: by thinning if it is a count, and otherwise forwards."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support import Floats, Ints
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.scored_walk import ScoredWalk
from ..designs.walk import UP, Corridor, CountWalk, Walk
from .count_chances import count_ceiling
from .crossings import next_edge
from .engine import Case
from .maxima import AnyMaxima
from .simulation import Simulation

_LEFT = 1e300
"""The score of a path that has left the corridor."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Scored(CountProcess):
    """Counts under any score at all, which thinning can serve."""

    scoring: Callable[[Ints, Floats], Floats]

    @classmethod
    def like(cls, counts: CountProcess, looks: int, scoring: Callable) -> "_Scored":
        fields = counts.min_events, counts.law, counts.statistic, counts.numbers
        return cls(counts.sizes[:looks], *fields, scoring=scoring)

    def scores(self, looks: Ints, counts: Floats) -> Floats:
        return self.scoring(looks, counts)

    @cached_property
    def lowest_scored(self) -> int:
        return 1


def corridor_maxima(
    simulation: Simulation, process: ScoredWalk, cases: Sequence[Case], alpha: float, reach: int = 1
) -> Sequence[AnyMaxima]:
    """As `Simulation.maxima`."""
    walk, mixtures = process.walk, [case.mixture for case in cases]
    if not isinstance(walk, CountWalk):
        return [simulation.forwards(process, mixture) for mixture in mixtures]
    tops = [reach * _top(process, walk, case, alpha) for case in cases]
    scored = _Scored.like(walk.counts, walk.looks, process.scores)
    found = simulation.thinned(scored, mixtures, tops, math.inf if UP in walk.sides else 0.0)
    if found is None and len(cases) == 1:
        return [simulation.forwards(process, mixtures[0])]
    if found is None:
        return [corridor_maxima(simulation, process, [case], alpha)[0] for case in cases]
    settled: list[AnyMaxima] = []
    for run, case, top in zip(found, cases, tops, strict=True):
        short = np.isinf(run.values[-1]) and run.cut(alpha)[0] > scored.score(walk.looks - 1, top)
        settled += (
            corridor_maxima(simulation, process, [case], alpha, 2 * reach) if short else [run]
        )
    return settled


def _top(process: ScoredWalk, walk: CountWalk, case: Case, alpha: float) -> int:
    """Paths that end above this count have surely signalled an increase, or surely no decrease."""
    final, mixture = walk.counts.final, case.mixture
    furthest = count_ceiling(final, mixture.upper_limit(1e-7))
    if UP in walk.sides:
        observed = process.corridor(case.scores.max(initial=0.0)).high[-1]
        usual = count_ceiling(final, mixture.rough_quantile(alpha / 2)) + walk.min_events
        return int(max(usual, min(observed, furthest)))
    low = process.corridor(0.0).low
    looks = np.flatnonzero(np.isfinite(low)).tolist()
    clear = [_clear_of(walk.counts, look, low[look]) for look in looks]
    return int(min(max(clear, default=1), furthest))


def _clear_of(counts: CountProcess, look: int, low: float) -> float:
    """A final count so high that this look's was all but surely above ``low``."""
    count, surely = counts.law.total(look), low + 6 * math.sqrt(low + 1) + 18
    if surely >= count.most():
        return counts.final.most()
    return counts.final.moments(count.estimate(surely))[0] + 1


@dataclass(frozen=True, eq=False)
class Survivors:
    """The next look's values, on the simulated paths that are still in the corridor."""

    values: Floats
    """Increasing."""
    shares: Floats
    """Of all paths: those below each value, and then all that are left."""

    def quiet_between(self, mixture: Mixture, least: float, most: float) -> float:
        """As `Passed.quiet_between`, for the bias that was simulated."""
        first, last = self.values.searchsorted(least), self.values.searchsorted(most, "right")
        return float(self.shares[last] - self.shares[first])


def survivors(
    simulation: Simulation, walk: Walk, corridor: Corridor, mixture: Mixture, highest: float
) -> Survivors:
    """After the corridor's looks. Counts above ``highest`` need not be told apart."""
    look = corridor.low.size
    if isinstance(walk, CountWalk) and (
        found := _thinned(simulation, walk, corridor, mixture, highest)
    ):
        return found

    def still_going(tau: Floats, rng: np.random.Generator) -> Floats:
        values = walk.sample(tau, look + 1, rng)
        return values[~corridor.left_by(values[:, :look]).any(1), look]

    chunks = simulation.chunks(look + 1, mixture, still_going)
    values = np.sort(np.concatenate(chunks))
    return Survivors(values, np.arange(values.size + 1) / simulation.paths)


def _thinned(
    simulation: Simulation, walk: CountWalk, corridor: Corridor, mixture: Mixture, highest: float
) -> Survivors | None:
    last, edge = corridor.low.size, math.inf
    for look, high in enumerate(corridor.high.tolist(), 1):
        if math.isfinite(edge := min(edge, high)):
            edge = next_edge(walk.counts.law, look, int(edge))

    def scoring(looks: Ints, counts: Floats) -> Floats:
        low, high = (np.append(bounds, np.nan)[looks] for bounds in corridor)
        return np.where(looks == last, counts + 1, _LEFT * ((counts <= low) | (counts >= high)))

    # From the edge up all paths have left. Without one, they are all still going.
    top, beyond = (edge, _LEFT) if math.isfinite(edge) else (highest, highest + 2)
    scored = _Scored.like(walk.counts, last + 1, scoring)
    if (found := simulation.thinned(scored, [mixture], [int(top)], beyond)) is None:
        return None
    going = (found[0].values > 0) & (found[0].values < _LEFT)
    shares = -np.diff(found[0].at_least)[going]
    return Survivors(found[0].values[going] - 1, np.r_[0, np.cumsum(shares)])
