"""`Analysis`: some outcomes under one protocol, checked and ready to be decided.

Surveillance and every study set up their tests through it, so that all decide alike.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, look_label, warn
from ..bias import BiasFit, Calibrator, Calibrators
from ..data import Cells, design_of, read
from ..maxsprt import DOWN, OptimalSpending, warn_if_wald_shortened
from .designs.base import StudyDesign
from .designs.choice import design_for
from .protocol import Protocol, boundary_options_of, engine_of, hypothesis_of
from .results import NEEDS_DESIGN
from .state import State
from .testing.evidence import STAND_IN, Evidence
from .testing.gathering import gather_evidence
from .testing.intervals import Intervals
from .testing.loop import Detail, Rule
from .testing.multiplicity import Family
from .testing.record import CALIBRATED


@dataclass(frozen=True, eq=False)
class TestedOutcomes:
    """The part of the set-up that no option changes, and that several protocols can share."""

    among: xr.Dataset
    """All the outcomes, tested or not."""
    chosen: Bools
    data: xr.Dataset
    """Those that are tested."""
    cells: Cells
    reshared: Bools
    """The design's `reshared_looks`."""

    @classmethod
    def of(
        cls, data: xr.Dataset, chosen: Bools | None = None, reshared: Bools | None = None
    ) -> Self:
        """From prepared data. By default all their outcomes are tested."""
        chosen = np.ones(data.sizes["outcome"], dtype=bool) if chosen is None else chosen
        reshared = design_for(data).reshared_looks(data) if reshared is None else reshared
        tested = data.isel(outcome=chosen)
        return cls(data, chosen, tested, Cells.of(tested), reshared)


@dataclass(frozen=True, eq=False)
class Analysis:
    protocol: Protocol
    outcomes: TestedOutcomes
    earlier: State
    evidence: Evidence

    @classmethod
    def of(
        cls,
        protocol: Protocol,
        outcomes: TestedOutcomes,
        earlier: State | None = None,
        planted: Floats | float = 1.0,
    ) -> Self:
        """``earlier`` is the state so far, on the same axes.

        ``planted`` is the ratio that each outcome's null was divided by, which a stated planned
        size must follow.
        """
        data, spending = outcomes.data, boundary_options_of(protocol).by_accrual
        earlier = State.blank(protocol, data) if earlier is None else earlier
        sizes = earlier.design.planned_sizes(data, spending, earlier.planned_size)
        if spending and spending.planned_size and earlier.design.size_follows_null:
            sizes = sizes / planted
        of_tests = hypothesis_of(protocol), protocol.min_events, sizes, outcomes.reshared
        evidence = gather_evidence(data, outcomes.cells, *of_tests, earlier.table)
        return cls(protocol, outcomes, earlier, evidence)

    @property
    def data(self) -> xr.Dataset:
        return self.outcomes.data

    @property
    def design(self) -> StudyDesign:
        return self.earlier.design

    def rule(self, detail: Detail, suffix: str = CALIBRATED, alpha: float | None = None) -> Rule:
        """The protocol's boundary, at its own alpha or this one, after the earlier decisions."""
        boundary = boundary_options_of(self.protocol).at(alpha or self.protocol.alpha)
        record = self.earlier.record(suffix)
        return Rule(self.evidence, boundary, engine_of(self.protocol), detail, record)

    def calibrators(self, fit: BiasFit) -> Calibrators:
        protocol, outcomes = self.protocol, self.outcomes
        every = Calibrators.of(fit, outcomes.among, protocol.leave_one_out, protocol.min_controls)
        return every.only(outcomes.chosen)

    def extras(self, rule: Rule, family: Bools) -> "Extras":
        """``family`` marks the outcomes that ``multiplicity`` is over."""
        method, level = self.protocol.multiplicity, self.protocol.sequential_interval
        return Extras(
            rule,
            None if method is None else Family(rule, family, method),
            None if level is None else Intervals(rule, level),
        )

    def check(self) -> None:
        """Refuse a boundary that cannot decide these data, and warn of one that is unsuited."""
        self.check_statistic()
        options, evidence, data = boundary_options_of(self.protocol), self.evidence, self.data
        warn_if_wald_shortened(options.by_accrual, np.fmax.reduce(evidence.planned_size, initial=0))
        last_looks = np.array([looks.max(initial=-1) + 1 for looks in evidence.plans.looks])
        never = evidence.testable.any(1) & (last_looks < (options.first_test or 1))
        if never.any() and options.by_accrual is None:
            warn(
                f"{never.sum()} outcomes, such as {data['outcome'].values[never][0]}, have no look "
                "from first_test on, so they can never signal."
            )
        late = evidence.testable.any(1) & ~evidence.plans.exists[:, 0]
        if (
            isinstance(options.spending, OptimalSpending)
            and late.any()
            and 0 not in evidence.observed
        ):
            warn(
                f"{late.sum()} outcomes, such as {data['outcome'].values[late][0]}, start after "
                "the first look, and no count is zero. If an outcome is listed only from its first "
                "event, optimal spending puts its alpha on that very look, and for a rare one "
                "false signals can run to 1.6 times alpha. Include the zeros, or use another "
                "boundary."
            )

    def check_statistic(self) -> None:
        options, evidence, data = boundary_options_of(self.protocol), self.evidence, self.data
        if not (cells := np.argwhere(evidence.decided_by == STAND_IN)).size:
            return
        where = (
            f"Outcome {data['outcome'].values[cells[0, 0]]}, look "
            f"{look_label(data['look'].values[cells[0, 1]])}: an adjusted estimate or profile "
            "decides here, and"
        )
        if callable(options.boundary):
            raise InputError(
                f"{where} a statistic of your own takes only counts. Use another boundary, or give "
                "the counts alone."
            )
        if DOWN in evidence.hypothesis.sides:
            raise InputError(
                f"{where} the count that stands in for it matches only an increase. Use "
                'design="information", or give the counts alone.'
            )


