"""From data to `Evidence`: whether counts or a stand-in decide each cell."""

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from .._support.arrays import Bools, Floats
from .._support.errors import InputError
from ..data.cells import Cells
from ..likelihoods.agreement import profile_is_own, same_excess
from ..likelihoods.count_llr import binomial_llrs
from .evidence import COUNTS, POOLED, STAND_IN, STAND_IN_NAMES, Evidence, count_limits
from .plans import Plans, plans_of
from .stand_in import StandIn, estimate_skew, for_estimate, for_profile


def gather_evidence(
    data: xr.Dataset,
    cells: Cells,
    min_events: int,
    planned_size: Floats,
    reshared: Bools,
    earlier: xr.Dataset | None = None,
) -> Evidence:
    """``reshared`` is from `reshared_looks`, of all the outcomes whether tested or not.

    ``earlier`` is a result on the same axes, with the looks that ``data`` no longer hold.
    """
    family = cells.families
    observed, most = count_limits(data)
    if min_events > 1 and (unknown := np.argwhere(cells.usable & np.isnan(observed))).size:
        outcome, look = data["outcome"].values[unknown[0, 0]], data["look"].values[unknown[0, 1]]
        raise InputError(
            f"min_events needs the column observed: outcome {outcome} has none at look {look}."
        )
    llr = cells.spread(cells.limits[0].likelihoods.llr)
    by_counts = cells.usable & (family != "normal") & (family != "profile")
    reshared = np.tile(reshared, (len(family), 1))
    if "observed" in data and (family == "profile").any():
        own, by_case, counts_llr = profiles_of_counts(cells)
        by_counts, reshared, llr[own] = by_counts | own, reshared | by_case, counts_llr[own]
    if earlier is not None:
        reshared |= earlier["decided_by"].values == POOLED
    plans = plans_of(data, min_events, reshared)
    if (pooled := by_counts & plans.pooled).any():
        llr[pooled] = binomial_llrs(observed[pooled], plans.sizes[pooled], data["p"].values[pooled])
    decided_by = np.select(
        [~(cells.usable & plans.exists), ~by_counts, plans.pooled], ["", STAND_IN, POOLED], COUNTS
    )
    estimate, error = cells.spread(cells.likelihoods.mode), cells.spread(cells.likelihoods.width)
    error[family != "normal"] = np.nan
    if earlier is not None:
        before = earlier["likelihood"].values == "normal"
        estimate[before], error[before] = (
            earlier[n].values[before] for n in ("estimate", "estimate_se")
        )
    stand_ins = np.full((*family.shape, len(STAND_IN_NAMES)), np.nan)
    if earlier is not None and STAND_IN_NAMES[0] in earlier:
        stand_ins = np.stack([earlier[name].values for name in STAND_IN_NAMES], axis=-1)
    share = data["p"].values if "total" in data else None
    for i, j in np.argwhere(decided_by == STAND_IN).tolist():
        if family[i, j] == "profile":
            stand_ins[i, j] = for_profile(
                cells.at(j, np.array([i])), _progress(plans, planned_size, i, j)
            )
        else:
            stand_ins[i, j] = estimate_stand_in(plans, planned_size, estimate, error, share, i, j)
    return Evidence(plans, planned_size, llr, observed, most, decided_by, stand_ins, error)


def _progress(plans: Plans, planned_size: Floats, outcome: int, look: int) -> float:
    return min(plans.sizes[outcome, look] / planned_size[outcome], 1.0)


def estimate_stand_in(
    plans: Plans,
    planned_size: Floats,
    estimate: Floats,
    error: Floats,
    share: Floats | None,
    outcome: int,
    look: int,
) -> StandIn:
    now = outcome, look
    so_far = np.flatnonzero((np.isfinite(error[outcome]) & plans.exists[outcome])[: look + 1])
    # A binomial's skew changes on the way up to the estimate; its LLR feels that a third along.
    counts_skew = 1.0 if share is None else 1 - 2 * expit(logit(share[now]) + estimate[now] / 3)
    history = estimate[outcome, so_far], error[outcome, so_far], plans.information(outcome)[so_far]
    skew = estimate_skew(*history, counts_skew)
    return for_estimate(estimate[now], error[now], skew, _progress(plans, planned_size, *now))


def profiles_of_counts(cells: Cells) -> tuple[Bools, Bools, Floats]:
    """Where a profile is of the counts; where it gives cases shares of their own; their LLR."""
    columns = cells.columns
    counts = Cells.of_counts(columns)
    both = counts.usable & (cells.families == "profile")
    same, reshared = np.zeros((2, *both.shape), dtype=bool)
    if both.any():
        own, given = (x.likelihoods.take(x.position[both]) for x in (counts, cells))
        same[both] = profile_is_own(
            own, *(columns[n].values[both] for n in ("point", "log_likelihood"))
        )
        if "total" in columns:
            reshared[both] = ~same[both] & same_excess(own, given)
    return same | reshared, reshared, counts.spread(counts.likelihoods.llr)
