"""What each (outcome, look) is judged by. A statistic meets only its own null distribution."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support.arrays import Bools, Floats
from ..data.cells import CELL
from ..data.tables.draft import BOUNDS
from ..likelihoods import Mixture
from ..maxsprt import LookTest
from ..maxsprt.designs.poisson import poisson_process
from .plans import Plans, plans_of
from .stand_in import StandIn

COUNTS, POOLED, STAND_IN = "counts", "pooled counts", "stand-in"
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
    """`COUNTS`, `POOLED` or `STAND_IN`; "" where nothing can be tested."""
    stand_ins: Floats
    """The fields of `StandIn`, on a last axis."""
    wald_error: Floats
    """The standard error where the likelihood is normal."""

    @property
    def testable(self) -> Bools:
        return self.decided_by != ""

    def stand_in(self, outcome: int, look: int) -> StandIn | None:
        fields = self.stand_ins[outcome, look].tolist()
        return None if math.isnan(fields[0]) else StandIn(*fields)

    def too_few(self, outcome: int, look: int) -> bool:
        return bool(self.observed[outcome, look] < self.plans.min_events)

    def test(self, outcome: int, look: int) -> LookTest:
        plans = self.plans
        place = plans.place.item(outcome, look)
        fraction = plans.sizes.item(outcome, look) / self.planned_size.item(outcome)
        if (stand_in := self.stand_in(outcome, look)) is None:
            return LookTest(
                plans.process(outcome, look), place, self.observed.item(outcome, look), fraction
            )
        information = plans.information(outcome)[plans.exists[outcome]]
        process = poisson_process(information / information[place] * stand_in.expected, 1)
        process = replace(process, numbers=plans.looks[outcome] + 1, stand_in_scale=stand_in.scale)
        return LookTest(
            process, place, 0.0 if self.too_few(outcome, look) else stand_in.observed, fraction
        )

    def bias_on_scale(self, outcome: int, look: int, mixture: Mixture) -> Mixture:
        """The bias of the count in `test`."""
        stand_in = self.stand_in(outcome, look)
        return mixture if stand_in is None else mixture.scaled(stand_in.scale)

    def variables(self) -> dict[str, tuple]:
        """What a result must hold for `recorded_evidence`, beside its counts and estimates."""
        stand_ins = dict(zip(STAND_IN_NAMES, np.moveaxis(self.stand_ins, -1, 0), strict=True))
        arrays = {"llr": self.llr, "decided_by": self.decided_by, **stand_ins}
        return {name: (CELL, values) for name, values in arrays.items()} | {
            "planned_size": ("outcome", self.planned_size)
        }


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
    return Evidence(
        plans_of(plan, int(result.attrs["min_events"]), decided_by == POOLED),
        result["planned_size"].values,
        result["llr"].values,
        *count_limits(result),
        decided_by,
        np.stack(stand_ins, axis=-1),
        np.where(result["likelihood"].values == "normal", result["estimate_se"].values, np.nan),
    )
