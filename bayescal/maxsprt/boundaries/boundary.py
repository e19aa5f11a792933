"""What a boundary is asked, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..._support.arrays import Floats
from ..._support.errors import InputError
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..engines.crossings import Crossings
from ..engines.engine import Case, Cut, Engine
from ..engines.exact import EXACT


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


class Batch(NamedTuple):
    """Tests that share a process and a distribution of τ."""

    mixture: Mixture
    tests: Sequence[LookTest]


class Decision(NamedTuple):
    events_to_signal: float
    """The boundary, which alone decides. Infinite if no count can signal at this look."""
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

    @property
    def boundary(self) -> Floats | float:
        """In the form that `Engine.stopping` takes."""
        return self.cv if self.events_to_signal is None else self.events_to_signal

    @property
    def can_signal(self) -> bool:
        return self.events_to_signal is None or bool(self.events_to_signal.min() < math.inf)


class Boundary(Protocol):
    in_turn: ClassVar[bool]
    """If set, a look's boundary rests on the earlier ones as they were decided."""

    @property
    def alpha(self) -> float: ...

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution: ...

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        """All the batches are of one process, and may share work."""

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        """`Decision.p` alone."""

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        """The outcome of `decide` alone."""


def counts_of(process: Process, what: str) -> CountProcess:
    if not isinstance(process, CountProcess):
        raise InputError(
            f"{what} needs a boundary in events at planned looks: use PoissonDesign "
            "or BinomialDesign."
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
