"""What a boundary is asked, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._support import Floats, InputError
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..designs.walk import DOWN, UP, Corridor, Walk
from ..engines.crossings import Crossings
from ..engines.engine import Case, Cut, Engine
from ..engines.exact import EXACT
from ..engines.passed import Passed


class LookTest(NamedTuple):
    """One outcome's count at one look of its plan."""

    process: CountProcess
    look: int
    events: float
    fraction: float = 1.0
    """The look's size over the planned size."""
    earlier: Crossings | None = None
    """The boundaries of the earlier looks, as they were decided."""
    spent: float = 0.0
    """The alpha that those looks spent, as it was recorded."""


class WalkTest(NamedTuple):
    """The same for a walk."""

    process: Walk
    look: int
    least: float
    """Its value, or the least that a censored count can be."""
    most: float
    fraction: float = 1.0
    earlier: Corridor | None = None
    state: Passed | None = None
    """After those looks."""
    spent: tuple[float, float] = (0.0, 0.0)
    """On an increase, and on a decrease."""

    def value(self, side: int) -> float:
        """For a censored count, whichever limit says less for this side."""
        return self.least if side == UP else self.most

    def spent_on(self, side: int) -> float:
        return self.spent[side == DOWN]


Test = LookTest | WalkTest


class Batch(NamedTuple):
    """Tests that share a process and a distribution of τ."""

    mixture: Mixture
    tests: Sequence[Any]
    """All `LookTest` or all `WalkTest`."""


class Decision(NamedTuple):
    events_to_signal: float
    """The boundary, which alone decides. Infinite if no count can signal at this look.

    For a walk it is the high side of the corridor, in the walk's own values.
    """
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
    low: float = -math.inf
    """The corridor's other side."""

    def signals(self, test: Test) -> bool:
        if isinstance(test, LookTest):
            return test.events >= self.events_to_signal
        return test.least >= self.events_to_signal or test.most <= self.low


TOO_EARLY = Decision(math.inf, math.inf, p=1.0, p_error=0.0, alpha_error=0.0)
"""At a look before the first test."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A whole design's boundary, under one distribution of τ."""

    cv: Floats | float
    """One for each look, unless it is flat."""
    attained_alpha: float
    events_to_signal: Floats | None
    """For a design whose counts decide."""
    cv_limits: tuple[float, float] | None = None
    """The flat thresholds that simulation error cannot tell from ``cv``."""
    cut: float | None = None
    """As in `Decision`."""
    corridor: Corridor | None = None
    """For a walk."""

    @property
    def boundary(self) -> Floats | Corridor | float:
        """In the form that `Engine.stopping` takes."""
        if self.corridor is not None:
            return self.corridor
        return self.cv if self.events_to_signal is None else self.events_to_signal

    @property
    def can_signal(self) -> bool:
        if self.corridor is not None:
            return self.corridor.can_signal
        return self.events_to_signal is None or bool(self.events_to_signal.min() < math.inf)


class Boundary(Protocol):
    @property
    def in_turn(self) -> bool:
        """If set, a look's boundary rests on the earlier ones as they were decided."""

    @property
    def alpha(self) -> float: ...

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution: ...

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        """All the batches are of one process, and may share work."""

    def p_value(self, engine: Engine, test: Any, mixture: Mixture) -> float:
        """`Decision.p` alone."""

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        """The outcome of `decide` alone."""


def counts_of(process: Process, what: str) -> CountProcess:
    if not isinstance(process, CountProcess):
        raise InputError(
            f"{what} needs a boundary in events at planned looks: use PoissonDesign, "
            "ConditionalPoissonDesign or BinomialDesign."
        )
    return process


def case_of(process: CountProcess, batch: Batch) -> Case:
    """The batch's counts, as this process scores them."""
    looks = np.array([test.look for test in batch.tests])
    counts = np.array([test.events for test in batch.tests], dtype=float)
    return Case(batch.mixture, process.scores(looks, counts))


def decisions_at(
    cut: Cut, engine: Engine, process: CountProcess, tests: Sequence[LookTest], alpha: float
) -> list[Decision]:
    """Under one cut for all looks. Their ``cv`` is that cut."""
    bounds, decisions = process.events_to_signal(cut.value).tolist(), []
    futile, alpha_error = min(bounds) == math.inf, engine.standard_error(alpha)
    for test, tail in zip(tests, cut.tails.tolist(), strict=True):
        bound = bounds[test.look]
        p = agreeing_p(tail, test.events >= bound, alpha)
        error = engine.standard_error(p)
        decisions.append(Decision(bound, cut.value, p, error, alpha_error, futile))
    return decisions


def alpha_spent_by(engine: Engine, earlier: Crossings, mixture: Mixture, bound: float) -> float:
    """P(the first signal comes at the next look): exact where it can be, whatever the engine."""
    if math.isinf(bound):
        return 0.0
    sharpest = engine if earlier.window is None or bound > earlier.limit else EXACT
    return sharpest.first_signal(earlier, mixture, 0.5, bound).chance(bound)


def agreeing_p(p: float, signal: bool, alpha: float) -> float:
    """Where p and alpha differ only by rounding or quadrature, the boundary has the last word."""
    return min(p, alpha) if signal else min(max(p, math.nextafter(alpha, 1)), 1.0)


def shown_cv(test: WalkTest, low: float, high: float) -> float:
    """A look's corridor as an LLR threshold, on the side that its value leans to."""
    walk, look = test.process, np.array([test.look])
    leans_down = walk.llr(DOWN, look, np.array([test.most])).item() > 0
    side = DOWN if walk.sides == (DOWN,) or (DOWN in walk.sides and leans_down) else UP
    return walk.cv_at(side, test.look, high if side == UP else low)


def corridor_cv(walk: Walk, corridor: Corridor) -> Floats:
    """Over look: the thresholds for an increase, unless only a decrease is tested."""
    side = max(walk.sides)
    return np.array([walk.cv_at(side, *each) for each in enumerate(corridor.on(side).tolist())])
