"""The boundaries of the looks so far, which the next look must allow for."""

import math
from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Floats
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from .count_chances import count_atoms, count_ceiling
from .recursion import carry, first_signal_chance

MAX_EXACT_EXPECTED = 2e6
_UNREACHED = 2**62
_MAX_RATIO = 3000


@dataclass(frozen=True, eq=False)
class Crossings:
    """Boundaries in events, and u(k) = P(one was reached | the count at the next look is k).

    u does not depend on the bias, so it is carried on from look to look, whatever is refitted.
    """

    process: CountProcess
    bounds: Floats
    """One for each earlier look: infinite where no count could signal, or none was tested."""
    edge: int = _UNREACHED
    """u is 1 from this count up."""
    window: Floats | None = None
    """u below the edge, as `carry` gives it. None if the counts are too large to be exact."""

    @classmethod
    def of(cls, process: CountProcess, bounds: Floats) -> "Crossings":
        start = cls(process, bounds[:0], window=np.empty(0) if affordable(process, 0) else None)
        return start.then(bounds)

    @property
    def look(self) -> int:
        """The next one."""
        return self.bounds.size

    @property
    def possible(self) -> bool:
        """Whether any path has reached a boundary."""
        return self.edge < _UNREACHED

    def then(self, bounds: Floats) -> "Crossings":
        """After further looks, with these boundaries."""
        edge, window = self.edge, self.window
        for look, bound in enumerate(bounds.tolist(), self.look + 1):
            if bound < edge:
                window = None if window is None else window[edge - int(bound) :]
                edge = int(bound)
            later = _UNREACHED if edge == _UNREACHED else _next_edge(self.process, look, edge)
            if not affordable(self.process, look):
                window = None
            elif window is not None and edge < _UNREACHED:
                window = carry(self.process.law, look, window, edge, later - 1)
            edge = later
        return Crossings(self.process, np.concatenate((self.bounds, bounds)), edge, window)


def affordable(process: CountProcess, look: int) -> bool:
    """Whether the exact engine can follow the counts as far as this look."""
    return process.law.total(look).moments(0.0)[0] <= MAX_EXACT_EXPECTED


def _next_edge(process: CountProcess, look: int, edge: int) -> int:
    """A count so high that the one a look earlier was all but surely at least ``edge``."""
    earlier, now = process.law.total(look - 1), process.law.total(look)
    surely = edge + 8 * math.sqrt(edge) + 32
    if surely >= earlier.most():
        return int(now.most()) + 1
    added = process.law.added(look).moments(earlier.estimate(surely))[0]
    # After a tiny look that count is astronomical. No bias that could be calibrated gets there.
    plausible = max(_MAX_RATIO * (now.moments(0.0)[0] + 10), 2 * surely)
    return int(min(surely + added, plausible, now.most()) + 1)


@dataclass(frozen=True, eq=False)
class ExactFirstSignal:
    earlier: Crossings
    mixture: Mixture

    def chance(self, bound: float) -> float:
        earlier = self.earlier
        law, look = earlier.process.law, earlier.look
        if bound >= earlier.edge or bound > law.total(look).most():
            return 0.0
        assert earlier.window is not None
        atoms = count_atoms(law, look, self.mixture, earlier.edge if earlier.possible else bound)
        count = law.total(look)
        return first_signal_chance(count, earlier.window, earlier.edge, int(bound), *atoms)

    def lowest_bound(self, lowest: int, budget: float) -> int:
        high = self.earlier.edge
        if not self.earlier.possible:
            count = self.earlier.process.law.total(self.earlier.look)
            high = count_ceiling(count, self.mixture.rough_quantile(budget))
            while self.chance(high) > budget:
                high *= 2
        low, high = lowest - 1, max(high, lowest)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.chance(middle) <= budget else (middle, high)
        return high
