"""The alpha that each look spends, given the boundaries that came before it."""

import math

import numpy as np

from .._support import Floats
from ..likelihoods import Mixture
from ..maxsprt import Corridor, Crossings, Engine, LookTest, WalkTest, alpha_spent_by
from .evidence import Evidence
from .record import Record
from .stand_in import carried_bound


class Ledger:
    """Outcomes with one plan and the same boundaries share their work."""

    def __init__(self, evidence: Evidence, record: Record, engine: Engine) -> None:
        self._evidence, self._record, self._engine = evidence, record, engine
        self._latest: dict[int, Crossings] = {}
        self._shared: dict[tuple, Crossings] = {}
        self._spends: dict[tuple, float] = {}

    def test(self, outcome: int, look: int) -> LookTest:
        """The evidence's test, with what the earlier looks left."""
        test = self._evidence.count_test(outcome, look)
        earlier = self._earlier(outcome, test, self.bounds(outcome, look, test))
        return LookTest(
            test.process, test.look, test.events, test.fraction, earlier, self._spent(outcome, look)
        )

    def enter(self, outcome: int, look: int, mixture: Mixture) -> None:
        """Record what a decided look spent: P(the first signal comes now), under its own bias."""
        test = self._evidence.count_test(outcome, look)
        bounds = self.bounds(outcome, look, test)
        mixture = self._evidence.bias_on_scale(outcome, look, mixture)
        key = self._earlier(outcome, test, bounds), mixture, bounds[test.look]
        if key not in self._spends:
            self._spends[key] = alpha_spent_by(self._engine, *key)
        self._record.alpha_spent[outcome, look] = self._spent(outcome, look) + self._spends[key]

    def turn_page(self) -> None:
        """Let go of what only the looks so far could share."""
        self._shared.clear()
        self._spends.clear()

    def bounds(self, outcome: int, look: int, test: LookTest) -> list[float]:
        """The recorded boundaries as far as this look, in events of its test's process.

        Counts and stand-ins are not on one lattice, so each takes the other's looks as never
        crossed. That can only overstate the chance that a signal is the first.
        """
        at, record = (outcome, self._evidence.plans.looks[outcome][: test.look + 1]), self._record
        events, cuts = record.events_to_signal[at].tolist(), record.estimate_to_signal[at].tolist()
        if (stand_in := self._evidence.stand_in(outcome, look)) is None:
            return [
                k if k > 0 and math.isnan(cut) else math.inf
                for k, cut in zip(events, cuts, strict=True)
            ]
        bounds, margin = [math.inf] * len(cuts), self._evidence.margin(outcome)
        for place, (then, cut) in enumerate(zip(at[1].tolist(), cuts, strict=True)):
            if math.isfinite(cut) and (own := self._evidence.stand_in(outcome, then)):
                bounds[place] = carried_bound(own, cut - margin, stand_in, test.process, place)
        return bounds

    def walk_test(self, outcome: int, look: int) -> WalkTest:
        """With the earlier boundaries as a corridor, but without their ``state``."""
        test = self._evidence.count_test(outcome, look)
        high = np.array(self.bounds(outcome, look, test)[: test.look])
        earlier = Corridor(np.full(high.size, -np.inf), high)
        spent = self._spent(outcome, look), 0.0
        return self._evidence.walk_test(outcome, look)._replace(earlier=earlier, spent=spent)

    def _earlier(self, outcome: int, test: LookTest, bounds: list[float]) -> Crossings:
        key = test.process, *bounds[: test.look]
        if (earlier := self._shared.get(key)) is None:
            earlier = self._latest.get(outcome)
            if earlier is None or earlier.process is not test.process or earlier.look > test.look:
                earlier = Crossings.of(test.process, simulated=bool(self._engine.simulations))
            earlier = self._shared.setdefault(key, earlier.then(bounds[earlier.look : test.look]))
        self._latest[outcome] = earlier
        return earlier

    def _spent(self, outcome: int, look: int) -> float:
        return last_recorded(self._record.alpha_spent[outcome, :look])


def last_recorded(spent: Floats) -> float:
    return next((each for each in reversed(spent.tolist()) if not math.isnan(each)), 0.0)
