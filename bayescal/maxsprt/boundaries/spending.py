"""Alpha spending: a boundary that follows the accrual that really happens."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._support import check
from ..._support.errors import InputError
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..engines.crossings import Crossings
from ..engines.engine import ROUNDING, Engine, FirstSignal
from .boundary import Batch, Decision, LookTest, Solution, agreeing_p, alpha_spent_by

PLANNED_SIZE = "spending_planned_size"
_CRUMB = 1e-9


@dataclass(frozen=True, kw_only=True)
class AlphaSpending:
    """Spend alpha·(size / planned_size)**rho by each look.

    A look may spend that, less what the earlier looks did spend. Its boundary is the lowest count
    for which, under its own bias distribution, the chance that the first signal comes now stays
    within this.

    Parameters
    ----------
    rho : float
        Above 1 saves alpha for later looks; below 1 spends it early.
    planned_size : float or mapping of outcome to float, optional
        The expected events (or total cases) at which all of alpha is spent. By default, each
        outcome's size at its last look in the table.
    """

    rho: float = 1.0
    planned_size: float | Mapping[object, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", check.positive("rho", self.rho))
        if isinstance(self.planned_size, Mapping):
            for outcome, size in self.planned_size.items():
                check.positive(f"planned_size of outcome {outcome}", size)
        elif self.planned_size is not None:
            check.positive("planned_size", self.planned_size)


def spending_attributes(spending: AlphaSpending | None) -> dict[str, object]:
    """The options, in forms that netCDF can hold."""
    if spending is None:
        return {}
    size: object = spending.planned_size
    if isinstance(size, Mapping):
        size = {str(outcome): float(each) for outcome, each in size.items()}
    return {"spending_rho": spending.rho, PLANNED_SIZE: json.dumps(size, default=float)}


def spending_from_attributes(attrs: Mapping[str, Any]) -> AlphaSpending | None:
    if "spending_rho" not in attrs:
        return None
    size = json.loads(attrs.get(PLANNED_SIZE, "null"))
    return AlphaSpending(rho=attrs["spending_rho"], planned_size=size)


@dataclass(frozen=True)
class Spending:
    """A look may spend what is allowed by now, less what the earlier looks did spend."""

    alpha: float
    rho: float
    in_turn: ClassVar[bool] = True

    def share(self, fraction: float) -> float:
        """Of alpha, that may be spent by this fraction of the planned size."""
        return max(min(fraction, 1.0) ** self.rho, 1e-300)

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        if not isinstance(process, CountProcess):
            raise InputError(
                "Alpha spending needs a boundary in events at planned looks: use PoissonDesign "
                "or BinomialDesign."
            )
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
        return self._p(test, self._first_signal(engine, mixture, [test]))

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        return [decision.p <= self.alpha for decision in self.decide(engine, [batch])[0]]

    def _budget(self, test: LookTest) -> float:
        left = self.alpha * self.share(test.fraction) * ROUNDING - test.spent
        # Even with nothing left, a count that is all but impossible under the null should signal.
        return max(left, self.alpha * _CRUMB)

    def _first_signal(self, engine: Engine, mixture: Mixture, tests: list[LookTest]) -> FirstSignal:
        assert tests[0].earlier is not None
        highest = max(test.events for test in tests)
        return engine.first_signal(tests[0].earlier, mixture, self._budget(tests[0]), highest)

    def _p(self, test: LookTest, first: FirstSignal) -> float:
        """The alpha that a boundary at the observed count would have spent, over the share."""
        if test.process.score(test.look, test.events) == 0:
            return 1.0
        return min((test.spent + first.chance(test.events)) / self.share(test.fraction), 1.0)

    def _decide_alike(
        self, engine: Engine, mixture: Mixture, tests: list[LookTest]
    ) -> list[Decision]:
        """Tests that differ only in their counts."""
        process, look, spent = tests[0].process, tests[0].look, tests[0].spent
        share, budget = self.share(tests[0].fraction), self._budget(tests[0])
        first, most = self._first_signal(engine, mixture, tests), process.most[look]
        lowest = first.lowest_bound(process.statistic.first_above(look, 0.0), budget)
        bound, highest_quiet = lowest if lowest <= most else math.inf, min(lowest - 1, most)
        cv = process.score(look, highest_quiet) if math.isfinite(highest_quiet) else math.inf
        decisions = []
        for test in tests:
            p = agreeing_p(self._p(test, first), test.events >= bound, self.alpha)
            error = engine.standard_error(max(p * share - spent, 0)) / share
            decisions.append(Decision(bound, cv, p, error, engine.standard_error(budget) / share))
        return decisions
