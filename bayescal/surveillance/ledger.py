"""The alpha that each look spends, given the boundaries that came before it."""

import math

import numpy as np

from .._support.arrays import Floats
from ..likelihoods import Mixture
from ..maxsprt import Crossings, Engine, LookTest
from ..maxsprt.boundaries.boundary import alpha_spent_by
from .evidence import Evidence
from .record import Record


class Ledger:
    """Outcomes with one plan and the same boundaries share their work."""

    def __init__(self, evidence: Evidence, record: Record, engine: Engine) -> None:
        self._evidence, self._record, self._engine = evidence, record, engine
        self._latest: dict[int, Crossings] = {}
        self._shared: dict[tuple, Crossings] = {}
        self._spends: dict[tuple, float] = {}

    def test(self, outcome: int, look: int) -> LookTest:
        """The evidence's test, with what the earlier looks left."""
        test = self._evidence.test(outcome, look)
        bounds = self.bounds(outcome, look, test)[: test.look]
        key = test.process, bounds.tobytes()
        if (earlier := self._shared.get(key)) is None:
            earlier = self._latest.get(outcome)
            if earlier is None or earlier.process is not test.process or earlier.look > test.look:
                earlier = Crossings.of(test.process, bounds[:0])
            earlier = self._shared.setdefault(key, earlier.then(bounds[earlier.look :]))
        self._latest[outcome] = earlier
        spent = np.fmax.reduce(self._record.alpha_spent[outcome, :look], initial=0.0)
        return test._replace(earlier=earlier, spent=float(spent))

    def enter(self, outcome: int, look: int, mixture: Mixture) -> None:
        """Record what a decided look spent: P(the first signal comes now), under its own bias."""
        test = self.test(outcome, look)
        assert test.earlier is not None
        bound = self.bounds(outcome, look, test)[test.look]
        key = test.earlier, self._evidence.bias_on_scale(outcome, look, mixture), bound
        if key not in self._spends:
            self._spends[key] = alpha_spent_by(self._engine, *key)
        self._record.alpha_spent[outcome, look] = test.spent + self._spends[key]

    def turn_page(self) -> None:
        """Let go of what only the looks so far could share."""
        self._shared.clear()
        self._spends.clear()

    def bounds(self, outcome: int, look: int, test: LookTest) -> Floats:
        """The recorded boundaries, in events of this test's process.

        Counts and stand-ins are not on one lattice, so each takes the other's looks as never
        crossed. That can only overstate the chance that a signal is the first.
        """
        looks, record = self._evidence.plans.exists[outcome], self._record
        cuts = record.estimate_to_signal[outcome, looks]
        if (stand_in := self._evidence.stand_in(outcome, look)) is None:
            bounds = np.where(np.isnan(cuts), record.events_to_signal[outcome, looks], np.nan)
        else:
            bounds = np.floor(test.process.sizes * np.exp(stand_in.scale * cuts)) + 1
        return np.where(np.isnan(bounds), math.inf, bounds)
