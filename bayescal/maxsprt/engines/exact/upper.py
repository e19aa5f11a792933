"""The crossing state of a count that is tested for an increase alone."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._support import Floats, InputError, Ints, stop_if_cancelled
from ....likelihoods import Mixture
from ...designs.counts import CountProcess, Law
from ...designs.process import UP, ContinuationRegion
from ..base import CrossingState
from ..count_chances import count_atoms, count_ceiling
from .recursion import (
    UNREACHED,
    carry,
    first_signal_chance,
    lowest_first_bound,
    next_edge,
    signal_chances,
)

MAX_EXACT_EXPECTED = 2e6
_MAX_BOUND = 10**8


def affordable(process: CountProcess, look: int) -> bool:
    """Whether the exact engine can follow the counts as far as this look."""
    return process.expected.item(look) <= MAX_EXACT_EXPECTED


def too_large(process: CountProcess) -> InputError:
    return InputError(
        f"The exact method is limited to {MAX_EXACT_EXPECTED:,.0f} expected events, and this "
        f'design has {process.expected.max():,.0f}: use method="monte_carlo".'
    )


@dataclass(frozen=True, eq=False)
class UpperState(CrossingState):
    """It holds u(k) = P(an upper bound was reached | the count at the next look is k)."""

    process: CountProcess
    edge: int = UNREACHED
    """u is 1 from this count up."""
    window: Floats | None = None
    """u below the edge, as `carry` gives it. None if the counts are too large to be exact."""
    limit: float = math.inf
    """The highest count that is worth following exactly."""

    @classmethod
    def of(cls, process: CountProcess, *, simulated: bool = False) -> "UpperState":
        """Before the first look. A ``simulated`` test has another way to follow large counts."""
        window = np.empty(0) if affordable(process, 0) else None
        limit = MAX_EXACT_EXPECTED if simulated else math.inf
        return cls(process, ContinuationRegion.open(0), window=window, limit=limit)

    @property
    def possible(self) -> bool:
        """Whether any path has reached a boundary."""
        return self.edge < UNREACHED

    def through(self, region: ContinuationRegion) -> Self:
        edge, window = self.edge, self.window
        for look, bound in enumerate(region.high[self.look :].tolist(), self.look + 1):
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
        return type(self)(self.process, region, edge, window, self.limit)

    def is_exact(self, bound: float = 0) -> bool:
        return self.window is not None and bound <= self.limit

    def first_signal(self, mixture: Mixture) -> "_FirstSignal":
        if self.window is None:
            raise too_large(self.process)
        return _FirstSignal(self, mixture)

    def reachable(self, bound: float) -> float:
        """A bound for the next look, or infinity if it is above the highest possible count."""
        return bound if bound <= self.process.most.item(self.look) else math.inf


@dataclass(frozen=True, eq=False)
class _FirstSignal:
    earlier: UpperState
    mixture: Mixture

    def chance(self, side: int, bound: float) -> float:
        earlier = self.earlier
        if bound >= earlier.edge or bound > earlier.process.most.item(earlier.look):
            return 0.0
        return first_signal_chance(*self._state(), int(bound), *self._atoms(bound))

    def bound(self, side: int, budget: float) -> float:
        lowest, high = self.earlier.process.fewest, self.earlier.edge
        if not self.earlier.possible:
            count = self.earlier.process.law.total(self.earlier.look)
            high = count_ceiling(count, min(self.mixture.rough_quantile(budget), 3.0))
            while high <= _MAX_BOUND and self.chance(side, high) > budget:
                high *= 2
            if high > _MAX_BOUND:
                return math.inf
        search = lowest - 1, max(high, lowest), budget
        return self.earlier.reachable(
            lowest_first_bound(*self._state(), *search, *self._atoms(high))
        )

    def _state(self) -> tuple[Law, int, Floats, int]:
        earlier = self.earlier
        assert earlier.window is not None
        return earlier.process.law, earlier.look, earlier.window, earlier.edge

    def _atoms(self, bound: float) -> tuple[Floats, Floats]:
        earlier = self.earlier
        highest = earlier.edge if earlier.possible else bound
        return count_atoms(earlier.process.law, earlier.look, self.mixture, highest, lowest=1)


def signal_curve(law: Law, bounds: Ints, mixture: Mixture) -> Floats:
    """P(signal by each look)."""
    step, low, _ = law.total(bounds.size - 1).resolution(1, int(bounds.max()))
    # Early looks are small, so a signal there is not yet certain where a final one is.
    return signal_chances(law, bounds, *mixture.atoms(step, low, 60.0), 0)


def boundary_curve(process: CountProcess, bounds: Floats, mixture: Mixture) -> Floats:
    """`signal_curve` for any boundary in events. It is infinite where a look has no test."""
    tested = np.flatnonzero(np.isfinite(bounds))
    if tested.size and tested.size == bounds.size - tested[0]:
        law, rest = process.law.from_look(int(tested[0])), bounds[tested].astype(np.int64)
        return np.concatenate((np.zeros(tested[0]), signal_curve(law, rest, mixture)))
    earlier, first = UpperState.of(process), np.zeros(bounds.size)
    region = ContinuationRegion.one_sided(UP, bounds)
    for look in tested.tolist():
        earlier = earlier.through(region.until(look))
        first[look] = earlier.first_signal(mixture).chance(UP, bounds[look])
    return np.minimum(np.cumsum(first), 1.0)
