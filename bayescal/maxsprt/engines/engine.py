"""The questions that both engines answer. Every boundary is built from these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..._support import Floats
from ...likelihoods import Mixture
from ..designs.process import Process
from ..designs.walk import Corridor, Walk
from .crossings import Crossings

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
    limits: Callable[[], tuple[float, float]]
    """Finds the values that simulation error cannot tell from ``value``."""


class FirstSignal(Protocol):
    """The look that follows some `Crossings`, under one distribution of τ."""

    def chance(self, bound: float) -> float:
        """P(the count is at least ``bound`` now, and no earlier boundary was reached)."""

    def lowest_bound(self, lowest: int, budget: float) -> float:
        """The first from ``lowest`` up whose chance is within budget; infinite if out of sight."""


class Quiet(Protocol):
    """The look that follows some of a walk's."""

    def quiet_between(self, mixture: Mixture, least: float, most: float) -> float:
        """P(no signal so far, and this look's value is within these limits, both included)."""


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
        self, earlier: Crossings, mixture: Mixture, budget: float, highest: float
    ) -> FirstSignal:
        """Good for bounds up to ``highest``, and up to the lowest within the budget."""

    def still_going(
        self, walk: Walk, earlier: Corridor, state: Quiet, mixture: Mixture, highest: float
    ) -> Quiet:
        """`first_signal` for a walk. ``state`` is the exact answer after the same looks."""

    def stopping(
        self, process: Process, mixture: Mixture, boundary: Floats | Corridor | float
    ) -> tuple[float, float]:
        """P(signal), and the mean size that signals save: E[final size − size at the stop].

        The boundary of counts is their events to signal, that of a walk its corridor, and that of
        other processes a cut.
        """
