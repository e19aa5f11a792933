"""A boundary in its two forms: for an increase in a count, and for any walk."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...likelihoods import Mixture
from ..designs.process import Process
from ..designs.walk import Walk
from ..engines.engine import Engine
from .boundary import Batch, Boundary, Decision, Solution, Test


@dataclass(frozen=True)
class ByProcess:
    upper: Boundary
    corridor: Boundary

    @property
    def alpha(self) -> float:
        return self.upper.alpha

    @property
    def in_turn(self) -> bool:
        return self.upper.in_turn

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        return self._form(process).solve(engine, process, mixture, planned_size)

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        return self._form(batches[0].tests[0].process).decide(engine, batches)

    def p_value(self, engine: Engine, test: Test, mixture: Mixture) -> float:
        return self._form(test.process).p_value(engine, test, mixture)

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        return self._form(batch.tests[0].process).signals(engine, batch)

    def _form(self, process: Process) -> Boundary:
        return self.corridor if isinstance(process, Walk) else self.upper
