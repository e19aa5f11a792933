"""Results of earlier releases, brought up to today's format. Only this file knows their layouts.

Formats 2 to 4 only added variables and attributes, whose absence means their default. Format 1
kept each threshold as an LLR, no account of alpha, and not all the options of alpha spending.
"""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from .._support import Floats, warn
from ..bias import BiasFit, Calibrators, from_json, tail_df
from ..data import CELL, Cells
from ..likelihoods import NO_BIAS, Mixture
from ..maxsprt import (
    PLANNED_SIZE,
    AlphaSpending,
    ConstantShareLaw,
    CountProcess,
    Engine,
    Hypothesis,
    poisson_process,
    whole_totals,
)
from .designs.base import cell_values
from .designs.choice import design_for
from .testing.evidence import COUNTS, STAND_IN, STAND_IN_NAMES, CountEvidence, Evidence
from .testing.gathering import add_stand_ins, recorded_evidence
from .testing.ledger import Ledger
from .testing.record import Record
from .updating.plan_history import plan_at

if TYPE_CHECKING:
    from .protocol import Protocol


def upgraded(result: xr.Dataset) -> xr.Dataset:
    """With each look's boundary, and with the option ``planned_size`` where it can be told."""
    if not _is_format_1(result):
        return result
    return _with_boundaries(result.assign_attrs(_planned_size(result)))


def complete_attributes(result: xr.Dataset) -> dict[str, Any]:
    """With a value for each option of alpha spending that the result did not record."""
    return {
        "spending_shape": "power",
        PLANNED_SIZE: "null",
        **result.attrs,
        **_planned_size(result),
    }


def lacks_planned_size(result: xr.Dataset) -> bool:
    """Whether that option is unknown, which is not the same as not given."""
    return "spending_rho" in result.attrs and PLANNED_SIZE not in result.attrs


def warn_of_unplanned_outcomes(joining: np.ndarray) -> None:
    """For outcomes that join a result which `lacks_planned_size`."""
    if joining.size:
        warn(
            f"{joining.size} outcomes, such as {joining[0]}, join a result of bayescal 0.1, which "
            "did not record planned_size. Each spends all of alpha by its last look in the new "
            "data, so give its planned looks."
        )


def _is_format_1(result: xr.Dataset) -> bool:
    return "decided_by" not in result


def _planned_size(result: xr.Dataset) -> dict[str, str]:
    """Format 1 kept each outcome's planned size, but not the option that a new outcome needs.

    One size for all was the option, unless it is also where each of their plans ends.
    """
    if not (_is_format_1(result) and lacks_planned_size(result)):
        return {}
    sizes, final = result["planned_size"].values, design_for(result).final_sizes(result)
    stated = np.unique(sizes[sizes > 0])
    was_given = stated.size == 1 and (final[final > 0] != stated[0]).any()
    return {PLANNED_SIZE: json.dumps(stated[0])} if was_given else {}


def _evidence(result: xr.Dataset) -> CountEvidence:
    """Format 1 had one plan, and tested counts for an increase."""
    fewest = int(result.attrs["min_events"])
    return cast(CountEvidence, recorded_evidence(result, plan_at(result, 0), Hypothesis(), fewest))


def _with_boundaries(result: xr.Dataset) -> xr.Dataset:
    """Add the boundaries that the thresholds came to, at the sizes and shares of their own look."""
    plan, decided = plan_at(result, 0), result["cv"].notnull().values
    family, estimate, error = (result[n].values for n in ("likelihood", "estimate", "estimate_se"))
    by_counts = np.zeros(decided.shape, dtype=bool)
    if "observed" in result:
        data = plan.assign(observed=result["observed"])
        data.update(
            {
                "log_rr": (CELL, np.where(family == "normal", estimate, np.nan)),
                "se_log_rr": (CELL, error),
            }
        )
        by_counts = np.isin(Cells.of(data).families, ["poisson", "binomial"])
    adjusted = decided & ~by_counts & np.isfinite(error)
    result = result.assign(
        decided_by=(CELL, np.select([adjusted, decided & by_counts], [STAND_IN, COUNTS], ""))
    )
    evidence, share = _evidence(result), cell_values(plan, "p")
    finite = np.where(np.isfinite(error), error, np.nan)
    add_stand_ins(replace(evidence, wald_error=finite), estimate, share)
    result.update(
        {name: (CELL, evidence.stand_ins[..., i]) for i, name in enumerate(STAND_IN_NAMES)}
    )
    for suffix in ("", "_calibrated"):
        cv, events = result[f"cv{suffix}"].values, np.full(decided.shape, np.nan)
        for i, j in np.argwhere(by_counts & ~np.isnan(cv)).tolist():
            look = _one_look(evidence, share, i, j)
            events[i, j] = _events(look, cv[i, j], wald=family[i, j] == "normal")
        result[f"events_to_signal{suffix}"] = CELL, events
        with np.errstate(invalid="ignore"):
            result[f"estimate_to_signal{suffix}"] = (
                CELL,
                np.where(adjusted, error * np.sqrt(2 * cv), np.nan),
            )
    return result


