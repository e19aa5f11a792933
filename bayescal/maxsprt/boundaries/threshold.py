"""One cut for all looks and both sides, as low as alpha allows over the whole plan.

On the LLR this is MaxSPRT's flat boundary (Kulldorff et al. 2011). Any other `Scoring` gives a
boundary of its own, such as constant p.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...likelihoods import Mixture
from ..designs.process import Process, StatisticProcess
from ..designs.scored import from_score
from ..engines.base import Case, Cut, Engine
from .base import (
    TOO_EARLY,
    Batch,
    Decision,
    LookTest,
    Solution,
    agreeing_p,
    region_cv,
    statistic_process,
)
from .statistics import Scores, Scoring, scores_of


@dataclass(frozen=True)
class Threshold:
    alpha: float
    scoring: Scoring | None = None
    """None for the LLR."""
    first_test: int = 1
    depends_on_history: ClassVar[bool] = False

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        case = Case(mixture, np.empty(0))
        if self.scoring is None and not isinstance(process, StatisticProcess):
            (cut,) = engine.cuts(process, [case], self.alpha)
            return Solution(cut.value, cut.attained_alpha, None, cut.limits)
        process = statistic_process(process, self.scoring.name if self.scoring else "")
        scores = self._scores(process, mixture)
        (cut,) = engine.cuts(scores.process, [case], self.alpha)
        region = scores.region(cut.value)
        if self.scoring is None:
            return Solution(cut.value, cut.attained_alpha, region, cut.limits)
        cv = region_cv(process, region, self.first_test)
        return Solution(cv, cut.attained_alpha, region, cut=self._shown(cut))

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        due = [each for each in map(self._due, batches) if each.tests]
        # Only the LLR is the same under every bias, so that batches can share their work.
        sharing = [due] if due and self.scoring is None else [[batch] for batch in due]
        made = (each for some in sharing for each in self._decide(engine, some))
        return [
            [next(made) if test.is_due(self.first_test) else TOO_EARLY for test in batch.tests]
            for batch in batches
        ]

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        if not test.is_due(self.first_test):
            return TOO_EARLY.p
        scores = self._scores(test.process, mixture)
        case = _case(scores, Batch(mixture, [test]))
        return float(engine.tails(scores.process, case, self.alpha)[0])

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        if not (due := self._due(batch)).tests:
            return [False] * len(batch.tests)
        scores = self._scores(due.tests[0].process, due.mixture)
        made = iter(engine.crosses(scores.process, _case(scores, due), self.alpha))
        return [test.is_due(self.first_test) and next(made) for test in batch.tests]

    def _due(self, batch: Batch) -> Batch:
        return Batch(batch.mixture, [test for test in batch.tests if test.is_due(self.first_test)])

    def _scores(self, process: StatisticProcess, mixture: Mixture) -> Scores:
        return scores_of(process, self.scoring, mixture, self.alpha, self.first_test)

    def _shown(self, cut: Cut) -> float:
        return math.nan if self.scoring is None else self.scoring.shown(from_score(cut.value))

    def _decide(self, engine: Engine, batches: Sequence[Batch]) -> Iterator[Decision]:
        """Batches that have the same scores, and whose tests are all due."""
        scores = self._scores(batches[0].tests[0].process, batches[0].mixture)
        cuts = engine.cuts(scores.process, [_case(scores, batch) for batch in batches], self.alpha)
        alpha_error = engine.standard_error(self.alpha)
        for batch, cut in zip(batches, cuts, strict=True):
            region, shown = scores.region(cut.value), self._shown(cut)
            futile = not region.can_signal
            for test, tail in zip(batch.tests, cut.tails.tolist(), strict=True):
                bounds = region.low.item(test.look), region.high.item(test.look)
                cv = cut.value if self.scoring is None else test.cv(*bounds)
                p = agreeing_p(tail, test.signals(*bounds), self.alpha)
                yield Decision(*bounds, cv, p, engine.standard_error(p), alpha_error, futile, shown)


def _case(scores: Scores, batch: Batch) -> Case:
    looks = np.array([test.look for test in batch.tests])
    least = np.array([test.least for test in batch.tests], dtype=float)
    most = np.array([test.most for test in batch.tests], dtype=float)
    return Case(batch.mixture, scores.of(looks, least, most))
