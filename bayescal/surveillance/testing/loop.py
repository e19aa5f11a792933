"""The one loop that decides. Every surveillance and every study goes through it."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._support import Bools, Ints, interrupts_kept, thread_map, track
from ...bias import Calibrator, Calibrators, WeightedDraws
from ...likelihoods import NO_BIAS, Mixture
from ...maxsprt import DOWN, Batch, Boundary, Decision, Engine, LookTest, Process
from .evidence import Evidence
from .ledger import Ledger
from .record import Record

_FITS_IN_MEMORY = 5000  # Each can hold thousands of leave-one-out weights.
_CELLS_IN_MEMORY = 50_000
_BATCHES_PER_JOB = 64
Stage = Mapping[int, list[Calibrator]]
"""Some looks in order, each with the distributions of τ for its outcomes."""


class Detail(Enum):
    """How much of a `Record` is needed. Each takes longer than the one before."""

    FIRST_SIGNAL = auto()
    """Only ``signal``, and only as far as each outcome's first."""
    DECISIONS = auto()
    ALPHA_SPENT = auto()


class _Entry(NamedTuple):
    outcome: int
    look: int
    test: LookTest


_Job = list[tuple[Mixture, list[_Entry]]]


class Rule:
    """A boundary applied to some evidence, and the record of what it has decided."""

    def __init__(
        self,
        evidence: Evidence,
        boundary: Boundary,
        engine: Engine,
        detail: Detail,
        record: Record,
    ) -> None:
        self.evidence, self.boundary, self.engine = evidence, boundary, engine
        self.record = record
        self.ledger = Ledger(evidence, self.record, engine)
        self.look_by_look = boundary.depends_on_history or detail is Detail.FIRST_SIGNAL
        self._detail, self._testable = detail, evidence.testable

    @property
    def undecided(self) -> Bools:
        """Where a censored count may be on either side of the boundary."""
        record, least, most = self.record, self.evidence.observed, self.evidence.observed_max
        may_be_low = np.isfinite(most) & (least <= record.events_to_signal_decrease)
        return ~record.signal & ((most >= record.events_to_signal) | may_be_low)

    def test(self, outcome: int, look: int) -> LookTest:
        return (self.ledger if self.boundary.depends_on_history else self.evidence).test(
            outcome, look
        )

    def apply(self, stage: Stage, progress: bool) -> None:
        self.ledger.clear_cache()
        wanted = self._testable
        if self._detail is Detail.FIRST_SIGNAL:
            wanted = wanted & ~self.record.signal.any(1, keepdims=True)
        cells = [
            (outcome, look, fit.mixture)
            for look, fits in stage.items()
            for fit in fits
            for outcome in fit.outcomes[wanted[fit.outcomes, look]].tolist()
        ]
        jobs = self._jobs(cells)
        if self._detail is Detail.FIRST_SIGNAL and not self.boundary.depends_on_history:
            for job in track(jobs, "Thresholds", len(jobs), progress):
                self._screen(job)
        else:
            thread_map(self._decide, jobs, "Thresholds", progress)
        if self._detail is Detail.ALPHA_SPENT or self.boundary.depends_on_history:
            for cell in cells:
                self.ledger.enter(*cell)

    def _jobs(self, cells: list[tuple[int, int, Mixture]]) -> list[_Job]:
        """Tests by process and then by bias, which is how they can share work."""
        grouped: dict[Process, dict[Mixture, list[_Entry]]] = defaultdict(dict)
        for outcome, look, mixture in cells:
            test = self.test(outcome, look)
            mixture = self.evidence.bias_on_scale(outcome, look, mixture)
            grouped[test.process].setdefault(mixture, []).append(_Entry(outcome, look, test))
        return [
            batches[start : start + _BATCHES_PER_JOB]
            for batches in (list(by_bias.items()) for by_bias in grouped.values())
            for start in range(0, len(batches), _BATCHES_PER_JOB)
        ]

    def _screen(self, job: _Job) -> None:
        for mixture, entries in job:
            signals = self.boundary.signals(self.engine, Batch(mixture, [e.test for e in entries]))
            for entry, signal in zip(entries, signals, strict=True):
                self.record.signal[entry.outcome, entry.look] = signal

    def _decide(self, job: _Job) -> None:
        batches = [Batch(mixture, [entry.test for entry in entries]) for mixture, entries in job]
        decided = self.boundary.decide(self.engine, batches)
        for (_, entries), decisions in zip(job, decided, strict=True):
            for entry, decision in zip(entries, decisions, strict=True):
                self._write(entry, decision)

    def _write(self, entry: _Entry, decision: Decision) -> None:
        record, evidence, at = self.record, self.evidence, (entry.outcome, entry.look)
        signal = entry.test.signals(decision.low, decision.high)
        evidence.write_boundary(record, *at, decision)
        cv, llr = evidence.cv_of(*at, decision), evidence.llr.item(at)
        # The LLR comes from the data's own sizes, which may have been rounded for the boundary.
        if DOWN in evidence.hypothesis.sides or not evidence.too_few(*at):
            cv = min(cv, math.nextafter(llr, -1)) if signal else max(cv, llr)
        record.cv[at], record.signal[at], record.futile[at] = cv, signal, decision.futile
        record.signal_decrease[at] = entry.test.most <= decision.low
        record.cannot_signal[at] = math.isinf(decision.low) and math.isinf(decision.high)
        record.p[at], record.p_error[at] = decision.p, decision.p_error
        record.alpha_error[at], record.cut[at] = decision.alpha_error, decision.cut


