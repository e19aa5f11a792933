"""The questions that both engines answer. Every boundary is built from these."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from ..._support import Floats
from ...likelihoods import Mixture
from ..designs.process import ContinuationRegion, Process, StatisticProcess

MARGIN = 3.0
"""Standard errors within which simulation cannot settle a decision."""
ROUNDING = 1 + 1e-10
"""Rounding must not reject a boundary that attains alpha exactly."""
SMALLEST_CHANCE = 1e-14
"""No smaller one can be computed."""


class Case(NamedTuple):
    """A distribution of τ, and the observed scores to be judged against it."""

    mixture: Mixture
    scores: Floats


@dataclass(frozen=True, eq=False)
class Cut:
    """The lowest value with P(largest score > value) <= alpha."""

    value: float
    attained_alpha: float
    tails: Floats
    """P(largest score >= each observed one)."""
    limits: Callable[[], tuple[float, float]] | None = None
    """If it was simulated: finds the values that simulation error cannot tell from ``value``."""


class FirstSignal(Protocol):
    """The chances at the look that follows a `CrossingState`, under one distribution of τ."""

    def chance(self, side: int, bound: float) -> float:
        """P(no signal so far, and this look's value is at or beyond the bound on this side)."""

    def bound(self, side: int, budget: float) -> float:
        """The bound closest to the null whose chance is within budget; infinite if none is."""


@dataclass(frozen=True, eq=False)
class CrossingState(ABC):
    """The boundaries of the looks so far, and P(one was crossed | the value at the next look).

    That chance does not depend on the bias, so it is carried from look to look whatever is
    refitted. `crossing_state` picks the recursion that carries it.
    """

    process: StatisticProcess
    region: ContinuationRegion
    """Of the earlier looks."""

    @property
    def look(self) -> int:
        """The next one."""
        return self.region.looks

    @abstractmethod
    def through(self, region: ContinuationRegion) -> Self:
        """The state after a longer region, whose first looks are those of this one's."""

    @abstractmethod
    def first_signal(self, mixture: Mixture) -> FirstSignal:
        """Exactly."""

    def is_exact(self, bound: float = 0) -> bool:
        """Whether the counts, and this bound, are small enough for `first_signal`."""
        return True


class Engine(Protocol):
    @property
    def simulations(self) -> int | None:
        """Paths, if it simulates."""

    def attributes(self) -> dict[str, object]:
        """Its settings, for a result to record."""

    def standard_error(self, chance: float) -> float:
        """Of a chance that it has computed."""

    def cuts(self, process: Process, cases: Sequence[Case], alpha: float) -> list[Cut]:
        """One cut for all looks. Cases share work, but each gets what it would get alone."""

    def tails(self, process: Process, case: Case, alpha: float) -> Floats:
        """`Cut.tails` alone."""

    def crosses(self, process: Process, case: Case, alpha: float) -> list[bool]:
        """Whether each score is above the cut, by the shortest way."""

    def first_signal(
        self, earlier: CrossingState, mixture: Mixture, budget: float, highest: float
    ) -> FirstSignal:
        """Good for bounds up to ``highest``, and for those that spend at least the budget."""

    def stopping(
        self, process: Process, mixture: Mixture, boundary: ContinuationRegion | Floats | float
    ) -> tuple[float, float]:
        """P(signal), and the mean size that signals save: E[final size − size at the stop].

        The boundary of a `StatisticProcess` is a region, and that of any other a cut.
        """
