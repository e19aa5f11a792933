"""The checks that all data go through. Contradictions raise, and unusable cells are excluded."""

import math
from collections.abc import Mapping

import numpy as np

from ..._support import InputError
from .controls import NO_CONTROLS
from .counts import check_counts, check_strata
from .designs import count_kind
from .draft import EXTREME, FAILED, Draft
from .request import Request
from .schema import (
    BOUNDS,
    CARRIED_COLUMNS,
    CENSORED_COLUMNS,
    ESTIMATE_COLUMNS,
    PROFILE_COLUMNS,
    STRATA,
    VALUE_COLUMNS,
)

# Exports round their values, so one point may recur with a slightly different value.
_SAME_VALUE = 1e-3
# A likelihood this many log units down is zero for every purpose.
_FALL = 100.0

_EXTREME_LOG_RATIO = math.log(100)  # Where R's EmpiricalCalibration draws the line.


def check(draft: Draft, request: Request, exclude: Mapping[str, str]) -> list[tuple[str, str]]:
    """Check and tidy a draft in place, and exclude the outcomes in `exclude`.

    Returns the outcome and the reasons of each row that the checks themselves excluded.
    """
    _check_true_effects(draft)
    if exclude:
        for i, outcome in enumerate(draft.outcome.tolist()):
            if str(outcome) in exclude:
                draft.exclude(i, exclude[str(outcome)])
    _drop_failed_controls(draft)
    if kind := count_kind(draft.values):
        draft.values.setdefault("observed", np.full(draft.given.shape, np.nan))
        check_counts(draft, kind, request.cumulative, request.accept_falls)
        if request.accept_falls:
            kind.check_accepted_falls(draft)
    elif not request.cumulative:
        raise InputError(
            "cumulative=False adds up counts, and there are none. Estimates and profiles must "
            "each come from all the data up to their look."
        )
    if "log_rr" in draft.values:
        _check_estimates(draft)
        if not request.keep_extreme:
            _drop_extreme_controls(draft)
    if "point" in draft.values:
        _check_profiles(draft)
    request.design.check(draft)
    if STRATA[0] in draft.values:
        check_strata(draft)
    for name in CARRIED_COLUMNS:
        if (values := draft.values.get(name)) is not None:
            draft.refuse((values < 0) | np.isinf(values), name, "{value} is negative or infinite.")
    empty = draft.unlisted() & ~draft.holds(VALUE_COLUMNS)
    wanted = [name for name in ("observed", "log_rr", "point") if name in draft.values]
    words = {"observed": "count", "log_rr": "estimate", "point": "profile"}
    draft.drop(
        empty, VALUE_COLUMNS, f"the {' or '.join(words[name] for name in wanted)} is missing"
    )
    if not draft.holds(BOUNDS).any():
        draft.values = {n: v for n, v in draft.values.items() if n not in BOUNDS + CENSORED_COLUMNS}
    notes = ((str(draft.outcome[i]), "; ".join(why)) for (i, _), (_, why) in draft.notes.items())
    return [note for note in notes if note[0] not in exclude]


def _check_true_effects(draft: Draft) -> None:
    """Check the true log ratios, and make them 0 for the negative controls and no other outcome."""
    outcome, per_outcome = draft.outcome, draft.per_outcome
    if "negative_control" not in per_outcome:
        raise InputError(NO_CONTROLS)
    if "true_log_rr" in per_outcome:
        control, true = per_outcome["negative_control"], per_outcome["true_log_rr"]
        for wrong, cause in (
            (np.isinf(true), "its true effect is infinite"),
            (control & (np.abs(true) > 0), "it is a negative control, yet has a true effect"),
        ):
            if wrong.any():
                raise InputError(
                    f"Outcome {outcome[wrong][0]}: {cause} (true_log_rr {true[wrong][0]:g})."
                )
        per_outcome["true_log_rr"] = np.where(control, 0.0, np.where(true == 0, np.nan, true))


def _check_estimates(draft: Draft) -> None:
    estimate, error = draft.values["log_rr"], draft.values["se_log_rr"]
    # Each test sees what the one before has blanked, so that a row gets one reason.
    draft.drop(np.isinf(estimate), ESTIMATE_COLUMNS, "the estimate is infinite")
    draft.drop(np.isnan(estimate) & ~np.isnan(error), ESTIMATE_COLUMNS, "the estimate is missing")
    draft.drop(
        np.isnan(error) & ~np.isnan(estimate), ESTIMATE_COLUMNS, "the standard error is missing"
    )
    draft.drop(error <= 0, ESTIMATE_COLUMNS, "the standard error is zero or negative")
    draft.drop(np.isinf(error), ESTIMATE_COLUMNS, "the standard error is infinite")


