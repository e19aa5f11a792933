"""One cut for the whole plan, as the flat boundary has, but on another statistic than the LLR."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ..._support import Floats
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.information import NormalWalk
from ..designs.process import Process
from ..designs.rescored import Compute, RescoredProcess, ScoreTable, Single, from_score
from ..engines.count_chances import count_ceiling
from ..engines.engine import Case, Engine
from .boundary import Batch, Decision, LookTest, Solution, case_of, counts_of, decisions_at
from .reach import last_counts


class Scoring(Protocol):
    """A statistic of look and count. Higher is more evidence."""

    @property
    def name(self) -> str: ...

    def under(self, process: CountProcess, mixture: Mixture) -> Compute: ...

    def for_deficits(self, process: CountProcess, mixture: Mixture) -> Callable[[int, int], Floats]:
        """(look, stop) -> the evidence for a decrease, of the counts from 0 up to stop."""

    def for_z(self, walk: NormalWalk, mixture: Mixture, side: int, look: int, z: Floats) -> Floats:
        """The evidence for this side. The z are in order, outwards."""

    def single(self, process: CountProcess) -> Single | None:
        """Needed unless the statistic follows the bias, and so has its cut within the table."""

    def shown(self, cut: float) -> float:
        """A value of the statistic, on the scale that users know it by."""


@dataclass(frozen=True)
class OneCut:
    alpha: float
    scoring: Scoring
    in_turn: ClassVar[bool] = False

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        process = counts_of(process, self.scoring.name)
        rescored = self._rescored(process, mixture)
        (cut,) = engine.cuts(rescored, [Case(mixture, np.empty(0))], self.alpha)
        bounds = rescored.events_to_signal(cut.value)
        cv = np.array([process.cv_at(look, bound) for look, bound in enumerate(bounds.tolist())])
        return Solution(cv, cut.attained_alpha, bounds, cut=self._shown(cut.value))

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        return [self._decide(engine, batch) for batch in batches]

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        rescored = self._rescored(test.process, mixture)
        case = case_of(rescored, Batch(mixture, [test]))
        return float(engine.tails(rescored, case, self.alpha)[0])

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        rescored = self._rescored(batch.tests[0].process, batch.mixture)
        return engine.crosses(rescored, case_of(rescored, batch), self.alpha)

    def _decide(self, engine: Engine, batch: Batch) -> list[Decision]:
        process = batch.tests[0].process
        rescored = self._rescored(process, batch.mixture)
        (cut,) = engine.cuts(rescored, [case_of(rescored, batch)], self.alpha)
        decisions = decisions_at(cut, engine, rescored, batch.tests, self.alpha)
        shown = self._shown(cut.value)
        return [
            each._replace(cv=process.cv_at(test.look, each.events_to_signal), cut=shown)
            for test, each in zip(batch.tests, decisions, strict=True)
        ]

    def _shown(self, cut: float) -> float:
        return self.scoring.shown(from_score(cut))

    def _rescored(self, process: CountProcess, mixture: Mixture) -> RescoredProcess:
        return tabulated(process, mixture, self.alpha, self.scoring, self.scoring.single(process))


def tabulated(
    process: CountProcess, mixture: Mixture, alpha: float, scoring: Scoring, single: Single | None
) -> RescoredProcess:
    tau = mixture.rough_quantile(alpha / 4)
    usual = np.array([count_ceiling(process.law.total(t), tau) for t in range(process.looks)])
    table = ScoreTable(
        scoring.under(process, mixture),
        max(process.min_events, 1),
        usual,
        last_counts(process, mixture, alpha, scoring.name),
        single,
        process.most,
    )
    return RescoredProcess(
        process.sizes,
        process.min_events,
        process.law,
        process.statistic,
        process.numbers,
        table=table,
    )
