"""One look's likelihoods, recovered from what a result holds."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._support.arrays import Bools
from ..data.cells import CELL, Cells
from ..data.tables.draft import BOUNDS, PER_OUTCOME, STRATA
from ..surveillance.plan_history import plan_at
from ..surveillance.plans import KEPT_COLUMNS

_AGREES = 0.02
"""In standard errors. A profile of counts differs from them only by its interpolation."""


@dataclass(frozen=True, eq=False)
class Recovered:
    plan: xr.Dataset
    """As it stood at the look."""
    data: xr.Dataset
    cells: Cells
    counted: Bools
    """Over outcome: the likelihood is that of the counts."""
    inexact: Bools
    """Over outcome: a result holds no profiles, so a normal has taken this one's place."""


def recover(result: xr.Dataset, look: int) -> Recovered:
    plan, family = plan_at(result, look), result["likelihood"].values
    # Allowing for omitted zeros takes a control's earlier counts too.
    first = 0 if result.attrs.get("zeros") == "omitted" else look
    wanted = np.zeros(family.shape, dtype=bool)
    wanted[:, first : look + 1] = family[:, first : look + 1] != ""
    fixed = [name for name in ("historical_events", *STRATA, *PER_OUTCOME) if name in result]
    data = plan.assign({name: result[name].variable for name in fixed})
    if "information" in plan:  # That design plans by precision, whatever counts it was given.
        sizes = {
            n: KEPT_COLUMNS[n] for n in ("expected", "total", "p") if KEPT_COLUMNS[n] in result
        }
        data = data.assign({name: result[kept].variable for name, kept in sizes.items()})

    def given(names: dict[str, str], where: Bools) -> dict[str, tuple]:
        return {
            new: (CELL, np.where(where, result[old].values, np.nan)) for old, new in names.items()
        }

    counts = {name: name for name in ("observed", *BOUNDS) if name in result}
    counted = np.zeros(family.shape, dtype=bool)
    if counts and ("expected" in data or "total" in data):
        cells = Cells.of(data.assign(given(counts, wanted & (family != "normal"))))
        counted = cells.usable & (cells.censored | _agree(cells, result))
        data = data.assign(given(counts, counted))
    else:
        data = data.drop_vars(["expected", "total", "p"], errors="ignore")
    if (rest := wanted & ~counted).any() or "observed" not in data:
        data = data.assign(given({"estimate": "log_rr", "estimate_se": "se_log_rr"}, rest))
    inexact = rest & (family != "normal")
    return Recovered(plan, data, Cells.of(data), counted[:, look], inexact[:, look])


def _agree(cells: Cells, result: xr.Dataset) -> Bools:
    """Whether the counts give the estimate and standard error that the result has."""
    if not cells.usable.any():
        return cells.usable
    mode, width = (cells.spread(x) for x in (cells.likelihoods.mode, cells.likelihoods.width))
    estimate, error = result["estimate"].values, result["estimate_se"].values
    with np.errstate(invalid="ignore"):
        near = np.maximum(np.abs(mode - estimate), np.abs(width - error)) <= _AGREES * width
    return near | (np.isinf(mode) & (mode == estimate))
