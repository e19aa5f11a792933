"""MaxSPRT's own boundary: one LLR threshold for the whole plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..engines.engine import Case, Engine
from .boundary import Batch, Decision, LookTest, Solution, agreeing_p


@dataclass(frozen=True)
class Flat:
    alpha: float
    in_turn: ClassVar[bool] = False

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        (cut,) = engine.cuts(process, [Case(mixture, np.empty(0))], self.alpha)
        events = process.events_to_signal(cut.value) if isinstance(process, CountProcess) else None
        return Solution(cut.value, cut.attained_alpha, events, cut.limits)

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        process, alpha_error = batches[0].tests[0].process, engine.standard_error(self.alpha)
        cuts = engine.cuts(process, [_case(batch) for batch in batches], self.alpha)
        decided = []
        for batch, cut in zip(batches, cuts, strict=True):
            bounds, decisions = process.events_to_signal(cut.value).tolist(), []
            futile = min(bounds) == math.inf
            for test, tail in zip(batch.tests, cut.tails.tolist(), strict=True):
                bound = bounds[test.look]
                p = agreeing_p(tail, test.events >= bound, self.alpha)
                error = engine.standard_error(p)
                decisions.append(Decision(bound, cut.value, p, error, alpha_error, futile))
            decided.append(decisions)
        return decided

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        return float(engine.tails(test.process, _case(Batch(mixture, [test])), self.alpha)[0])

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        return engine.crosses(batch.tests[0].process, _case(batch), self.alpha)


def _case(batch: Batch) -> Case:
    looks = np.array([test.look for test in batch.tests])
    counts = np.array([test.events for test in batch.tests], dtype=float)
    return Case(batch.mixture, batch.tests[0].process.scores(looks, counts))
