"""A later first test, for a boundary that is solved over the whole plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._support import Floats
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..engines.engine import Engine
from .boundary import TOO_EARLY, Batch, Boundary, Decision, LookTest, Solution


@dataclass(frozen=True)
class Delayed:
    """Looks that are not tested are as good as merged into the first that is."""

    boundary: Boundary
    first_test: int
    in_turn: ClassVar[bool] = False

    @property
    def alpha(self) -> float:
        return self.boundary.alpha

    def solve(
        self, engine: Engine, process: Process, mixture: Mixture, planned_size: float
    ) -> Solution:
        if not isinstance(process, CountProcess):  # It has no boundary in events to pad.
            return self.boundary.solve(engine, process, mixture, planned_size)
        found = self.boundary.solve(engine, process.delayed(self.first_test), mixture, planned_size)

        def padded(values: Floats) -> Floats:
            return np.concatenate((np.full(process.looks - values.size, np.inf), values))

        assert found.events_to_signal is not None
        cv = padded(found.cv) if isinstance(found.cv, np.ndarray) else found.cv
        return replace(found, cv=cv, events_to_signal=padded(found.events_to_signal))

    def decide(self, engine: Engine, batches: Sequence[Batch]) -> list[list[Decision]]:
        due = self._due(batches)
        decided = self.boundary.decide(engine, due) if due else []
        made = (each for some in decided for each in some)
        return [[next(made) if self._is_due(t) else TOO_EARLY for t in b.tests] for b in batches]

    def p_value(self, engine: Engine, test: LookTest, mixture: Mixture) -> float:
        due = self._due([Batch(mixture, [test])])
        return self.boundary.p_value(engine, due[0].tests[0], mixture) if due else 1.0

    def signals(self, engine: Engine, batch: Batch) -> list[bool]:
        made = (each for due in self._due([batch]) for each in self.boundary.signals(engine, due))
        return [self._is_due(test) and next(made) for test in batch.tests]

    def _is_due(self, test: LookTest) -> bool:
        return bool(test.process.numbers[test.look] >= self.first_test)

    def _due(self, batches: Sequence[Batch]) -> list[Batch]:
        """The tests that are made, as looks of the delayed process."""
        whole = batches[0].tests[0].process
        process, skipped = whole.delayed(self.first_test), whole.looks_before(self.first_test)
        due = []
        for mixture, tests in batches:
            moved = (test._replace(process=process, look=test.look - skipped) for test in tests)
            if made := [test for test in moved if test.look >= 0]:
                due.append(Batch(mixture, made))
        return due
