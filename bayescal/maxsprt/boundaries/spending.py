"""Alpha spending: a boundary that follows the accrual that really happens."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ...likelihoods import Mixture
from ..designs.process import Process
from ..engines.crossings import Crossings
from ..engines.engine import ROUNDING, SMALLEST_CHANCE, Engine, FirstSignal
from ..engines.exact import EXACT
from .boundary import (
    TOO_EARLY,
    Batch,
    Decision,
    LookTest,
    Solution,
    agreeing_p,
    alpha_spent_by,
    counts_of,
)

_CRUMB = 1e-9
FEWEST_PATHS = 10


class Allowance(Protocol):
    @property
    def exact(self) -> bool:
        """Its shares are the chances of particular counts, which simulation would just miss."""

    def share(self, test: LookTest, mixture: Mixture) -> float:
        """Of alpha, that may be spent by this look."""


@dataclass(frozen=True)
class Spending:
    """A look may spend what is allowed by now, less what the earlier looks did spend."""

    alpha: float
    allowance: Allowance
    first_test: int = 1
    in_turn: ClassVar[bool] = True

    def _share(self, test: LookTest, mixture: Mixture) -> float:
        return min(max(self.allowance.share(test, mixture), SMALLEST_CHANCE / self.alpha), 1.0)

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        process = counts_of(process, "Alpha spending")
        bounds, cv = np.empty((2, process.looks))
        earlier, spent = Crossings.of(process, simulated=bool(engine.simulations)), 0.0
        for look, size in enumerate(process.sizes.tolist()):
            earlier = earlier.then(bounds[earlier.look : look].tolist())
            test = LookTest(process, look, 0.0, size / planned_size, earlier, spent)
            (decision,) = self._decide_alike(engine, mixture, [test])
            bounds[look], cv[look] = decision.events_to_signal, decision.cv
            spent += alpha_spent_by(engine, earlier, mixture, bounds[look])
        return Solution(cv, spent, bounds)

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        decided = []
        for mixture, tests in batches:
            alike = defaultdict(list)
            for test in tests:
                alike[test.earlier, test.spent, test.fraction].append(test)
            found: dict[LookTest, Decision] = {}
            for some in alike.values():
                found.update(zip(some, self._decide_alike(engine, mixture, some), strict=True))
            decided.append([found[test] for test in tests])
        return decided

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        return self._decide_alike(engine, mixture, [test])[0].p

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        return [decision.p <= self.alpha for decision in self.decide(engine, [batch])[0]]

    def _decide_alike(
        self, engine: Engine, mixture: Mixture, tests: list[LookTest]
    ) -> list[Decision]:
        """Tests that differ only in their counts."""
        process, look = tests[0].process, tests[0].look
        earlier, spent = tests[0].earlier, tests[0].spent
        if process.numbers[look] < self.first_test:
            return [TOO_EARLY] * len(tests)
        assert earlier is not None
        share, fewest = self._share(tests[0], mixture), max(process.min_events, 1)
        budget = budget_of(self.alpha * share, spent)
        unresolved = (engine.simulations or math.inf) * budget < FEWEST_PATHS
        if self.allowance.exact or (unresolved and earlier.window is not None):
            engine = EXACT
        first = engine.first_signal(earlier, mixture, budget, max(test.events for test in tests))
        lowest = first.lowest_bound(fewest, budget)
        bound = lowest if lowest <= process.most[look] else math.inf
        cv, decisions = process.cv_at(look, bound), []
        for test in tests:
            p = _p(test, first, share) if test.events >= fewest else 1.0
            p = agreeing_p(p, test.events >= bound, self.alpha)
            error = engine.standard_error(max(p * share - spent, 0)) / share
            decisions.append(Decision(bound, cv, p, error, engine.standard_error(budget) / share))
        return decisions


def budget_of(allowed: float, spent: float) -> float:
    """Even with nothing left, a count that is all but impossible under the null should signal."""
    return max(allowed * ROUNDING - spent, allowed * _CRUMB, SMALLEST_CHANCE)


def _p(test: LookTest, first: FirstSignal, share: float) -> float:
    """The alpha that a boundary at the observed count would have spent, over the share allowed."""
    return min((test.spent + first.chance(test.events)) / share, 1.0)
