"""What a boundary is asked, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from ..._support.arrays import Floats
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..engines.crossings import Crossings
from ..engines.engine import Engine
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

    @property
    def boundary(self) -> Floats | float:
        """In the form that `Engine.stopping` takes."""
        return self.cv if self.events_to_signal is None else self.events_to_signal

    @property
    def can_signal(self) -> bool:
        return self.events_to_signal is None or bool(self.events_to_signal.min() < math.inf)


class Boundary(Protocol):
    in_turn: ClassVar[bool]
    """If set, a look's boundary rests on the earlier ones, and not on the looks to come."""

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


def alpha_spent_by(engine: Engine, earlier: Crossings, mixture: Mixture, bound: float) -> float:
    """P(the first signal comes at the next look): exact where it can be, whatever the engine."""
    if math.isinf(bound):
        return 0.0
    sharpest = engine if earlier.window is None or bound > earlier.limit else EXACT
    return sharpest.first_signal(earlier, mixture, 0.5, bound).chance(bound)


def agreeing_p(p: float, signal: bool, alpha: float) -> float:
    """Where p and alpha differ only by rounding or quadrature, the boundary has the last word."""
    return min(p, alpha) if signal else min(max(p, math.nextafter(alpha, 1)), 1.0)
