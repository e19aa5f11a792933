"""Results saved in format 1, which kept each threshold as an LLR and no account of alpha."""

import json

import numpy as np
import xarray as xr

from .._support import Floats, warn
from ..bias import BiasFit, Calibrators, tail_df
from ..data import CELL, Cells
from ..likelihoods import NO_BIAS, Mixture
from ..maxsprt import PLANNED_SIZE, ConstantShareLaw, CountProcess, poisson_process, whole_totals
from .evidence import (
    COUNTS,
    STAND_IN,
    STAND_IN_NAMES,
    Evidence,
    recorded_evidence,
)
from .gathering import estimate_stand_in
from .ledger import Ledger
from .plan_history import plan_at
from .plans import planned_sizes
from .record import Record
from .settings import Settings


def is_format_1(result: xr.Dataset) -> bool:
    return "decided_by" not in result


def with_boundaries(result: xr.Dataset) -> xr.Dataset:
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
    evidence = recorded_evidence(result, plan)
    share = plan["p"].values if "total" in plan else None
    finite = np.where(np.isfinite(error), error, np.nan)
    for i, j in np.argwhere(adjusted).tolist():
        evidence.stand_ins[i, j] = estimate_stand_in(
            evidence.plans, evidence.planned_size, estimate, finite, share, i, j
        )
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


def _one_look(evidence: Evidence, share: Floats | None, outcome: int, look: int) -> CountProcess:
    size, fewest = evidence.plans.sizes[outcome, look : look + 1], evidence.plans.min_events
    if share is None:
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


def with_alpha_spent(result: xr.Dataset, settings: Settings, fit: BiasFit | None) -> xr.Dataset:
    """Add what the boundaries spent. ``fit`` is the user's, which may cover the earlier looks."""
    evidence = recorded_evidence(result, plan_at(result, 0))
    calibrators = fit and Calibrators.of(fit, result, settings.leave_one_out, settings.min_controls)
    plain, calibrated = Record.carried(result, ""), Record.carried(result, "_calibrated")
    ledgers = [Ledger(evidence, record, settings.engine) for record in (plain, calibrated)]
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
            ledgers[1].enter(outcome, look, Mixture.of(mu, sigma, df=tail_df(settings.prior)))
            if spending := settings.options.by_accrual:
                fraction = min(evidence.count_test(outcome, look).fraction, 1.0)
                allowed = settings.alpha * fraction**spending.rho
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


def with_planned_size(result: xr.Dataset, joining: np.ndarray) -> xr.Dataset:
    """Format 1 kept each outcome's planned size, but not the option that a new outcome needs.

    One size for all was the option, unless it is also where each of their plans ends.
    """
    if "spending_rho" not in result.attrs or PLANNED_SIZE in result.attrs:
        return result
    sizes, final = result["planned_size"].values, planned_sizes(plan_at(result, 0), None)
    stated = np.unique(sizes[sizes > 0])
    if is_format_1(result) and stated.size == 1 and (final[final > 0] != stated[0]).any():
        return result.assign_attrs({PLANNED_SIZE: json.dumps(stated[0])})
    if joining.size:
        warn(
            f"{joining.size} outcomes, such as {joining[0]}, join a result of bayescal 0.1, which "
            "did not record planned_size. Each spends all of alpha by its last look in the new "
            "data, so give its planned looks."
        )
    return result
