"""Alpha spending (Lan and DeMets 1983): a boundary that follows the accrual that really happens.

Each side that is tested has its own part of alpha.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple, Protocol, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ...likelihoods import Mixture
from ..designs.counts import CountProcess, is_rising_count
from ..designs.poisson import poisson_process
from ..designs.process import DOWN, UP, ContinuationRegion, Process, StatisticProcess
from ..engines.base import ROUNDING, SMALLEST_CHANCE, Engine, FirstSignal
from ..engines.choice import alpha_spent_by
from ..engines.exact.engine import EXACT
from ..engines.exact.states import crossing_state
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

_CRUMB = 1e-9
_FEWEST_PATHS = 10
_NEARLY_NORMAL, _LARGE = 400, 2000
"""Expected events of the count whose optimal spending serves for a decrease or an estimate."""
_T = TypeVar("_T")


class SpendingFunction(Protocol):
    @property
    def exact(self) -> bool:
        """Its shares are the chances of particular counts, which simulation would just miss."""

    def share(self, process: CountProcess, look: int, fraction: float, mixture: Mixture) -> float:
        """The share of alpha that may be spent by a look at this fraction of the planned size."""


class _Look(NamedTuple):
    """One look's boundary, and what it was solved with."""

    low: float
    high: float
    engine: Engine
    first: FirstSignal
    shares: dict[int, float]
    """By side: the share of alpha that may have been spent by now."""


@dataclass(frozen=True)
class Spending:
    """A look may spend what is allowed by now, less what the earlier looks did spend."""

    alpha: float
    function_at: Callable[[float], SpendingFunction]
    """The spending function for one side's alpha."""
    first_test: int = 1
    depends_on_history: ClassVar[bool] = True
    _kept: WeakKeyDictionary = field(default_factory=WeakKeyDictionary, compare=False)

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        process = statistic_process(process, "Alpha spending")
        region, up, down = ContinuationRegion.open(process.looks), 0.0, 0.0
        earlier = crossing_state(process, simulated=bool(engine.simulations))
        for look, size in enumerate(process.sizes.tolist()):
            earlier = earlier.through(region.until(look))
            test = LookTest(process, look, 0.0, 0.0, size / planned_size, earlier, (up, down))
            if test.is_due(self.first_test):
                found = self._look(engine, mixture, test, 0.0)
                region.low[look], region.high[look] = found.low, found.high
                up += alpha_spent_by(engine, earlier, mixture, UP, found.high)
                down += alpha_spent_by(engine, earlier, mixture, DOWN, found.low)
        return Solution(region_cv(process, region, self.first_test), up + down, region)

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        decided = []
        for mixture, tests in batches:
            alike = defaultdict(list)
            for test in tests:
                alike[test.earlier, test.spent, test.fraction, _reach(engine, test)].append(test)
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
        """Tests that differ only in their values, and so have one boundary."""
        if not tests[0].is_due(self.first_test):
            return [TOO_EARLY] * len(tests)
        highest = max(test.most for test in tests)
        low, high, engine, first, shares = self._look(engine, mixture, tests[0], highest)
        decisions = []
        for test in tests:
            by_side = {side: _p(test, side, first, share) for side, share in shares.items()}
            side = min(by_side, key=by_side.__getitem__)
            share, spent = shares[side], test.spent_on(side)
            p = agreeing_p(by_side[side], test.signals(low, high), self.alpha)
            error = engine.standard_error(max(p * share - spent, 0)) / share
            alpha_error = engine.standard_error(_budget(self.alpha * share, spent)) / share
            decisions.append(Decision(low, high, test.cv(low, high), p, error, alpha_error))
        return decisions

    def _look(self, engine: Engine, mixture: Mixture, test: LookTest, highest: float) -> _Look:
        """The boundary of a test that is due. Its chances are good for values up to ``highest``."""
        assert test.earlier is not None
        function = self.function_at(self.alpha / len(test.process.sides))
        shares, budgets = {}, {}
        for side in test.process.sides:
            shares[side] = self._share(function, test, side, mixture)
            budgets[side] = _budget(self.alpha * shares[side], test.spent_on(side))
        rarest = min(budgets.values())
        unresolved = (engine.simulations or math.inf) * rarest < _FEWEST_PATHS
        if function.exact or (unresolved and test.earlier.is_exact()):
            engine = EXACT
        first = engine.first_signal(test.earlier, mixture, rarest, highest)
        low = first.bound(DOWN, budgets[DOWN]) if DOWN in budgets else -math.inf
        high = first.bound(UP, budgets[UP]) if UP in budgets else math.inf
        return _Look(low, high, engine, first, shares)

    def _share(
        self, function: SpendingFunction, test: LookTest, side: int, mixture: Mixture
    ) -> float:
        """The share of the whole alpha that this side may have spent by now.

        The functions that depend on a design are defined for a rising count. A decrease or an
        estimate takes that of a count which is as hard to tell from the null.
        """
        process = counts = test.process
        if side == DOWN or not isinstance(counts, CountProcess):
            counts = self._keep(process, side, partial(_as_rising, process, side, function.exact))
            mixture = self._keep(mixture, counts.unit, partial(mixture.scaled, counts.unit))
        share = function.share(counts, test.look, test.fraction, mixture)
        return min(max(share, SMALLEST_CHANCE / self.alpha), 1.0) / len(process.sides)

    def _keep(self, owner: object, key: float, make: Callable[[], _T]) -> _T:
        """The same object each time, since a spending function keeps its work by identity."""
        kept = self._kept.setdefault(owner, {})
        return kept[key] if key in kept else kept.setdefault(key, make())


def _as_rising(process: StatisticProcess, side: int, smoothed: bool) -> CountProcess:
    """A Poisson count with the information of this process, and its scale turned to this side."""
    information = np.maximum.accumulate(process.information)
    final = information[-1]
    events = min(max(final, _NEARLY_NORMAL), _LARGE) if smoothed else final
    scale = side * min(math.sqrt(final / events), 1.0)
    counts = poisson_process(information * (events / final), 1)
    return replace(counts, numbers=process.numbers, scale=scale, null_ratio=process.null_ratio)


def _reach(engine: Engine, test: LookTest) -> float:
    """What else tests must share to be decided together, so that none moves another's boundary.

    Single simulated paths are followed as high as the observed value.
    """
    return test.most if engine.simulations and not is_rising_count(test.process) else 0.0


def _budget(allowed: float, spent: float) -> float:
    """Even with nothing left, a count that is all but impossible under the null should signal."""
    return max(allowed * ROUNDING - spent, allowed * _CRUMB, SMALLEST_CHANCE)


def _p(test: LookTest, side: int, first: FirstSignal, share: float) -> float:
    """The alpha that a bound at the observed value would have spent, over the share allowed."""
    if side == UP and test.process.whole and test.least < test.process.fewest:
        return 1.0
    return min((test.spent_on(side) + first.chance(side, test.value(side))) / share, 1.0)
