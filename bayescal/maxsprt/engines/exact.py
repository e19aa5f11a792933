"""The exact engine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._support import Floats, InputError
from ...likelihoods import Mixture
from ..designs.continuous import ContinuousProcess, UntilEvents
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..designs.rescored import RescoredProcess
from ..designs.scored_walk import ScoredWalk
from ..designs.walk import Corridor, Walk
from .crossings import MAX_EXACT_EXPECTED, Crossings, ExactFirstSignal, affordable
from .engine import ROUNDING, Case, Cut, FirstSignal, Quiet
from .exact_continuous import ExactContinuous
from .exact_corridor import ExactCorridor, exit_curve
from .exact_counts import ExactCounts
from .exact_rescored import ExactRescored

_FEW_SCORES = 4
_Solver = ExactCounts | ExactContinuous | ExactCorridor
_SOLVERS: dict[type[Process], Any] = {
    CountProcess: ExactCounts,
    RescoredProcess: ExactRescored,
    ContinuousProcess: ExactContinuous,
    UntilEvents: ExactContinuous,
    ScoredWalk: ExactCorridor,
}


def has_exact(process: Process) -> bool:
    return type(process) in _SOLVERS or isinstance(process, Walk)


def _solver(process: Process, mixture: Mixture) -> _Solver:
    if not has_exact(process):
        raise InputError('This design has no exact method: use method="monte_carlo".')
    if isinstance(process, CountProcess) and not affordable(process, process.looks - 1):
        raise _too_large(process)
    return _SOLVERS[type(process)](process, mixture)


def _too_large(process: CountProcess) -> InputError:
    return InputError(
        f"The exact method is limited to {MAX_EXACT_EXPECTED:,.0f} expected events, and this "
        f'design has {process.expected.max():,.0f}: use method="monte_carlo".'
    )


def _tails(solver: _Solver, scores: Floats) -> Floats:
    listed = scores.tolist()
    tails = {x: solver.exceeds(math.nextafter(x, 0)) if x > 0 else 1.0 for x in set(listed)}
    return np.array([tails[x] for x in listed], dtype=float)


def _no_error(cut: float) -> tuple[float, float]:
    return cut, cut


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
            found.append(Cut(value, attained, _tails(solver, scores), partial(_no_error, value)))
        return found

    def tails(self, process: Process, case: Case, alpha: float) -> Floats:
        return _tails(_solver(process, case.mixture), case.scores)

    def crosses(self, process: Process, case: Case, alpha: float) -> list[bool]:
        solver, scores = _solver(process, case.mixture), case.scores.tolist()
        if len(scores) > _FEW_SCORES or isinstance(solver, ExactContinuous):
            return (case.scores > solver.cut(alpha * ROUNDING)[0]).tolist()
        return [x > 0 and solver.within(math.nextafter(x, 0), alpha * ROUNDING) for x in scores]

    def first_signal(
        self, earlier: Crossings, mixture: Mixture, budget: float, highest: float
    ) -> FirstSignal:
        if earlier.window is None:
            raise _too_large(earlier.process)
        return ExactFirstSignal(earlier, mixture)

    def still_going(
        self, walk: Walk, earlier: Corridor, state: Quiet, mixture: Mixture, highest: float
    ) -> Quiet:
        return state

    def stopping(
        self, process: Process, mixture: Mixture, boundary: Floats | Corridor | float
    ) -> tuple[float, float]:
        if isinstance(boundary, Corridor):
            assert isinstance(process, Walk)
            curve = exit_curve(process, boundary, mixture)
            return curve[-1], float(curve[:-1] @ np.diff(process.sizes))
        solver = _solver(process, mixture)
        assert not isinstance(solver, ExactCorridor)
        return solver.stopping(boundary)


EXACT = Exact()