@dataclass(frozen=True, eq=False)
class Extras:
    """What options add to one rule's decisions: multiplicity, and estimates at the stop."""

    rule: Rule
    family: Family | None
    intervals: Intervals | None

    @property
    def _parts(self) -> list[Family | Intervals]:
        return [part for part in (self.family, self.intervals) if part is not None]

    def note(self, look: int, fit: Calibrator) -> None:
        """Once these outcomes are decided."""
        for part in self._parts:
            part.note(look, fit)

    def covered(self, truth: Floats) -> Floats:
        """Over outcome: 1 if the interval holds this log ratio, 0 if not, and missing if none."""
        _, lower, upper = self.rule.record.at_the_stop.T
        return np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))

    def variables(self, suffix: str) -> dict[str, xr.Variable]:
        return {name: x for part in self._parts for name, x in part.variables(suffix).items()}


def check_first_test(protocol: Protocol, data: xr.Dataset) -> None:
    options = boundary_options_of(protocol)
    # Only with a stated size to spend by can there be looks that the table does not hold yet.
    open_ended = options.by_accrual is not None and options.by_accrual.planned_size is not None
    options.check_first_test(math.inf if open_ended else data.sizes["look"])


def warn_if_first_test_is_a_label(protocol: Protocol, data: xr.Dataset) -> None:
    looks, first_test = data["look"].values, boundary_options_of(protocol).first_test
    labelled = [place for place, look in enumerate(looks.tolist(), 1) if look == first_test]
    if first_test and labelled and labelled[0] != first_test:
        warn(
            "first_test counts the table's looks from 1. If you meant the look that is "
            f"labelled {first_test:g}, give first_test={labelled[0]}."
        )


def prepared_for_study(protocol: Protocol, data: xr.Dataset) -> xr.Dataset:
    """One analysis's data under the protocol's design, which must give them sizes."""
    if protocol.design not in (None, design_of(data)):
        data = read(data, design=protocol.design)
    if (design := design_for(data)).size is None:
        raise InputError(NEEDS_DESIGN)
    hypothesis_of(protocol).check_outcomes(data["outcome"].values)
    check_first_test(protocol, data)
    warn_if_first_test_is_a_label(protocol, data)
    return design.prepared(data)


def check_bias(bias: BiasFit, data: xr.Dataset) -> None:
    """Error in the expected counts must be allowed for once: as bias, or by the design."""
    if bias.controls is None or "expected" not in bias.controls or "historical_events" not in data:
        return
    fitted, tested = (
        "historical_events" in bias.controls,
        "historical_events" in design_for(data).own_columns,
    )
    if fitted and not tested:
        raise InputError(
            "This bias leaves out the error in expected counts, since it was fitted with "
            'design="conditional". Test with that design too.'
        )
    if tested and not fitted:
        warn(
            "This bias was fitted to plain Poisson counts, so the error in their expected counts "
            'is allowed for twice, which costs power. Fit it with design="conditional".'
        )
