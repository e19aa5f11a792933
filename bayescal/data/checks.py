"""The rules that every source must meet: contradictions raise, unusable cells are set aside."""

from collections.abc import Mapping

import numpy as np

from .._errors import InputError
from . import limits
from .grid import COUNTS, ESTIMATE, VALUES, Grid
from .profiles import check_profiles

# Sums of fractional sizes differ in their last digits with the order of addition.
_ROUNDING = 1e-9


def check(grid: Grid, *, cumulative: bool, exclude: Mapping[str, str]) -> int:
    """Bring the grid to the schema, and count the rows excluded other than by the user."""
    if exclude:
        for i, outcome in enumerate(grid.outcome.tolist()):
            if str(outcome) in exclude:
                row = np.zeros_like(grid.given)
                row[i] = grid.unlisted()[i]
                grid.drop(row, VALUES, exclude[str(outcome)])
    if "observed" in grid.values:
        _check_counts(grid, cumulative)
    elif not cumulative:
        raise InputError(
            "cumulative=False adds up counts, and there are none. Estimates and profiles must "
            "each come from all the data up to their look."
        )
    if "log_rr" in grid.values:
        _check_estimates(grid)
    if "point" in grid.values:
        check_profiles(grid)
    empty = grid.unlisted() & ~grid.holds(VALUES)
    wanted = [name for name in ("observed", "log_rr", "point") if name in grid.values]
    words = {"observed": "count", "log_rr": "estimate", "point": "profile"}
    grid.drop(empty, VALUES, f"the {' or '.join(words[name] for name in wanted)} is missing")
    return sum(str(grid.outcome[i]) not in exclude for i, _ in grid.notes)


def _check_estimates(grid: Grid) -> None:
    estimate, error = grid.values["log_rr"], grid.values["se_log_rr"]
    # Each test sees what the one before has blanked, so that a row gets one reason.
    grid.drop(np.isinf(estimate), ESTIMATE, "the estimate is infinite")
    grid.drop(np.isnan(estimate) & ~np.isnan(error), ESTIMATE, "the estimate is missing")
    grid.drop(np.isnan(error) & ~np.isnan(estimate), ESTIMATE, "the standard error is missing")
    grid.drop(error <= 0, ESTIMATE, "the standard error is zero or negative")
    grid.drop(np.isinf(error), ESTIMATE, "the standard error is infinite")


def _check_counts(grid: Grid, cumulative: bool) -> None:
    size_name = "expected" if "expected" in grid.values else "total"
    observed, size = grid.values["observed"], grid.values[size_name]
    _check_ranges(grid, size_name)
    grid.refuse(
        np.abs(observed - np.round(observed)) > 1e-6, "observed", "{value} is not a whole number."
    )
    np.round(observed, out=observed)
    if "p" in grid.values:
        share = grid.values["p"]
        grid.refuse(
            (share < 0) | (share > 1) | (((share == 0) | (share == 1)) & (size > 0)),
            "p",
            "the share of cases exposed under the null must lie between 0 and 1, not at {value}.",
        )
        grid.refuse(observed > size, "observed", "{value} is above the total of {other}.", size)
        grid.drop(np.isnan(share) & (size > 0), COUNTS, "the null share p is missing")
        share[np.isnan(size) & np.isnan(observed)] = np.nan
    grid.drop(np.isnan(size) & ~np.isnan(observed), COUNTS, f"{size_name} is missing")

    counted = ~np.isnan(observed)
    counted_later = np.logical_or.accumulate(counted[:, ::-1], axis=1)[:, ::-1]
    gaps = counted_later & ~counted & ~np.isnan(size)
    grid.drop(gaps, VALUES, "the count is missing, though a later look has one")
    if not cumulative:
        _accumulate(grid, size_name)
        _check_ranges(grid, size_name)
    if size_name == "expected":
        grid.refuse(
            (observed > 0) & (size == 0),
            "expected",
            "it is 0 although observed is {other}; no rate ratio explains that.",
            observed,
        )
    _check_growth(grid, size_name)


def _check_ranges(grid: Grid, size_name: str) -> None:
    for name in ("observed", size_name):
        values = grid.values[name]
        grid.refuse(
            values < 0,
            name,
            "{value} is negative. If it marks a censored count, leave the row out.",
        )
        grid.refuse(
            values > limits.MAX_COUNT,
            name,
            f"{{value}} is above the limit of {limits.MAX_COUNT:,}.",
        )


def _accumulate(grid: Grid, size_name: str) -> None:
    size = grid.values[size_name]
    after_unknown = np.logical_or.accumulate(grid.given & np.isnan(size), axis=1) & ~np.isnan(size)
    grid.drop(after_unknown, COUNTS, "an earlier look's count is unknown, so the sum is too")
    if "p" in grid.values:
        share, totals = grid.values["p"], np.nancumsum(size, axis=1)
        # A share that never changes must not pick up rounding error.
        varies = np.fmax.accumulate(share, axis=1) != np.fmin.accumulate(share, axis=1)
        pool = ~np.isnan(size) & (totals > 0) & (varies | np.isnan(share))
        np.divide(np.nancumsum(share * size, axis=1), totals, out=share, where=pool)
    for values in (grid.values["observed"], size):
        np.copyto(values, np.nancumsum(values, axis=1), where=~np.isnan(values))


def _check_growth(grid: Grid, size_name: str) -> None:
    for name in ("observed", size_name):
        values = grid.values[name]
        highest = np.fmax.accumulate(values, axis=1)
        grid.refuse(
            values < (highest if name == "observed" else highest * (1 - _ROUNDING)),
            name,
            "it falls from {other} to {value}, which a cumulative value cannot. If each row "
            "holds one look's new events only, pass cumulative=False.",
            highest,
        )
        np.copyto(values, highest, where=values < highest)
    if size_name == "total":
        unexposed = grid.values["total"] - grid.values["observed"]
        # A fractional total may lag by less than one case.
        grid.refuse(
            unexposed <= np.fmax.accumulate(unexposed, axis=1) - 1,
            "observed",
            "at {value}, it rises by more than the total does, so the unexposed cases would fall.",
        )
