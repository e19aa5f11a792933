"""The rules that every source must meet: contradictions raise, unusable cells are set aside."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from .. import limits
from .draft import COUNTS, ESTIMATE, VALUES, Draft
from .profiles import check_profiles

# Sums of fractional sizes differ in their last digits with the order of addition.
_ROUNDING = 1e-9


def check(draft: Draft, *, cumulative: bool, exclude: Mapping[str, str]) -> int:
    """Bring the draft to the schema, and count the rows excluded other than by the user."""
    if exclude:
        for i, outcome in enumerate(draft.outcome.tolist()):
            if str(outcome) in exclude:
                draft.exclude(i, exclude[str(outcome)])
    if draft.values.keys() & {"expected", "total"}:
        draft.values.setdefault("observed", np.full(draft.given.shape, np.nan))
    if "observed" in draft.values:
        _check_counts(draft, cumulative)
    elif not cumulative:
        raise InputError(
            "cumulative=False adds up counts, and there are none. Estimates and profiles must "
            "each come from all the data up to their look."
        )
    if "log_rr" in draft.values:
        _check_estimates(draft)
    if "point" in draft.values:
        check_profiles(draft)
    empty = draft.unlisted() & ~draft.holds(VALUES)
    wanted = [name for name in ("observed", "log_rr", "point") if name in draft.values]
    words = {"observed": "count", "log_rr": "estimate", "point": "profile"}
    draft.drop(empty, VALUES, f"the {' or '.join(words[name] for name in wanted)} is missing")
    return sum(str(draft.outcome[i]) not in exclude for i, _ in draft.notes)


def _check_estimates(draft: Draft) -> None:
    estimate, error = draft.values["log_rr"], draft.values["se_log_rr"]
    # Each test sees what the one before has blanked, so that a row gets one reason.
    draft.drop(np.isinf(estimate), ESTIMATE, "the estimate is infinite")
    draft.drop(np.isnan(estimate) & ~np.isnan(error), ESTIMATE, "the estimate is missing")
    draft.drop(np.isnan(error) & ~np.isnan(estimate), ESTIMATE, "the standard error is missing")
    draft.drop(error <= 0, ESTIMATE, "the standard error is zero or negative")
    draft.drop(np.isinf(error), ESTIMATE, "the standard error is infinite")


def _check_counts(draft: Draft, cumulative: bool) -> None:
    size_name = "expected" if "expected" in draft.values else "total"
    observed, size = draft.values["observed"], draft.values[size_name]
    _check_ranges(draft, size_name)
    draft.refuse(
        np.abs(observed - np.round(observed)) > 1e-6, "observed", "{value} is not a whole number."
    )
    np.round(observed, out=observed)
    if "p" in draft.values:
        share = draft.values["p"]
        draft.refuse(
            (share < 0) | (share > 1) | (((share == 0) | (share == 1)) & (size > 0)),
            "p",
            "the share of cases exposed under the null must lie between 0 and 1, not at {value}.",
        )
        draft.refuse(observed > size, "observed", "{value} is above the total of {other}.", size)
        _inherit_share(draft)
        draft.drop(np.isnan(share) & (size > 0), COUNTS, "the null share p is missing")
        share[np.isnan(size) & np.isnan(observed)] = np.nan
    draft.drop(np.isnan(size) & ~np.isnan(observed), COUNTS, f"{size_name} is missing")

    counted = ~np.isnan(observed)
    counted_later = np.logical_or.accumulate(counted[:, ::-1], axis=1)[:, ::-1]
    gaps = counted_later & ~counted & ~np.isnan(size)
    draft.drop(gaps, VALUES, "the count is missing, though a later look has one")
    if not cumulative:
        _accumulate(draft, size_name)
        _check_ranges(draft, size_name)
    if size_name == "expected":
        draft.refuse(
            (observed > 0) & (size == 0),
            "expected",
            "it is 0 although observed is {other}; no rate ratio explains that.",
            observed,
        )
    _check_growth(draft, size_name)


def _inherit_share(draft: Draft) -> None:
    """A planned look without a share takes the last one given."""
    share = draft.values["p"]
    planned = (draft.values["total"] > 0) & ~draft.holds(("observed", "p", "log_rr", "point"))
    last = pd.DataFrame(np.where((share > 0) & (share < 1), share, np.nan)).ffill(axis=1)
    share[planned] = last.to_numpy()[planned]


def _check_ranges(draft: Draft, size_name: str) -> None:
    for name in ("observed", size_name):
        values = draft.values[name]
        draft.refuse(
            values < 0,
            name,
            "{value} is negative. If it marks a censored count, leave the row out.",
        )
        draft.refuse(
            values > limits.MAX_COUNT,
            name,
            f"{{value}} is above the limit of {limits.MAX_COUNT:,}.",
        )


def _accumulate(draft: Draft, size_name: str) -> None:
    size = draft.values[size_name]
    after_unknown = np.logical_or.accumulate(draft.given & np.isnan(size), axis=1) & ~np.isnan(size)
    draft.drop(after_unknown, COUNTS, "an earlier look's count is unknown, so the sum is too")
    if "p" in draft.values:
        share, totals = draft.values["p"], np.nancumsum(size, axis=1)
        # A share that never changes must not pick up rounding error.
        varies = np.fmax.accumulate(share, axis=1) != np.fmin.accumulate(share, axis=1)
        pool = ~np.isnan(size) & (totals > 0) & (varies | np.isnan(share))
        np.divide(np.nancumsum(share * size, axis=1), totals, out=share, where=pool)
    for values in (draft.values["observed"], size):
        np.copyto(values, np.nancumsum(values, axis=1), where=~np.isnan(values))


def _check_growth(draft: Draft, size_name: str) -> None:
    for name in ("observed", size_name):
        values = draft.values[name]
        highest = np.fmax.accumulate(values, axis=1)
        draft.refuse(
            values < (highest if name == "observed" else highest * (1 - _ROUNDING)),
            name,
            "it falls from {other} to {value}, which a cumulative value cannot. If each row "
            "holds one look's new events only, pass cumulative=False.",
            highest,
        )
        np.copyto(values, highest, where=values < highest)
    if size_name == "total":
        unexposed = draft.values["total"] - draft.values["observed"]
        # A fractional total may lag by less than one case.
        draft.refuse(
            unexposed <= np.fmax.accumulate(unexposed, axis=1) - 1,
            "observed",
            "at {value}, it rises by more than the total does, so the unexposed cases would fall.",
        )
