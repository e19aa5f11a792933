"""Making `Evidence`: from new data, or again from a result.

This is where it is settled whether counts, a stand-in or an estimate decide each cell.
"""

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from ..._support import Bools, Floats, InputError
from ...data import Cells
from ...likelihoods import binomial_llrs
from ...maxsprt import DOWN, UP, Hypothesis
from ..designs.base import cell_values, count_limits
from ..designs.binomial import profiles_of_counts
from ..designs.choice import design_for
from ..designs.information import InformationPlans, as_normal
from ..designs.plans import Plans, Terms
from .evidence import (
    COUNTS,
    ESTIMATE,
    POOLED,
    STAND_IN,
    STAND_IN_NAMES,
    TESTED_NAMES,
    CountEvidence,
    EstimateEvidence,
    Evidence,
)
from .stand_in import estimate_skew, for_estimate, for_profile


def gather_evidence(
    data: xr.Dataset,
    cells: Cells,
    hypothesis: Hypothesis,
    min_events: int,
    planned_size: Floats,
    reshared: Bools,
    earlier: xr.Dataset,
) -> Evidence:
    """``reshared`` is the design's `reshared_looks`, of all the outcomes whether tested or not.

    ``earlier`` is the result so far, on the same axes. It has the looks that ``data`` no longer do.
    """
    design, ratios = design_for(data), hypothesis.null_ratios(data["outcome"].values)
    terms = Terms(min_events, ratios, hypothesis.sides)
    at_margin, cells = at_margins(data, cells, ratios)
    observed, most = count_limits(at_margin)
    if min_events > 1 and (unknown := np.argwhere(cells.usable & np.isnan(observed))).size:
        outcome, look = data["outcome"].values[unknown[0, 0]], data["look"].values[unknown[0, 1]]
        raise InputError(
            f"min_events needs the column observed: outcome {outcome} has none at look {look}."
        )
    llr = cells.spread(cells.limits[0].likelihoods.llr)
    deficit, error = _deficits(cells.limits[1], hypothesis), cells.spread(cells.likelihoods.width)
    plans: Plans
    if design.tests_estimates:
        estimate, tested_error = _recorded_estimates(earlier, ratios)
        if cells.usable.any():
            estimate[cells.usable], tested_error[cells.usable] = as_normal(cells.likelihoods)
        plans = InformationPlans(design.sizes(data), tested_error, terms)
        llr, decided_by = _on_sides(llr, deficit, hypothesis), np.where(cells.usable, ESTIMATE, "")
        of_cells = llr, observed, most, decided_by, error
        return EstimateEvidence(plans, planned_size, *of_cells, hypothesis, estimate, tested_error)

    family = cells.families
    by_counts = cells.usable & (family != "normal") & (family != "profile")
    reshared = reshared | (cell_values(earlier, "decided_by", "") == POOLED)
    if "observed" in data and (family == "profile").any():
        own, by_case, counts_llr = profiles_of_counts(cells)
        by_counts, reshared, llr[own] = by_counts | own, reshared | by_case, counts_llr[own]
    plans = design.plans(data, at_margin, terms, reshared)
    if (pooled := by_counts & plans.pooled).any():
        cases, p = plans.sizes[pooled], at_margin["p"].values[pooled]
        llr[pooled] = binomial_llrs(observed[pooled], cases, p)
        deficit[pooled] = binomial_llrs(cases - np.fmax(observed, most)[pooled], cases, 1 - p)
    decided_by = np.select(
        [~(cells.usable & plans.exists), ~by_counts, plans.pooled], ["", STAND_IN, POOLED], COUNTS
    )
    estimate, before = cells.spread(cells.likelihoods.mode), _was_normal(earlier)
    error = np.where(family == "normal", error, np.nan)
    error[before] = cell_values(earlier, "estimate_se")[before]
    estimate[before] = (cell_values(earlier, "estimate") - np.log(ratios)[:, None])[before]
    of_cells = _on_sides(llr, deficit, hypothesis), observed, most, decided_by, error
    evidence = CountEvidence(
        plans, planned_size, *of_cells, hypothesis, _recorded_stand_ins(earlier)
    )
    add_stand_ins(evidence, estimate, cell_values(at_margin, "p"), cells)
    return evidence


def recorded_evidence(
    result: xr.Dataset, plan: xr.Dataset, hypothesis: Hypothesis, min_events: int
) -> Evidence:
    """As a result holds it, under one of the plans that it went through."""
    design, ratios = design_for(result), hypothesis.null_ratios(result["outcome"].values)
    terms, decided_by = Terms(min_events, ratios, hypothesis.sides), result["decided_by"].values
    error = np.where(_was_normal(result), result["estimate_se"].values, np.nan)
    arrays = (
        result["planned_size"].values,
        result["llr"].values,
        *count_limits(result),
        decided_by,
        error,
    )
    if design.tests_estimates:
        estimate, tested_error = _recorded_estimates(result, ratios)
        own = InformationPlans(design.sizes(plan), tested_error, terms)
        return EstimateEvidence(own, *arrays, hypothesis, estimate, tested_error)
    fixed = [name for name in ("observed", *design.own_columns) if name in result]
    plan = plan.assign({name: result[name].variable for name in fixed})
    plans = design.plans(plan, design.against(plan, None, ratios), terms, decided_by == POOLED)
    return CountEvidence(plans, *arrays, hypothesis, _recorded_stand_ins(result))


def add_stand_ins(
    evidence: CountEvidence, estimate: Floats, share: Floats, cells: Cells | None = None
) -> None:
    """Fill in the stand-in of each cell that needs one.

    ``share`` is the null share, missing unless the counts are binomial. Profiles need ``cells``.
    """
    plans, error = evidence.plans, evidence.wald_error
    for i, j in np.argwhere(evidence.decided_by == STAND_IN).tolist():
        progress = min(plans.sizes[i, j] / evidence.planned_size[i], 1.0)
        if cells is not None and cells.families[i, j] == "profile":
            evidence.stand_ins[i, j] = for_profile(cells.at(j, np.array([i])), progress)
            continue
        so_far = np.flatnonzero((np.isfinite(error[i]) & plans.exists[i])[: j + 1])
        counts_skew = 1.0
        if not np.isnan(share[i, j]):
            # A binomial's skew changes between the null and the estimate. Its LLR goes by the
            # skew a third of the way there.
            counts_skew = 1 - 2 * expit(logit(share[i, j]) + estimate[i, j] / 3)
        history = estimate[i, so_far], error[i, so_far], plans.information(i)[so_far]
        skew = estimate_skew(*history, counts_skew)
        evidence.stand_ins[i, j] = for_estimate(estimate[i, j], error[i, j], skew, progress)


def at_margins(data: xr.Dataset, cells: Cells, ratios: Floats) -> tuple[xr.Dataset, Cells]:
    """The data and their cells, with each outcome's margin as its null."""
    moved = design_for(data).against(data, cells, ratios)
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


def _was_normal(result: xr.Dataset) -> Bools:
    return cell_values(result, "likelihood", "") == "normal"


def _recorded_stand_ins(result: xr.Dataset) -> Floats:
    return np.stack([cell_values(result, name) for name in STAND_IN_NAMES], axis=-1)


def _recorded_estimates(result: xr.Dataset, ratios: Floats) -> tuple[Floats, Floats]:
    estimate, error = (cell_values(result, name) for name in TESTED_NAMES)
    return estimate - np.log(ratios)[:, None], error.copy()
