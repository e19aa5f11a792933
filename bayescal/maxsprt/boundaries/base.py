"""What a boundary is asked, and what it answers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._support import Floats, InputError
from ...likelihoods import Mixture
from ..designs.process import DOWN, UP, ContinuationRegion, Process, StatisticProcess
from ..engines.base import CrossingState, Engine


class LookTest(NamedTuple):
    """One outcome's count or z-score, at one look of its plan."""

    process: StatisticProcess
    look: int
    least: float
    """The value, or the least that a censored count can be."""
    most: float
    """The value, or the most that a censored count can be."""
    fraction: float = 1.0
    """The look's size over the planned size."""
    earlier: CrossingState | None = None
    """The boundaries of the earlier looks, as they were decided."""
    spent: tuple[float, float] = (0.0, 0.0)
    """The alpha that those looks spent on an increase and on a decrease, as it was recorded."""

    def value(self, side: int) -> float:
        """For a censored count, whichever limit says less for this side."""
        return self.least if side == UP else self.most

    def spent_on(self, side: int) -> float:
        return self.spent[side == DOWN]

    def signals(self, low: float, high: float) -> bool:
        return self.least >= high or self.most <= low

    def is_due(self, first_test: int) -> bool:
        return self.process.numbers.item(self.look) >= first_test

    def cv(self, low: float, high: float) -> float:
        """These bounds as one LLR threshold, on the side that the value leans to."""
        process, side = self.process, self.process.sides[0]
        if len(process.sides) > 1:
            deficit = process.llr(DOWN, np.array([self.look]), np.array([self.most])).item()
            side = DOWN if deficit > 0 else UP
        return process.cv_at(side, self.look, high if side == UP else low)


class Batch(NamedTuple):
    """Tests that share a process and a distribution of τ."""

    mixture: Mixture
    tests: Sequence[LookTest]


class Decision(NamedTuple):
    """One look's boundary, and how the test's value stands against it."""

    low: float
    high: float
    """The continuation region, in the process's own values. It alone decides."""
    cv: float
    """The same as a threshold for the LLR."""
    p: float
    p_error: float
    """The Monte Carlo standard error of ``p``."""
    alpha_error: float
    """The same for a ``p`` equal to alpha."""
    futile: bool = False
    """No look of the plan can signal."""
    cut: float = math.nan
    """Of the boundary's own statistic, where that is not the LLR."""


TOO_EARLY = Decision(-math.inf, math.inf, math.inf, p=1.0, p_error=0.0, alpha_error=0.0)
"""At a look before the first test."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A whole design's boundary, under one distribution of τ."""

    cv: Floats | float
    """One for each look, unless it is flat."""
    attained_alpha: float
    region: ContinuationRegion | None
    """None for a process that has only its LLR, as a continuous one does."""
    cv_limits: Callable[[], tuple[float, float]] | None = None
    """`Cut.limits`, of a flat threshold."""
    cut: float | None = None
    """As in `Decision`."""

    @property
    def boundary(self) -> ContinuationRegion | Floats | float:
        """In the form that `Engine.stopping` takes."""
        return self.cv if self.region is None else self.region

    @property
    def can_signal(self) -> bool:
        return self.region is None or self.region.can_signal


class Boundary(Protocol):
    @property
    def depends_on_history(self) -> bool:
        """If set, a look's boundary rests on the earlier ones as they were decided."""

    @property
    def alpha(self) -> float: ...

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        """The boundary of every look, if the plan and the bias stay as they are."""

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        """All the batches are of one process, and may share work."""

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        """`Decision.p` alone."""

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        """The outcome of `decide` alone."""


def statistic_process(process: Process, what: str) -> StatisticProcess:
    if not isinstance(process, StatisticProcess):
        raise InputError(
            f"{what} needs a boundary in events at planned looks: use PoissonDesign, "
            "ConditionalPoissonDesign or BinomialDesign."
        )
    return process


def agreeing_p(p: float, signal: bool, alpha: float) -> float:
    """Where p and alpha differ only by rounding or quadrature, the boundary has the last word."""
    return min(p, alpha) if signal else min(max(p, math.nextafter(alpha, 1)), 1.0)


def region_cv(process: StatisticProcess, region: ContinuationRegion, first_test: int = 1) -> Floats:
    """Over look: the LLR thresholds for an increase, unless only a decrease is tested."""
    side = max(process.sides)
    cv = [process.cv_at(side, *each) for each in enumerate(region.on(side).tolist())]
    return np.where(process.numbers[: region.looks] >= first_test, cv, np.inf)