def _one_look(evidence: Evidence, share: Floats, outcome: int, look: int) -> CountProcess:
    size, fewest = evidence.plans.sizes[outcome, look : look + 1], evidence.plans.min_events
    if np.isnan(share[outcome, look]):
        return poisson_process(size, fewest)
    return CountProcess.of(size, fewest, ConstantShareLaw(whole_totals(size), share[outcome, look]))


def _events(look: CountProcess, cv: float, *, wald: bool) -> float:
    """Where an estimate stood beside its counts, the threshold was held to its Wald statistic."""
    if np.isinf(cv):
        return np.inf
    events, count = look.events_to_signal(cv)[0], look.final
    if wald and events < count.most():
        events = look.events_to_signal(0.0)[0]
        while events < count.most():
            estimate = count.estimate(events)
            if estimate**2 * count.moments(estimate)[1] / 2 > cv:
                break
            events += 1
    return float(events)


def with_alpha_spent(
    result: xr.Dataset, protocol: "Protocol", engine: Engine, fit: BiasFit | None
) -> xr.Dataset:
    """An `upgraded` result with what its boundaries spent, which only further looks need.

    ``fit`` is the user's, which may cover the earlier looks.
    """
    if "alpha_spent" in result or "alpha_spent_calibrated" in result:
        return result
    evidence, df = _evidence(result), tail_df(from_json(result.attrs["prior"]))
    calibrators = fit and Calibrators.of(fit, result, protocol.leave_one_out, protocol.min_controls)
    plain, calibrated = Record.carried(result, ""), Record.carried(result, "_calibrated")
    ledgers = [Ledger(evidence, record, engine) for record in (plain, calibrated)]
    tested = evidence.testable & result["cv_calibrated"].notnull().values
    for look in np.flatnonzero(evidence.testable.any(0)).tolist():
        for outcome in np.flatnonzero(evidence.testable[:, look]).tolist():
            ledgers[0].enter(outcome, look, NO_BIAS)
        outcomes = np.flatnonzero(tested[:, look])
        known = {}
        if calibrators and _covers(calibrators.fit, result["look"].values[look]):
            known = {
                i: c.mixture for c in calibrators.at(look, outcomes) for i in c.outcomes.tolist()
            }
        for outcome in outcomes.tolist():
            if outcome in known:
                ledgers[1].enter(outcome, look, known[outcome])
                continue
            # Of that look's fit only the centre and spread are left, which understate a posterior.
            mu, sigma = result["mu"].values[look], result["sigma"].values[look]
            ledgers[1].enter(outcome, look, Mixture.of(mu, sigma, df=df))
            if isinstance(spending := protocol.spending, AlphaSpending):
                fraction = min(evidence.fraction(outcome, look), 1.0)
                allowed = protocol.alpha * fraction**spending.rho
                calibrated.alpha_spent[outcome, look] = max(
                    calibrated.alpha_spent[outcome, look], allowed
                )
    result = result.assign(
        alpha_spent=(CELL, plain.alpha_spent), alpha_spent_calibrated=(CELL, calibrated.alpha_spent)
    )
    if "bias_seed" in result.attrs:
        result["fit_seed"] = (
            "look",
            np.where(result["mu"].notnull(), str(result.attrs["bias_seed"]), ""),
        )
    return result


def _covers(fit: BiasFit, look: object) -> bool:
    return fit.looks is None or look in fit.looks
