"""As `ledger`, for walks: the alpha that each look spends on each side."""

import numpy as np

from ..likelihoods import Mixture
from ..maxsprt import DOWN, UP, Corridor, Passed, Walk, WalkTest, first_exit, further, passed
from .evidence import Evidence
from .ledger import last_recorded
from .record import Record


class CorridorLedger:
    def __init__(self, evidence: Evidence, record: Record) -> None:
        self._evidence, self._record = evidence, record
        self._latest: dict[int, tuple[Walk, Passed]] = {}

    def test(self, outcome: int, look: int) -> WalkTest:
        """The evidence's test, with what the earlier looks left."""
        test = self.walk_test(outcome, look)
        assert test.earlier is not None
        walk, state = self._latest.get(outcome, (None, None))
        if state is None or walk is not test.process or state.look > test.look:
            state = passed(test.process, Corridor.open(0))
        state = further(state, test.earlier)
        self._latest[outcome] = test.process, state
        return test._replace(state=state)

    def walk_test(self, outcome: int, look: int) -> WalkTest:
        """The same without the ``state``."""
        test, record = self._evidence.walk_test(outcome, look), self._record
        both, down = (
            last_recorded(spent[outcome, :look])
            for spent in (record.alpha_spent, record.alpha_spent_decrease)
        )
        earlier = self.corridor(outcome).until(test.look)
        return test._replace(earlier=earlier, spent=(both - down, down))

    def enter(self, outcome: int, look: int, mixture: Mixture) -> None:
        """Record what a decided look spent: P(the first signal comes now), under its own bias."""
        test, corridor = self.test(outcome, look), self.corridor(outcome)
        mixture = self._evidence.bias_on_scale(outcome, look, mixture)
        assert test.state is not None
        up, down = (
            test.spent_on(side)
            + first_exit(test.state, mixture, side, corridor.on(side)[test.look])
            for side in (UP, DOWN)
        )
        self._record.alpha_spent[outcome, look] = up + down
        self._record.alpha_spent_decrease[outcome, look] = down

    def turn_page(self) -> None:
        """Outcomes share nothing here."""

    def corridor(self, outcome: int) -> Corridor:
        """The recorded boundaries, in the walk's own values. It is open where there are none."""
        evidence, record = self._evidence, self._record
        at = outcome, evidence.plans.looks[outcome]
        low, high = record.events_to_signal_decrease[at], record.events_to_signal[at]
        if evidence.tested is not None:
            low, high = (
                (estimates[at] - evidence.margin(outcome)) / evidence.tested[at][:, 1]
                for estimates in (record.estimate_to_signal_decrease, record.estimate_to_signal)
            )
        return Corridor(
            np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        )
