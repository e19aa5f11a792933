"""What each (outcome, look) is judged by. A statistic meets only its own null distribution."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from .._support import Bools, Floats
from ..data import BOUNDS, CELL, STRATA, design_of
from ..likelihoods import Mixture
from ..maxsprt import CountProcess, CountWalk, Hypothesis, LookTest, Test, WalkTest, poisson_process
from .information import TESTED_NAMES, InformationPlans
from .margins import against
from .plans import BinomialPlans, Plans
from .stand_in import StandIn
from .stratified_plans import StratifiedPlans

COUNTS, POOLED, STAND_IN, ESTIMATE = "counts", "pooled counts", "stand-in", "estimate"
STAND_IN_NAMES = tuple(f"stand_in_{name}" for name in StandIn._fields)


@dataclass(frozen=True, eq=False)
class Evidence:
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
    stand_ins: Floats
    """The fields of `StandIn`, on a last axis."""
    wald_error: Floats
    """The standard error where the likelihood is normal."""
    hypothesis: Hypothesis
    tested: Floats | None = None
    """Under the information design: the estimate less the margin, and its error, on a last axis."""
    _walks: dict[CountProcess, CountWalk] = field(default_factory=dict, init=False)

    @property
    def is_walk(self) -> bool:
        """Its tests have a corridor, and not just an upper boundary in events."""
        return self.tested is not None or self.hypothesis.alternative != "greater"

    def margin(self, outcome: int) -> float:
        """As a log ratio."""
        return math.log(self.plans.null_ratios[outcome])

    @property
    def testable(self) -> Bools:
        return self.decided_by != ""

    def stand_in(self, outcome: int, look: int) -> StandIn | None:
        fields = self.stand_ins[outcome, look].tolist()
        return None if math.isnan(fields[0]) else StandIn(*fields)

    def too_few(self, outcome: int, look: int) -> bool:
        return bool(self.observed[outcome, look] < self.plans.min_events)

    def test(self, outcome: int, look: int) -> Test:
        return self.walk_test(outcome, look) if self.is_walk else self.count_test(outcome, look)

    def walk_test(self, outcome: int, look: int) -> WalkTest:
        """Any cell can be put so."""
        at, sides = (outcome, look), self.hypothesis.sides
        if isinstance(self.plans, InformationPlans):
            assert self.tested is not None
            walk, z = self.plans.walk(outcome, sides), float(np.divide(*self.tested[at]))
            least = -math.inf if self.too_few(*at) else z
            return WalkTest(walk, self.plans.place.item(at), least, z, self._fraction(*at))
        test = self.count_test(*at)
        if test.process not in self._walks:
            self._walks.setdefault(test.process, CountWalk.of(test.process, sides))
        censored = self.decided_by[at] != STAND_IN and self.observed_max[at] > test.events
        most = self.observed_max.item(at) if censored else test.events
        return WalkTest(self._walks[test.process], test.look, test.events, most, test.fraction)

    def _fraction(self, outcome: int, look: int) -> float:
        return self.plans.sizes.item(outcome, look) / self.planned_size.item(outcome)

    def count_test(self, outcome: int, look: int) -> LookTest:
        plans = self.plans
        place, fraction = plans.place.item(outcome, look), self._fraction(outcome, look)
        if (stand_in := self.stand_in(outcome, look)) is None:
            return LookTest(
                plans.process(outcome, look), place, self.observed.item(outcome, look), fraction
            )
        information = plans.information(outcome)[plans.exists[outcome]]
        process = poisson_process(information / information[place] * stand_in.expected, 1)
        numbers, ratio = plans.looks[outcome] + 1, plans.null_ratios.item(outcome)
        process = replace(process, numbers=numbers, stand_in_scale=stand_in.scale, null_ratio=ratio)
        return LookTest(
            process, place, 0.0 if self.too_few(outcome, look) else stand_in.observed, fraction
        )

    def bias_on_scale(self, outcome: int, look: int, mixture: Mixture) -> Mixture:
        """What moves the value in `test` under the null."""
        if (stand_in := self.stand_in(outcome, look)) is not None:
            return mixture.scaled(stand_in.scale)
        return mixture.with_rate_error(self.plans.historical_events.item(outcome))

    def variables(self) -> dict[str, tuple]:
        """What a result must hold for `recorded_evidence`, beside its counts and estimates."""
        stand_ins = dict(zip(STAND_IN_NAMES, np.moveaxis(self.stand_ins, -1, 0), strict=True))
        arrays = {"llr": self.llr, "decided_by": self.decided_by, **stand_ins}
        by_outcome = {"planned_size": self.planned_size}
        if self.hypothesis.null_ratio != 1:
            by_outcome["null_ratio"] = self.plans.null_ratios
        if self.tested is not None:
            estimate = self.tested[..., 0] + np.log(self.plans.null_ratios)[:, None]
            arrays |= zip(TESTED_NAMES, (estimate, self.tested[..., 1]), strict=True)
        return {name: (CELL, values) for name, values in arrays.items()} | {
            name: ("outcome", values) for name, values in by_outcome.items()
        }


def plans_of(
    data: xr.Dataset,
    at_margin: xr.Dataset,
    min_events: int,
    ratios: Floats,
    reshared: Bools,
    tested: Floats | None,
) -> Plans:
    """``at_margin`` are the data `against` the ratios, and ``tested`` is as in `Evidence`."""
    if tested is not None:
        return InformationPlans(data["information"].values, tested[..., 1], min_events, ratios)
    if STRATA[0] in data:
        return StratifiedPlans(data, min_events, ratios)
    if "total" in data:
        totals, p = data["total"].values, at_margin["p"].values
        return BinomialPlans(totals, p, min_events, ratios, reshared)
    expected = data["expected"].values if "expected" in data else np.full(reshared.shape, np.nan)
    if design_of(data) != "conditional":
        return Plans(expected, min_events, ratios)
    historical = np.fmin.reduce(data["historical_events"].values, axis=1, initial=np.inf)
    return Plans(expected, min_events, ratios, historical)


def recorded_estimates(result: xr.Dataset, ratios: Floats) -> Floats:
    """`Evidence.tested`, from a result of the information design."""
    estimate, error = (result[name].values for name in TESTED_NAMES)
    return np.stack([estimate - np.log(ratios)[:, None], error], axis=-1)


def count_limits(data: xr.Dataset) -> tuple[Floats, Floats]:
    """`Evidence.observed` and `Evidence.observed_max`, from data or from a result."""
    blank = np.full([data.sizes[dim] for dim in CELL], np.nan)
    observed, least, most = (data[n].values if n in data else blank for n in ("observed", *BOUNDS))
    return np.where(np.isnan(observed), least, observed), most


def recorded_evidence(result: xr.Dataset, plan: xr.Dataset) -> Evidence:
    """As a result holds it, under one of the plans that it went through."""
    decided_by = result["decided_by"].values
    blank = np.full(decided_by.shape, np.nan)
    stand_ins = [result[name].values if name in result else blank for name in STAND_IN_NAMES]
    hypothesis, min_events = Hypothesis.from_attributes(result.attrs), result.attrs["min_events"]
    ratios = hypothesis.null_ratios(result["outcome"].values)
    tested = recorded_estimates(result, ratios) if design_of(result) == "information" else None
    fixed = [name for name in ("observed", "historical_events", *STRATA) if name in result]
    plan = plan.assign({name: result[name].variable for name in fixed})
    at_margin = against(plan, None, ratios)
    return Evidence(
        plans_of(plan, at_margin, int(min_events), ratios, decided_by == POOLED, tested),
        result["planned_size"].values,
        result["llr"].values,
        *count_limits(result),
        decided_by,
        np.stack(stand_ins, axis=-1),
        np.where(result["likelihood"].values == "normal", result["estimate_se"].values, np.nan),
        hypothesis,
        tested,
    )
