"""One cut for the whole plan of a walk, and for both its sides."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...likelihoods import Mixture
from ..designs.process import Process
from ..designs.rescored import from_score
from ..designs.scored_walk import LlrSide, ScoredWalk
from ..designs.walk import Walk
from ..engines.engine import Case, Cut, Engine
from .boundary import (
    TOO_EARLY,
    Batch,
    Decision,
    Solution,
    WalkTest,
    agreeing_p,
    corridor_cv,
    shown_cv,
)
from .one_cut import Scoring
from .tabled_sides import tabled_side


@dataclass(frozen=True)
class CorridorCut:
    alpha: float
    scoring: Scoring | None
    """None for the LLR, which gives the flat boundary."""
    first_test: int
    in_turn: ClassVar[bool] = False

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        assert isinstance(process, Walk)
        scored = self._scored(process, mixture)
        (cut,) = engine.cuts(scored, [Case(mixture, np.empty(0))], self.alpha)
        corridor = scored.corridor(cut.value)
        if self.scoring is None:
            return Solution(cut.value, cut.attained_alpha, None, cut.limits(), corridor=corridor)
        cv, shown = corridor_cv(process, corridor), self._shown(cut)
        return Solution(cv, cut.attained_alpha, None, cut=shown, corridor=corridor)

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        # Only the LLR is the same under every bias, so that batches can share their work.
        sharing = [batches] if self.scoring is None else [[batch] for batch in batches]
        decided = []
        for some in sharing:
            scored = self._scored(some[0].tests[0].process, some[0].mixture)
            cuts = engine.cuts(scored, [_case(scored, batch) for batch in some], self.alpha)
            pairs = zip(cuts, some, strict=True)
            decided += [self._decisions(engine, scored, cut, batch.tests) for cut, batch in pairs]
        return decided

    def p_value(self, engine: Engine, test: WalkTest, mixture: Mixture) -> float:
        scored = self._scored(test.process, mixture)
        return float(engine.tails(scored, _case(scored, Batch(mixture, [test])), self.alpha)[0])

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        scored = self._scored(batch.tests[0].process, batch.mixture)
        return engine.crosses(scored, _case(scored, batch), self.alpha)

    def _scored(self, walk: Walk, mixture: Mixture) -> ScoredWalk:
        sides = {
            side: LlrSide(walk, side)
            if self.scoring is None
            else tabled_side(walk, side, mixture, self.alpha, self.scoring)
            for side in walk.sides
        }
        return ScoredWalk.of(walk, sides, self.first_test)

    def _shown(self, cut: Cut) -> float:
        return math.nan if self.scoring is None else self.scoring.shown(from_score(cut.value))

    def _decisions(
        self, engine: Engine, scored: ScoredWalk, cut: Cut, tests: Sequence[WalkTest]
    ) -> list[Decision]:
        corridor, decisions = scored.corridor(cut.value), []
        alpha_error, futile = engine.standard_error(self.alpha), not corridor.can_signal
        for test, tail in zip(tests, cut.tails.tolist(), strict=True):
            low, high = corridor.low.item(test.look), corridor.high.item(test.look)
            cv = cut.value if self.scoring is None else shown_cv(test, low, high)
            p = agreeing_p(tail, test.least >= high or test.most <= low, self.alpha)
            errors = engine.standard_error(p), alpha_error
            decision = Decision(high, cv, p, *errors, futile, self._shown(cut), low)
            decisions.append(decision if scored.tested[test.look] else TOO_EARLY)
        return decisions


def _case(scored: ScoredWalk, batch: Batch) -> Case:
    looks = np.array([test.look for test in batch.tests])
    least, most = np.array([(test.least, test.most) for test in batch.tests], dtype=float).T.copy()
    return Case(batch.mixture, scored.scores(looks, least, most))
