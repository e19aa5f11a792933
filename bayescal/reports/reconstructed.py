"""One look's likelihoods, reconstructed from what a result holds."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from .._support import Bools, Floats
from ..data import BOUNDS, CELL, PER_OUTCOME, STRATA, Cells
from ..surveillance import COUNTS, KEPT_COLUMNS, POOLED, State

_AGREES, _NEARLY = 0.02, 0.25
"""In standard errors. The second is for a self-controlled profile against its pooled counts."""


@dataclass(frozen=True, eq=False)
class Reconstructed:
    """The data of one look, as near as a result still shows them."""

    data: xr.Dataset
    cells: Cells
    counted: Bools
    """Over outcome: the likelihood is that of the counts."""
    inexact: Bools
    """Over outcome: a result holds no profiles, so counts or a normal only approximate this one."""


def reconstruct(state: State, look: int) -> Reconstructed:
    result, plan, of_counts = state.table, state.plan_at(look), state.design.counts
    family = result["likelihood"].values
    # Allowing for omitted zeros takes a control's earlier counts too.
    first = 0 if state.protocol.zeros == "omitted" else look
    wanted = np.zeros(family.shape, dtype=bool)
    wanted[:, first : look + 1] = family[:, first : look + 1] != ""
    wanted[~result["negative_control"].values, :look] = False
    fixed = [name for name in ("historical_events", *STRATA, *PER_OUTCOME) if name in result]
    data = plan.assign({name: result[name].variable for name in fixed})
    # Counts that stand beside the estimates that are tested are no part of the plan.
    beside = [name for name in of_counts.plan_columns if name not in plan]
    data = data.assign({name: result[KEPT_COLUMNS[name]].variable for name in beside})

    pooled = wanted & (family == "profile") & (result["decided_by"].values == POOLED)
    if (pooled := pooled & ~wanted[:, :look].any(1, keepdims=True)).any():
        data = _peaking_as_profiles(data, result, pooled)

    def given(names: dict[str, str], where: Bools) -> dict[str, tuple]:
        return {
            new: (CELL, np.where(where, result[old].values, np.nan)) for old, new in names.items()
        }

    counts = {name: name for name in ("observed", *BOUNDS) if name in result}
    counted = exact = np.zeros(family.shape, dtype=bool)
    if counts and of_counts.size is not None:
        cells = Cells.of(data.assign(given(counts, wanted & (family != "normal"))))
        gap, decided_by = _gap(cells, result), result["decided_by"].values
        # Counts decide for a profile only if its knots lie on their likelihood.
        own_profile = (family == "profile") & (decided_by == COUNTS)
        exact = cells.usable & ~pooled & (cells.censored | own_profile | (gap <= _AGREES))
        counted = exact | (cells.usable & pooled & (gap <= _NEARLY))
        data = data.assign(given(counts, counted))
    else:
        data = data.drop_vars(of_counts.plan_columns)
    if (rest := wanted & ~counted).any() or "observed" not in data:
        data = data.assign(given({"estimate": "log_rr", "estimate_se": "se_log_rr"}, rest))
    inexact = wanted & ~exact & (family != "normal")
    return Reconstructed(data, Cells.of(data), counted[:, look], inexact[:, look])


def _peaking_as_profiles(data: xr.Dataset, result: xr.Dataset, pooled: Bools) -> xr.Dataset:
    """One binomial for each of these cells, at the share that puts its peak at the profile's."""
    total, p, estimate = data["total"].values, data["p"].values, result["estimate"].values
    with np.errstate(divide="ignore", invalid="ignore"):
        share = special.expit(special.logit(result["observed"].values / total) - estimate)
    p = np.where(pooled & (share > 0) & (share < 1), share, p)
    other_looks = pooled.any(1, keepdims=True) & ~pooled
    return data.assign(
        {name: (CELL, np.where(other_looks, np.nan, x)) for name, x in (("total", total), ("p", p))}
    )


def _gap(cells: Cells, result: xr.Dataset) -> Floats:
    """In standard errors, from the counts' estimate and error to those that the result has."""
    if not cells.usable.any():
        return np.full(cells.usable.shape, np.inf)
    mode, width = (cells.spread(x) for x in (cells.likelihoods.mode, cells.likelihoods.width))
    estimate, error = result["estimate"].values, result["estimate_se"].values
    with np.errstate(invalid="ignore"):
        gap = np.maximum(np.abs(mode - estimate), np.abs(width - error)) / width
    return np.where(np.isinf(mode) & (mode == estimate), 0, gap)
