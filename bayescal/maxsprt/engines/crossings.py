"""The boundaries of the looks so far, which the next look must allow for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._support import Floats, kernel, stop_if_cancelled
from ...likelihoods import Mixture
from ..designs.counts import CountProcess, Law
from .count_chances import count_atoms, count_ceiling
from .recursion import carry, first_signal_chance, lowest_first_bound

MAX_EXACT_EXPECTED = 2e6
UNREACHED = 2**62
MAX_RATIO = 3000
_MAX_BOUND = 10**8


@dataclass(frozen=True, eq=False)
class Crossings:
    """Boundaries in events, and u(k) = P(one was reached | the count at the next look is k).

    u does not depend on the bias, so it is carried on from look to look, whatever is refitted.
    """

    process: CountProcess
    bounds: tuple[float, ...]
    """One for each earlier look: infinite where no count could signal, or none was tested."""
    edge: int = UNREACHED
    """u is 1 from this count up."""
    window: Floats | None = None
    """u below the edge, as `carry` gives it. None if the counts are too large to be exact."""
    limit: float = math.inf
    """The highest count that is worth following exactly."""

    @classmethod
    def of(cls, process: CountProcess, *, simulated: bool = False) -> "Crossings":
        """Before the first look. A ``simulated`` test has another way to follow large counts."""
        window = np.empty(0) if affordable(process, 0) else None
        return cls(process, (), window=window, limit=MAX_EXACT_EXPECTED if simulated else math.inf)

    @property
    def look(self) -> int:
        """The next one."""
        return len(self.bounds)

    @property
    def possible(self) -> bool:
        """Whether any path has reached a boundary."""
        return self.edge < UNREACHED

    def then(self, bounds: Sequence[float]) -> "Crossings":
        """After further looks, with these boundaries."""
        edge, window = self.edge, self.window
        for look, bound in enumerate(bounds, self.look + 1):
            stop_if_cancelled()
            if bound < edge:
                window = None if window is None else window[edge - int(bound) :]
                edge = int(bound)
            later = UNREACHED if edge == UNREACHED else next_edge(self.process.law, look, edge)
            if not affordable(self.process, look) or self.limit < later < UNREACHED:
                window = None
            elif window is not None and edge < UNREACHED:
                window = carry(self.process.law, look, window, edge, later - 1)
            edge = later
        return Crossings(self.process, (*self.bounds, *bounds), edge, window, self.limit)


def affordable(process: CountProcess, look: int) -> bool:
    """Whether the exact engine can follow the counts as far as this look."""
    return process.expected.item(look) <= MAX_EXACT_EXPECTED


@kernel
def next_edge(law: Law, look: int, edge: int) -> int:
    """A count so high that the one a look earlier was all but surely at least ``edge``."""
    earlier, now = law.total(look - 1), law.total(look)
    surely = edge + 8 * math.sqrt(edge) + 32
    if surely >= earlier.most():
        return int(now.most()) + 1
    added = law.added(look).moments(earlier.estimate(surely))[0]
    # After a tiny look that count is astronomical. No bias that could be calibrated gets there.
    plausible = max(MAX_RATIO * (now.moments(0.0)[0] + 10), 2 * surely)
    return int(min(surely + added, plausible, now.most()) + 1)


@dataclass(frozen=True, eq=False)
class ExactFirstSignal:
    earlier: Crossings
    mixture: Mixture

    def chance(self, bound: float) -> float:
        earlier = self.earlier
        if bound >= earlier.edge or bound > earlier.process.most.item(earlier.look):
            return 0.0
        return first_signal_chance(*self._state(), int(bound), *self._atoms(bound))

    def lowest_bound(self, lowest: int, budget: float) -> float:
        high = self.earlier.edge
        if not self.earlier.possible:
            count = self.earlier.process.law.total(self.earlier.look)
            high = count_ceiling(count, min(self.mixture.rough_quantile(budget), 3.0))
            while high <= _MAX_BOUND and self.chance(high) > budget:
                high *= 2
            if high > _MAX_BOUND:
                return math.inf
        return lowest_first_bound(
            *self._state(), lowest - 1, max(high, lowest), budget, *self._atoms(high)
        )

    def _state(self) -> tuple[Law, int, Floats, int]:
        earlier = self.earlier
        assert earlier.window is not None
        return earlier.process.law, earlier.look, earlier.window, earlier.edge

    def _atoms(self, bound: float) -> tuple[Floats, Floats]:
        earlier = self.earlier
        highest = earlier.edge if earlier.possible else bound
        return count_atoms(earlier.process.law, earlier.look, self.mixture, highest, lowest=1)
