"""From data to `Evidence`: whether counts, a stand-in or an estimate decide each cell."""

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from .._support import Bools, Floats, InputError
from ..data import Cells, design_of
from ..likelihoods import binomial_llrs
from ..maxsprt import DOWN, UP, Hypothesis
from .evidence import (
    COUNTS,
    ESTIMATE,
    POOLED,
    STAND_IN,
    STAND_IN_NAMES,
    Evidence,
    count_limits,
    plans_of,
    recorded_estimates,
)
from .information import as_normal
from .margins import against
from .own_profiles import profiles_of_counts
from .plans import Plans
from .stand_in import StandIn, estimate_skew, for_estimate, for_profile


def gather_evidence(
    data: xr.Dataset,
    cells: Cells,
    min_events: int,
    planned_size: Floats,
    reshared: Bools,
    hypothesis: Hypothesis,
    earlier: xr.Dataset | None = None,
) -> Evidence:
    """``reshared`` is from `reshared_looks`, of all the outcomes whether tested or not.

    ``earlier`` is a result on the same axes, with the looks that ``data`` no longer hold.
    """
    ratios = hypothesis.null_ratios(data["outcome"].values)
    given, (data, cells) = data, at_margins(data, cells, ratios)
    family = cells.families
    observed, most = count_limits(data)
    if min_events > 1 and (unknown := np.argwhere(cells.usable & np.isnan(observed))).size:
        outcome, look = data["outcome"].values[unknown[0, 0]], data["look"].values[unknown[0, 1]]
        raise InputError(
            f"min_events needs the column observed: outcome {outcome} has none at look {look}."
        )
    llr, deficit = (
        cells.spread(cells.limits[0].likelihoods.llr),
        _deficits(cells.limits[1], hypothesis),
    )
    stand_ins = np.full((*family.shape, len(STAND_IN_NAMES)), np.nan)
    if design_of(data) == "information":
        tested = _tested_estimates(cells, ratios, earlier)
        plans = plans_of(given, data, min_events, ratios, reshared, tested)
        llr, decided_by = _on_sides(llr, deficit, hypothesis), np.where(cells.usable, ESTIMATE, "")
        error = cells.spread(cells.likelihoods.width)
        of_cells = llr, observed, most, decided_by, stand_ins, error
        return Evidence(plans, planned_size, *of_cells, hypothesis, tested)
    by_counts = cells.usable & (family != "normal") & (family != "profile")
    reshared = np.tile(reshared, (len(family), 1))
    if "observed" in data and (family == "profile").any():
        own, by_case, counts_llr = profiles_of_counts(cells)
        by_counts, reshared, llr[own] = by_counts | own, reshared | by_case, counts_llr[own]
    if earlier is not None:
        reshared |= earlier["decided_by"].values == POOLED
    plans = plans_of(given, data, min_events, ratios, reshared, None)
    if (pooled := by_counts & plans.pooled).any():
        cases, p = plans.sizes[pooled], data["p"].values[pooled]
        llr[pooled] = binomial_llrs(observed[pooled], cases, p)
        deficit[pooled] = binomial_llrs(cases - np.fmax(observed, most)[pooled], cases, 1 - p)
    llr = _on_sides(llr, deficit, hypothesis)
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
        estimate -= before * np.log(ratios)[:, None]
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
    return Evidence(
        plans, planned_size, llr, observed, most, decided_by, stand_ins, error, hypothesis
    )


def at_margins(data: xr.Dataset, cells: Cells, ratios: Floats) -> tuple[xr.Dataset, Cells]:
    moved = against(data, cells, ratios)
    return moved, cells if moved is data else Cells.of(moved)


def _deficits(cells: Cells, hypothesis: Hypothesis) -> Floats:
    """The LLRs for a decrease, if that is tested."""
    likelihoods, llr = cells.likelihoods, np.zeros(len(cells.likelihoods))
    if DOWN in hypothesis.sides and llr.size:
        fall = np.maximum(-likelihoods.log_likelihood([0.0])[:, 0], 0)
        llr = np.where(likelihoods.mode < 0, fall, 0)
    return cells.spread(llr)


def _on_sides(excess: Floats, deficit: Floats, hypothesis: Hypothesis) -> Floats:
    return np.maximum(excess, deficit) if UP in hypothesis.sides else deficit


def _tested_estimates(cells: Cells, ratios: Floats, earlier: xr.Dataset | None) -> Floats:
    tested = np.full((*cells.usable.shape, 2), np.nan)
    if earlier is not None:
        tested = recorded_estimates(earlier, ratios)
    if cells.usable.any():
        tested[cells.usable] = np.transpose(as_normal(cells.likelihoods))
    return tested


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