def decide(
    rules: Sequence[Rule],
    calibrators: Calibrators | None,
    *,
    among: Callable[[int, Calibrator], Ints] | None = None,
    then: Callable[[int, Calibrator], None] | None = None,
    progress: bool = False,
) -> None:
    """Apply rules that share their evidence, calibrated or not, to each look that has data.

    ``among(look, calibrator)`` may narrow a calibrator's outcomes to those worth testing.
    ``then(look, calibrator)`` is called once those outcomes are decided, perhaps on a thread.
    """
    has_data = np.isfinite(rules[0].evidence.llr)

    def fits_at(look: int) -> list[Calibrator]:
        outcomes = np.flatnonzero(has_data[:, look])
        if calibrators is None:
            fits = [Calibrator(outcomes, WeightedDraws.equal(0.0, 0.0), NO_BIAS, False)]
        else:
            fits = calibrators.at(look, outcomes)
        return [replace(fit, outcomes=among(look, fit)) for fit in fits] if among else fits

    def follow_up(decided: tuple[int, list[Calibrator]]) -> None:
        assert then is not None
        for fit in decided[1]:
            then(decided[0], fit)

    own_fits = np.zeros(len(has_data), bool) if calibrators is None else calibrators.have_their_own
    stages = _stages(has_data, own_fits, any(rule.look_by_look for rule in rules))
    alone = progress and len(stages) == 1
    with interrupts_kept():
        for looks in track(stages, "Testing looks", len(stages), progress and not alone):
            stage = dict(zip(looks, thread_map(fits_at, looks), strict=True))
            for rule in rules:
                rule.apply(stage, alone)
            if then is not None:
                thread_map(follow_up, stage.items(), "P-values", alone)


def _stages(has_data: Bools, own_fits: Bools, look_by_look: bool) -> list[list[int]]:
    """The looks with data, in sets that can be decided together, and so share work."""
    looks = np.flatnonzero(has_data.any(0))
    memory = np.maximum(
        has_data[own_fits].sum(0) / _FITS_IN_MEMORY, has_data.sum(0) / _CELLS_IN_MEMORY
    )
    stage = looks if look_by_look else np.cumsum(memory[looks]).astype(int)
    return [looks[stage == number].tolist() for number in np.unique(stage)]
