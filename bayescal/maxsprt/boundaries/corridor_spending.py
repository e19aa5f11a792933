"""Alpha spending for a walk. Each side that is tested has its own part of alpha."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import ClassVar, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import optimize

from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.poisson import poisson_process
from ..designs.process import Process
from ..designs.walk import DOWN, UP, Corridor, CountWalk, Walk
from ..engines.engine import SMALLEST_CHANCE, Engine, Quiet
from ..engines.passed import first_exit, further, passed
from .boundary import (
    TOO_EARLY,
    Batch,
    Decision,
    LookTest,
    Solution,
    WalkTest,
    agreeing_p,
    corridor_cv,
    shown_cv,
)
from .spending import FEWEST_PATHS, Allowance, budget_of

_NEARLY_NORMAL, _LARGE = 400, 2000
"""Expected events of the count whose optimal spending serves for a walk's."""
_FURTHEST = 1e7
_T = TypeVar("_T")


@dataclass(frozen=True)
class CorridorSpending:
    alpha: float
    allowance_at: Callable[[float], Allowance]
    """For one side's alpha."""
    first_test: int
    in_turn: ClassVar[bool] = True
    _kept: WeakKeyDictionary = field(default_factory=WeakKeyDictionary, compare=False)

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        assert isinstance(process, Walk)
        corridor, spent = Corridor.open(process.looks), np.zeros(2)
        state = passed(process, corridor.until(0))
        for look, size in enumerate(process.sizes.tolist()):
            state = further(state, earlier := corridor.until(look))
            so_far = spent[0], spent[1]
            test = WalkTest(process, look, 0.0, 0.0, size / planned_size, earlier, state, so_far)
            decision = self._decide(engine, mixture, test)
            corridor.low[look], corridor.high[look] = decision.low, decision.events_to_signal
            spent += [first_exit(state, mixture, s, corridor.on(s)[look]) for s in (UP, DOWN)]
        return Solution(corridor_cv(process, corridor), spent.sum(), None, corridor=corridor)

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        return [[self._decide(engine, mixture, t) for t in tests] for mixture, tests in batches]

    def p_value(self, engine: Engine, test: WalkTest, mixture: Mixture) -> float:
        return self._decide(engine, mixture, test).p

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        return [decision.p <= self.alpha for decision in self.decide(engine, [batch])[0]]

    def _decide(self, engine: Engine, mixture: Mixture, test: WalkTest) -> Decision:
        walk = test.process
        if walk.numbers[test.look] < self.first_test:
            return TOO_EARLY
        assert test.earlier is not None
        assert test.state is not None
        shares = {side: self._share(test, side, mixture) for side in walk.sides}
        budgets = {s: budget_of(self.alpha * shares[s], test.spent_on(s)) for s in walk.sides}
        quiet: Quiet = test.state
        rarest = min(budgets.values())
        simulated = (engine.simulations or 0) * rarest >= FEWEST_PATHS
        simulated &= not self.allowance_at(self.alpha / len(walk.sides)).exact
        if simulated:
            distance = 1 + math.sqrt(-4 * math.log(rarest)) if UP in walk.sides else 1
            highest = max(walk.beyond(mixture, distance)[test.look] + 20, test.most)
            quiet = engine.still_going(walk, test.earlier, quiet, mixture, highest)
        bounds, p = {UP: math.inf, DOWN: -math.inf}, {}
        for side in walk.sides:
            chance = cache(partial(first_exit, quiet, mixture, side))
            bounds[side] = _nearest_bound(test, side, mixture, chance, budgets[side])
            too_few = walk.whole and side == UP and test.least < max(walk.min_events, 1)
            now = 1.0 if too_few else chance(test.value(side))
            p[side] = min((test.spent_on(side) + now) / shares[side], 1.0)
        side, low, high = min(p, key=p.__getitem__), bounds[DOWN], bounds[UP]
        chances = max(p[side] * shares[side] - test.spent_on(side), 0), budgets[side]
        errors = [simulated * engine.standard_error(each) / shares[side] for each in chances]
        agreed = agreeing_p(p[side], test.least >= high or test.most <= low, self.alpha)
        return Decision(high, shown_cv(test, low, high), agreed, errors[0], errors[1], low=low)

    def _share(self, test: WalkTest, side: int, mixture: Mixture) -> float:
        """Of the whole alpha. Functions that depend on a design take that of a rising count."""
        sides = len(test.process.sides)
        allowance = self.allowance_at(self.alpha / sides)
        counts = self._keep(
            test.process, side, lambda: _rising(test.process, side, allowance.exact)
        )
        if (scale := counts.stand_in_scale) is not None:
            mixture = self._keep(mixture, scale, partial(mixture.scaled, scale))
        share = allowance.share(LookTest(counts, test.look, 0.0, test.fraction), mixture)
        return min(max(share, SMALLEST_CHANCE / self.alpha), 1.0) / sides

    def _keep(self, owner: object, key: float, make: Callable[[], _T]) -> _T:
        """The same object each time, since an allowance keeps its work by identity."""
        kept = self._kept.setdefault(owner, {})
        return kept[key] if key in kept else kept.setdefault(key, make())


def _rising(walk: Walk, side: int, smoothed: bool) -> CountProcess:
    """A count whose increase is as hard to tell as this side of the walk."""
    if isinstance(walk, CountWalk) and side == UP:
        return walk.counts
    information = np.maximum.accumulate(walk.information)
    final = information[-1]
    events = min(max(final, _NEARLY_NORMAL), _LARGE) if smoothed else final
    scale = side * min(math.sqrt(final / events), 1.0)
    counts = poisson_process(information * (events / final), 1)
    return replace(counts, numbers=walk.numbers, stand_in_scale=scale, null_ratio=walk.null_ratio)


def _nearest_bound(
    test: WalkTest, side: int, mixture: Mixture, chance: Callable[[float], float], budget: float
) -> float:
    """The bound closest to the null whose chance is within budget. Infinite if there is none."""
    walk = test.process
    near, far = walk.beyond(mixture, -side * 8)[test.look], walk.beyond(mixture, 0)[test.look]
    end, step = side * math.inf, max(abs(walk.beyond(mixture, side)[test.look] - far), 1.0)
    if isinstance(walk, CountWalk):
        most = walk.counts.most[test.look]
        end = most + 1 if side == UP else -1.0
        near = max(walk.min_events, 1) - 1.0 if side == UP else min(max(near, 1.0), most)
    far = side * min(max(side * far, side * near + 1), side * end)
    for _ in range(int(math.log2(_FURTHEST))):
        if far == end or chance(far) <= budget:
            break
        near, far, step = far, side * min(side * far + step, side * end), 2 * step
    else:
        return side * math.inf
    if not walk.whole:
        if chance(near) <= budget:
            return near
        root = optimize.brentq(lambda z: np.cbrt(chance(z)) - np.cbrt(budget), near, far, xtol=1e-7)
        return root + side * 2e-7
    while side * (far - near) > 1:
        middle = (near + far) // 2
        near, far = (near, middle) if chance(middle) <= budget else (middle, far)
    return side * math.inf if far == end else far
