"""MaxSPRT's own boundary: one LLR threshold for the whole plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..engines.engine import Case, Engine
from .boundary import Batch, Decision, LookTest, Solution, case_of, decisions_at


@dataclass(frozen=True)
class Flat:
    alpha: float
    in_turn: ClassVar[bool] = False

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        (cut,) = engine.cuts(process, [Case(mixture, np.empty(0))], self.alpha)
        events = process.events_to_signal(cut.value) if isinstance(process, CountProcess) else None
        return Solution(cut.value, cut.attained_alpha, events, cut.limits())

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        process = batches[0].tests[0].process
        cuts = engine.cuts(process, [case_of(process, batch) for batch in batches], self.alpha)
        return [
            decisions_at(cut, engine, process, batch.tests, self.alpha)
            for batch, cut in zip(batches, cuts, strict=True)
        ]

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        case = case_of(test.process, Batch(mixture, [test]))
        return float(engine.tails(test.process, case, self.alpha)[0])

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        process = batch.tests[0].process
        return engine.crosses(process, case_of(process, batch), self.alpha)
