"""`Exact`: the exact engine's answers, from the search or the recursion that suits a process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...._support import Floats, InputError
from ....likelihoods import Mixture
from ...designs.continuous import ContinuousProcess, UntilEvents
from ...designs.counts import CountProcess, is_rising_count
from ...designs.process import ContinuationRegion, Process, StatisticProcess
from ...designs.scored import RescoredProcess, ScoredProcess
from ..base import ROUNDING, Case, CrossingState, Cut, FirstSignal
from .cuts import ExactContinuous, ExactCounts, ExactRegion, ExactRescored
from .states import region_curve
from .upper import affordable, too_large

_FEW_SCORES = 4
_Solver = ExactCounts | ExactContinuous | ExactRegion
_SOLVERS: dict[type[Process], Any] = {
    CountProcess: ExactCounts,
    RescoredProcess: ExactRescored,
    ContinuousProcess: ExactContinuous,
    UntilEvents: ExactContinuous,
    ScoredProcess: ExactRegion,
}


def has_exact(process: Process) -> bool:
    return type(process) in _SOLVERS or isinstance(process, StatisticProcess)


def _solver(process: Process, mixture: Mixture) -> _Solver:
    if not has_exact(process):
        raise InputError('This design has no exact method: use method="monte_carlo".')
    if isinstance(process, CountProcess) and not affordable(process, process.looks - 1):
        raise too_large(process)
    return _SOLVERS[type(process)](process, mixture)


def _tails(solver: _Solver, scores: Floats) -> Floats:
    listed = scores.tolist()
    tails = {x: solver.exceeds(math.nextafter(x, 0)) if x > 0 else 1.0 for x in set(listed)}
    return np.array([tails[x] for x in listed], dtype=float)


@dataclass(frozen=True)
class Exact:
    simulations: None = None

    def attributes(self) -> dict[str, object]:
        return {"method": "exact"}

    def standard_error(self, chance: float) -> float:
        return 0.0

    def cuts(self, process: Process, cases: Sequence[Case], alpha: float) -> list[Cut]:
        found = []
        for mixture, scores in cases:
            solver = _solver(process, mixture)
            value, attained = solver.cut(alpha * ROUNDING)
            found.append(Cut(value, attained, _tails(solver, scores)))
        return found

    def tails(self, process: Process, case: Case, alpha: float) -> Floats:
        return _tails(_solver(process, case.mixture), case.scores)

    def crosses(self, process: Process, case: Case, alpha: float) -> list[bool]:
        solver, scores = _solver(process, case.mixture), case.scores.tolist()
        if len(scores) > _FEW_SCORES or isinstance(solver, ExactContinuous):
            return (case.scores > solver.cut(alpha * ROUNDING)[0]).tolist()
        return [x > 0 and solver.within(math.nextafter(x, 0), alpha * ROUNDING) for x in scores]

    def first_signal(
        self, earlier: CrossingState, mixture: Mixture, budget: float, highest: float
    ) -> FirstSignal:
        return earlier.first_signal(mixture)

    def stopping(
        self, process: Process, mixture: Mixture, boundary: ContinuationRegion | Floats | float
    ) -> tuple[float, float]:
        if not isinstance(boundary, ContinuationRegion):
            return cast(ExactContinuous, _solver(process, mixture)).stopping(boundary)
        if is_rising_count(process):
            return cast(ExactCounts, _solver(process, mixture)).stopping(boundary.high)
        curve = region_curve(cast(StatisticProcess, process), boundary, mixture)
        return curve[-1], float(curve[:-1] @ np.diff(process.sizes))


EXACT = Exact()
