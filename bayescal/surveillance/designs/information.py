"""The information design: each cell as an estimate with a normal error.

An estimate that rests on few events is not normal. Its likelihood falls more slowly towards the
null, and its count is discrete. So it is given the standard error of a normal that falls as far.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..._support import Bools, Floats, any_from_here
from ...data import CELL, Cells
from ...likelihoods import Likelihoods
from ...maxsprt import StatisticProcess, normal_process
from .base import StudyDesign
from .plans import Plans, Terms

FEW_EVENTS = 20.0
"""Information below this is guarded. A log ratio has at most 1 for each event that it rests on."""
USUAL_BOUNDARY = 2.5
"""In standard errors. The shape is matched there, and at the null if that is further away."""


@dataclass(frozen=True)
class Information(StudyDesign):
    beside: StudyDesign
    """The design of any counts that stand beside the estimates."""
    name = "information"
    size = "information"
    plan_columns = ("information",)
    tests_estimates = True

    @property
    def counts(self) -> StudyDesign:
        return self.beside

    def prepared(self, data: xr.Dataset) -> xr.Dataset:
        """Each estimate's own information takes the place of any that was planned."""
        cells = Cells.of(data)
        own = cells.spread(cells.likelihoods.width**-2)
        return data.assign(information=(CELL, np.where(cells.usable, own, self.sizes(data))))

    def continued(self, result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
        return data

    def merged(self, old: xr.Dataset, plan: xr.Dataset, new: xr.Dataset, past: Bools) -> xr.Dataset:
        """Information may dip, so it is not checked. A look that was missed leaves the plan."""
        planned = plan["information"]
        given = new["information"].fillna(planned.where(~xr.DataArray(past, dims="look")))
        estimated = Cells.of(new).usable & ~past
        missed = any_from_here(estimated) & ~estimated
        return new.assign(information=planned.where(old["cv"].notnull(), given.where(~missed)))


def as_normal(likelihoods: Likelihoods, few_events: float = FEW_EVENTS) -> tuple[Floats, Floats]:
    """The estimates and standard errors that are tested, given likelihoods with their null at 0."""
    width, side = likelihoods.width, np.where(likelihoods.mode > 0, 1.0, -1.0)
    size, usual = np.maximum(side * likelihoods.centre, 0), USUAL_BOUNDARY * width
    few, is_estimate = width**-2 < few_events * (1 - 1e-9), likelihoods.family_names == "normal"

    def own_root(offset: Floats) -> Floats:
        at = (side * (size + offset))[:, None]
        return np.sqrt(np.maximum(-2 * likelihoods.log_likelihood(at)[:, 0], 0))

    def worst_root(reach: Floats) -> Floats:
        """That of a single count, on its slow side."""
        return np.sqrt(2 * (reach + np.expm1(-reach))) / width

    def error(reach: Floats, root: Floats) -> Floats:
        # A count's exact tail has a z lower than its signed root by a third of a standard error.
        root = np.maximum(root - few * np.minimum(width, 1) / 3, root / 2)
        return reach / np.maximum(root, 1e-3)

    reach = np.maximum(size, usual)
    of_estimate = np.where(few, error(reach, worst_root(reach)), width)
    # A bias can put the null anywhere, so a profile is held to its slowest fall on either side.
    # Away from 0 it may only have run off its grid, or have no peak.
    away = np.where(np.isinf(likelihoods.mode), np.inf, np.fmax(own_root(usual), worst_root(usual)))
    of_profile = np.maximum(
        error(reach, own_root(-reach)), error(usual, np.minimum(own_root(-usual), away))
    )
    return side * size, np.where(is_estimate, of_estimate, of_profile)


class InformationPlans(Plans):
    """``errors`` are those that are tested; a look without one has its planned information."""

    def __init__(self, information: Floats, errors: Floats, terms: Terms) -> None:
        most = np.where(np.isnan(information), np.nan, np.fmax.accumulate(information, axis=1))
        super().__init__(most, terms)
        self._information = np.where(np.isnan(errors), most, errors**-2)

    def process(self, outcome: int, look: int) -> StatisticProcess:
        if outcome not in self._by_outcome:
            looks = self.looks[outcome]
            own = self._information[outcome, looks]
            # Rounding must not pass for a change.
            for place in np.flatnonzero(np.isclose(own[1:], own[:-1], rtol=1e-9, atol=0)).tolist():
                own[place + 1] = own[place]
            key = np.r_[own, looks, self.null_ratios[outcome]].tobytes()
            process = self._own(normal_process(own, looks + 1, self.sides), outcome)
            self._by_outcome[outcome] = self._processes.setdefault(key, process)
        return self._by_outcome[outcome]