def _drop_failed_controls(draft: Draft) -> None:
    """Exclude the controls' rows that failed one of OHDSI's diagnostics."""
    if draft.failed is not None:
        failed = np.where(draft.unlisted() & ~np.isnan(_true_log_ratios(draft)), draft.failed, "")
        for names in set(failed.flat) - {""}:
            draft.drop(failed == names, VALUE_COLUMNS, f"{FAILED} ({names.replace(';', ',')})")


def _drop_extreme_controls(draft: Draft) -> None:
    """Exclude the controls' estimates that are wrong by a factor of over 100, as failed fits.

    An estimate stays if the counts beside it bear it out, since a count of zero is data.
    """
    values, truth = draft.values, _true_log_ratios(draft)
    error = values["log_rr"] - truth
    extreme = np.abs(error) > _EXTREME_LOG_RATIO
    if kind := count_kind(values):
        with np.errstate(divide="ignore", invalid="ignore"):
            crude = kind.crude_log_ratio(values)
            extreme &= ~((crude - truth) * np.sign(error) > _EXTREME_LOG_RATIO - 1)
    draft.drop(extreme, ESTIMATE_COLUMNS, EXTREME)


def _true_log_ratios(draft: Draft) -> np.ndarray:
    """Over (outcome, 1): each control's true log ratio, and NaN for other outcomes."""
    stated = draft.per_outcome.get("true_log_rr", np.nan)
    return np.where(draft.per_outcome["negative_control"], 0.0, stated)[:, None]


def _check_profiles(draft: Draft) -> None:
    """Bring profiles to increasing points and finite values, or exclude them if that loses data."""
    point, value = draft.values["point"], draft.values["log_likelihood"]
    used = ~(np.isnan(point) & np.isnan(value))
    faulty = (used & ~(np.isfinite(point) & np.isfinite(value))).any(axis=2)
    faulty |= (used[..., 1:] & ~(point[..., 1:] > point[..., :-1])).any(axis=2)
    faulty |= used.sum(axis=2) == 1
    if (gradient := draft.values.get("gradient")) is not None:
        gradient[~used] = np.nan
        faulty |= (used & ~np.isfinite(gradient)).any(axis=2) & ~np.isnan(gradient).all(axis=2)
    for i, j in np.argwhere(faulty).tolist():
        _repair_profile(draft, i, j, used[i, j])

    if gradient is not None and np.isnan(gradient).all():
        del draft.values["gradient"]
    knots = max(2, int((~np.isnan(point)).any(axis=(0, 1)).sum()))
    if knots != point.shape[2]:
        for name in draft.values.keys() & set(PROFILE_COLUMNS):
            resized = np.full((*point.shape[:2], knots), np.nan)
            resized[..., : point.shape[2]] = draft.values[name][..., :knots]
            draft.values[name] = resized


def _repair_profile(draft: Draft, i: int, j: int, used: np.ndarray) -> None:
    names = [name for name in PROFILE_COLUMNS if name in draft.values]
    knots = np.array([draft.values[name][i, j, used] for name in names])
    for name in names:
        draft.values[name][i, j] = np.nan
    if not np.isfinite(knots[0]).all():
        return draft.note("point", i, j, "the profile has a missing or infinite point")
    if not (knots[1] < np.inf).all():
        return draft.note("point", i, j, "the profile has a missing or +inf log likelihood")

    knots = knots[:, np.argsort(knots[0], kind="stable")]
    repeated = np.diff(knots[0]) == 0
    clash = repeated & ~np.isclose(knots[1, 1:], knots[1, :-1], rtol=0, atol=_SAME_VALUE)
    if clash.any():
        at = int(np.argmax(clash))
        raise draft.error(
            "log_likelihood",
            i,
            j,
            f"the profile has two values at the point {knots[0, at]:g}: {knots[1, at]:g} and "
            f"{knots[1, at + 1]:g}. If these are two analyses, tell them apart with by=.",
        )
    knots = knots[:, np.append(True, ~repeated)]
    if np.isfinite(knots[1]).sum() < 2:
        return draft.note("point", i, j, "the profile has fewer than two finite points")
    if np.isinf(knots[1]).any():
        knots[1] = _steep_fall(knots[0], knots[1])
        knots[2:] = np.nan
    elif not (np.isfinite(knots[2:]).all() or np.isnan(knots[2:]).all()):
        knots[2:] = np.nan
        draft.note("point", i, j, "the profile's gradients are incomplete")
    for name, row in zip(names, knots, strict=True):
        draft.values[name][i, j, : len(row)] = row
    return None


def _steep_fall(point: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Replace each log likelihood of -inf with a finite one that falls faster than the rest."""
    finite = np.isfinite(value)
    x, y = point[finite], value[finite]
    slope = max(_FALL, 2 * np.abs(np.diff(y) / np.diff(x)).max())
    right = np.searchsorted(x, point).clip(1, len(x) - 1)
    distance = np.minimum(np.abs(point - x[right - 1]), np.abs(point - x[right]))
    return np.where(finite, value, y.min() - _FALL - slope * distance)
