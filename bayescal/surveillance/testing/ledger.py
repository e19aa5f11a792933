"""`Ledger`: the alpha that each look spends on each side, given the boundaries before it."""

import math

from ..._support import Floats
from ...likelihoods import Mixture
from ...maxsprt import (
    DOWN,
    UP,
    ContinuationRegion,
    CrossingState,
    Engine,
    LookTest,
    alpha_spent_by,
    crossing_state,
)
from .evidence import Evidence
from .record import Record


class Ledger:
    """Outcomes with one plan and the same boundaries share their work."""

    def __init__(self, evidence: Evidence, record: Record, engine: Engine) -> None:
        self._evidence, self._record, self._engine = evidence, record, engine
        self._tests_down = DOWN in evidence.hypothesis.sides
        self._latest: dict[int, CrossingState] = {}
        self._shared: dict[tuple, CrossingState] = {}
        self._spends: dict[tuple, float] = {}

    def test(self, outcome: int, look: int) -> LookTest:
        """The evidence's test, with what the earlier looks left."""
        test = self._evidence.test(outcome, look)
        earlier = self._state(outcome, test, self.region(outcome, look, test))
        return test._replace(earlier=earlier, spent=self.spent(outcome, look))

    def region(self, outcome: int, look: int, test: LookTest) -> ContinuationRegion:
        """The recorded boundaries as far as this look's own, in the values of its test."""
        return self._evidence.region(self._record, outcome, look, test)

    def spent(self, outcome: int, look: int) -> tuple[float, float]:
        """The alpha that the looks before this one spent on an increase, and on a decrease."""
        both = _last(self._record.alpha_spent[outcome, :look])
        down = _last(self._record.alpha_spent_decrease[outcome, :look]) if self._tests_down else 0.0
        return both - down, down

    def enter(self, outcome: int, look: int, mixture: Mixture) -> None:
        """Record what a decided look spent: P(the first signal comes now), under its own bias."""
        test = self._evidence.test(outcome, look)
        region, (up, down) = self.region(outcome, look, test), self.spent(outcome, look)
        earlier = self._state(outcome, test, region)
        mixture = self._evidence.bias_on_scale(outcome, look, mixture)
        up += self._spend(earlier, mixture, UP, region.high.item(-1))
        if self._tests_down:
            down += self._spend(earlier, mixture, DOWN, region.low.item(-1))
        self._record.alpha_spent[outcome, look] = up + down
        self._record.alpha_spent_decrease[outcome, look] = down

    def clear_cache(self) -> None:
        """Let go of what only the looks so far could share."""
        self._shared.clear()
        self._spends.clear()

    def _spend(self, earlier: CrossingState, mixture: Mixture, side: int, bound: float) -> float:
        if (key := (earlier, mixture, side, bound)) not in self._spends:
            self._spends[key] = alpha_spent_by(self._engine, *key)
        return self._spends[key]

    def _state(self, outcome: int, test: LookTest, region: ContinuationRegion) -> CrossingState:
        """After the looks before this test. It goes on from the outcome's last, where it can."""
        key = test.process, region.low[:-1].tobytes(), region.high[:-1].tobytes()
        if (state := self._shared.get(key)) is None:
            state = self._latest.get(outcome)
            if state is None or state.process is not test.process or state.look > test.look:
                state = crossing_state(test.process, simulated=bool(self._engine.simulations))
            state = self._shared.setdefault(key, state.through(region.until(test.look)))
        self._latest[outcome] = state
        return state


def _last(spent: Floats) -> float:
    return next((each for each in reversed(spent.tolist()) if not math.isnan(each)), 0.0)
