"""`Evidence`: what each (outcome, look) is judged by.

A statistic meets only its own null distribution. So evidence gives each cell's test in the values
of its own process, and turns boundaries between those values and the ones that a result shows.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._support import Bools, Floats
from ...data import CELL
from ...likelihoods import Mixture
from ...maxsprt import (
    ContinuationRegion,
    CountProcess,
    Decision,
    Hypothesis,
    LookTest,
    poisson_process,
)
from ..designs.plans import Plans
from .record import Record
from .stand_in import StandIn, carried_bound, shown_cv

COUNTS, POOLED, STAND_IN, ESTIMATE = "counts", "pooled counts", "stand-in", "estimate"
STAND_IN_NAMES = tuple(f"stand_in_{name}" for name in StandIn._fields)
TESTED_NAMES = ("tested_estimate", "tested_se")


@dataclass(frozen=True, eq=False)
class Evidence(ABC):
    """Arrays over (outcome, look)."""

    plans: Plans
    planned_size: Floats
    """Over outcome."""
    llr: Floats
    """Of what decides; missing where there are no data."""
    observed: Floats
    """A censored count is taken at its least, so that whatever signals would have in any case."""
    observed_max: Floats
    """Of censored counts alone."""
    decided_by: np.ndarray
    """`COUNTS`, `POOLED`, `STAND_IN` or `ESTIMATE`; "" where nothing can be tested."""
    wald_error: Floats
    """The standard error where the likelihood is normal."""
    hypothesis: Hypothesis

    @property
    def testable(self) -> Bools:
        return self.decided_by != ""

    def margin(self, outcome: int) -> float:
        """As a log ratio."""
        return math.log(self.plans.null_ratios[outcome])

    def too_few(self, outcome: int, look: int) -> bool:
        return bool(self.observed[outcome, look] < self.plans.min_events)

    def fraction(self, outcome: int, look: int) -> float:
        """Of the planned size."""
        return self.plans.sizes.item(outcome, look) / self.planned_size.item(outcome)

    @abstractmethod
    def test(self, outcome: int, look: int) -> LookTest:
        """Without what the earlier looks left, which the `Ledger` adds."""

    def bias_on_scale(self, outcome: int, look: int, mixture: Mixture) -> Mixture:
        """What moves the value in `test` under the null."""
        return mixture.with_rate_error(self.plans.historical_events.item(outcome))

    @abstractmethod
    def write_boundary(self, record: Record, outcome: int, look: int, decision: Decision) -> None:
        """Record a look's boundary, in events or as an estimate."""

    @abstractmethod
    def region(self, record: Record, outcome: int, look: int, test: LookTest) -> ContinuationRegion:
        """The recorded boundaries up to and including this look, in the values of its test."""

    @abstractmethod
    def cv_of(self, outcome: int, look: int, decision: Decision) -> float:
        """A decision's boundary on the scale of the cell's own LLR."""

    @abstractmethod
    def _own_variables(self) -> dict[str, Floats]: ...

    def variables(self) -> dict[str, tuple]:
        """What a result must hold for `recorded_evidence`, beside its counts and estimates."""
        arrays = {"llr": self.llr, "decided_by": self.decided_by, **self._own_variables()}
        by_outcome = {"planned_size": self.planned_size}
        if self.hypothesis.null_ratio != 1:
            by_outcome["null_ratio"] = self.plans.null_ratios
        return {name: (CELL, values) for name, values in arrays.items()} | {
            name: ("outcome", values) for name, values in by_outcome.items()
        }


@dataclass(frozen=True, eq=False)
class CountEvidence(Evidence):
    """Each cell is decided by its count, or by a stand-in for its adjusted estimate."""

    stand_ins: Floats
    """The fields of `StandIn`, on a last axis."""

    def stand_in(self, outcome: int, look: int) -> StandIn | None:
        fields = self.stand_ins[outcome, look].tolist()
        return None if math.isnan(fields[0]) else StandIn(*fields)

    @cached_property
    def _has_stand_ins(self) -> bool:
        return bool(np.isfinite(self.stand_ins).any())

    def test(self, outcome: int, look: int) -> LookTest:
        plans = self.plans
        place, fraction = plans.place.item(outcome, look), self.fraction(outcome, look)
        if (stand_in := self.stand_in(outcome, look)) is None:
            least, most = self.observed.item(outcome, look), self.observed_max.item(outcome, look)
            most = most if most > least else least
            return LookTest(plans.process(outcome, look), place, least, most, fraction)
        information = plans.information(outcome)[plans.exists[outcome]]
        process = poisson_process(information / information[place] * stand_in.expected, 1)
        numbers, ratio = plans.looks[outcome] + 1, plans.null_ratios.item(outcome)
        process = replace(process, numbers=numbers, scale=stand_in.scale, null_ratio=ratio)
        count = 0.0 if self.too_few(outcome, look) else stand_in.observed
        return LookTest(process, place, count, count, fraction)

    def bias_on_scale(self, outcome: int, look: int, mixture: Mixture) -> Mixture:
        if (stand_in := self.stand_in(outcome, look)) is not None:
            return mixture.scaled(stand_in.scale)
        return super().bias_on_scale(outcome, look, mixture)

    def write_boundary(self, record: Record, outcome: int, look: int, decision: Decision) -> None:
        at = outcome, look
        if (stand_in := self.stand_in(*at)) is None or math.isinf(decision.high):
            record.events_to_signal[at] = decision.high
            record.events_to_signal_decrease[at] = decision.low
            return
        estimate = stand_in.log_ratio(decision.high - 0.5)
        record.estimate_to_signal[at] = self.margin(outcome) + estimate
        record.events_to_signal[at] = self.plans.min_events if self.too_few(*at) else math.nan

    def region(self, record: Record, outcome: int, look: int, test: LookTest) -> ContinuationRegion:
        """Counts and stand-ins are not on one lattice, so each takes the other's looks as never
        crossed. That can only overstate the chance that a signal is the first."""
        looks = self.plans.looks[outcome][: test.look + 1]
        if (stand_in := self.stand_in(outcome, look)) is None:
            high = np.fmin(record.events_to_signal[outcome][looks], np.inf)
            if self._has_stand_ins:
                high[~np.isnan(record.estimate_to_signal[outcome][looks])] = np.inf
            low = np.fmax(record.events_to_signal_decrease[outcome][looks], -np.inf)
            return ContinuationRegion(low, high)
        region, process = ContinuationRegion.open(looks.size), cast(CountProcess, test.process)
        cuts = record.estimate_to_signal[outcome][looks]
        for place, (then, cut) in enumerate(zip(looks.tolist(), cuts.tolist(), strict=True)):
            if math.isfinite(cut) and (own := self.stand_in(outcome, then)):
                cut -= self.margin(outcome)
                region.high[place] = carried_bound(own, cut, stand_in, process, place)
        return region

    def cv_of(self, outcome: int, look: int, decision: Decision) -> float:
        if (stand_in := self.stand_in(outcome, look)) is None or math.isinf(decision.cv):
            return decision.cv
        return shown_cv(stand_in, decision.high, self.wald_error[outcome, look])

    def _own_variables(self) -> dict[str, Floats]:
        return dict(zip(STAND_IN_NAMES, np.moveaxis(self.stand_ins, -1, 0), strict=True))


@dataclass(frozen=True, eq=False)
class EstimateEvidence(Evidence):
    """Each cell is decided by its z-score, as in the information design."""

    estimate: Floats
    """Less the margin."""
    error: Floats
    """The standard error that is tested: see `as_normal`."""

    def test(self, outcome: int, look: int) -> LookTest:
        at = outcome, look
        z = float(self.estimate[at] / self.error[at])
        least, place = -math.inf if self.too_few(*at) else z, self.plans.place.item(at)
        return LookTest(self.plans.process(*at), place, least, z, self.fraction(*at))

    def write_boundary(self, record: Record, outcome: int, look: int, decision: Decision) -> None:
        at, margin = (outcome, look), self.margin(outcome)
        record.estimate_to_signal[at] = margin + decision.high * self.error[at]
        record.estimate_to_signal_decrease[at] = margin + decision.low * self.error[at]

    def region(self, record: Record, outcome: int, look: int, test: LookTest) -> ContinuationRegion:
        at = outcome, self.plans.looks[outcome][: test.look + 1]
        low, high = (
            (estimates[at] - self.margin(outcome)) / self.error[at]
            for estimates in (record.estimate_to_signal_decrease, record.estimate_to_signal)
        )
        return ContinuationRegion(np.fmax(low, -np.inf), np.fmin(high, np.inf))

    def cv_of(self, outcome: int, look: int, decision: Decision) -> float:
        at = outcome, look
        own, llr = self.wald_error[at], self.llr[at]
        if llr > 1e-6 and self.estimate[at]:
            own = abs(self.estimate[at]) / math.sqrt(2 * llr)
        return decision.cv * (self.error[at] / own) ** 2

    def _own_variables(self) -> dict[str, Floats]:
        estimate = self.estimate + np.log(self.plans.null_ratios)[:, None]
        return dict(zip(TESTED_NAMES, (estimate, self.error), strict=True))
