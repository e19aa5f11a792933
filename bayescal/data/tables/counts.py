"""The rules that all counts must meet, and the summing of increments into cumulative counts.

Cumulative values may not fall, unless the user accepts that review removes cases. The rules that
differ between Poisson and binomial counts belong to their `CountKind`.
"""

from collections.abc import Iterable

import numpy as np

from ..._support import Bools, Floats, any_from_here
from ...likelihoods import censored
from .. import limits
from .designs import CountKind
from .draft import Draft
from .schema import (
    ACCEPT_FALLS_ADVICE,
    BOUNDS,
    CENSORED_COLUMNS,
    COUNT_COLUMNS,
    STRATA,
    VALUE_COLUMNS,
)

_IF_CENSORED = "If it marks a censored count, write that as in <5, or 1-4."

SIZE_TOLERANCE = 1e-9
"""The relative difference within which two sizes are equal, as sums in another order are."""


def check_counts(draft: Draft, kind: CountKind, cumulative: bool, accept_falls: bool) -> None:
    """Refuse impossible counts, exclude incomplete ones, and make increments cumulative."""
    observed, size = draft.values["observed"], draft.values[kind.size]
    signed = accept_falls and not cumulative
    if signed:
        _check_removals(draft, kind)
    else:
        _check_ranges(draft, kind, _IF_CENSORED + ("" if cumulative else f" {ACCEPT_FALLS_ADVICE}"))
    draft.refuse(
        np.abs(observed - np.round(observed)) > 1e-6, "observed", "{value} is not a whole number."
    )
    np.round(observed, out=observed)
    if BOUNDS[0] in draft.values:
        _check_bounds(draft, kind)
    kind.check_rows(draft, signed)
    draft.drop(
        np.isnan(size) & ~np.isnan(draft.least_count()), COUNT_COLUMNS, f"{kind.size} is missing"
    )
    counted = ~np.isnan(draft.least_count())
    gaps = any_from_here(counted) & ~counted & ~np.isnan(size)
    draft.drop(gaps, VALUE_COLUMNS, "the count is missing, though a later look has one")
    if not cumulative:
        _accumulate(draft, kind)
        _check_ranges(draft, kind, "It is the sum so far: more is removed than was added.")
    kind.check_cumulative(draft, signed)
    if accept_falls:
        _refuse_planned_falls(draft, kind)
    else:
        _refuse_falls(draft, kind)


def check_strata(draft: Draft) -> None:
    """Check that each cell's strata add up to its total and p, and sort them by share.

    A Dataset may have been edited since its strata were summed.
    """
    cases, shares = (draft.values[name] for name in STRATA)
    total, absent = draft.values["total"], ~(cases > 0)
    faulty = (cases < 0) | (~absent & ~((shares > 0) & (shares < 1)))
    draft.refuse(
        np.asarray(faulty.any(2)),
        STRATA[1],
        "each stratum needs cases and a share between 0 and 1.",
        shown=total,
    )
    absent |= np.isnan(total)[..., None]
    cases[absent] = shares[absent] = np.nan
    order = np.argsort(shares, axis=2)  # The absent go last.
    cases[:], shares[:] = (np.take_along_axis(x, order, 2) for x in (cases, shares))
    stated, summed = ~absent.all(2), np.nansum(cases, axis=2)
    with np.errstate(invalid="ignore"):
        pooled = np.nansum(cases * shares, axis=2) / summed
    for name, own in (("total", summed), ("p", pooled)):
        differs = stated & ~np.isclose(draft.values[name], own, rtol=1e-9, atol=0)
        draft.refuse(differs, name, "{value} is not the {other} that its strata come to.", own)
    draft.refuse(
        stated & draft.holds(BOUNDS), "observed", "a count with strata cannot be censored."
    )


def previous_values(values: Floats) -> Floats:
    """Over (row, look): the last value that is not missing before each look, or NaN."""
    # Not pandas' ffill: in some versions it swaps the warning filters, and workers call this.
    shifted = np.full(values.shape, np.nan)
    shifted[:, 1:] = values[:, :-1]
    known = np.where(np.isnan(shifted), 0, np.arange(shifted.shape[1]))
    return np.take_along_axis(shifted, np.maximum.accumulate(known, axis=1), axis=1)


def has_fallen(sizes: Floats) -> Bools:
    """Over (row, look): whether the size has gone down, at this look or before."""
    return np.logical_or.accumulate(sizes < previous_values(sizes) * (1 - SIZE_TOLERANCE), axis=1)


def removed_cases(arms: Iterable[Floats]) -> Floats:
    """Over (row, look): the fewest cases that must have been removed since the look before.

    `arms` are the cumulative cases of each group that is counted.
    """
    # A fractional total may lag by less than one case.
    return np.sum(
        [np.floor(np.fmax(previous_values(arm) - arm, 0) + SIZE_TOLERANCE) for arm in arms], axis=0
    )


def _check_bounds(draft: Draft, kind: CountKind) -> None:
    """Check the limits of censored counts, and narrow them to what the size allows."""
    values = draft.values
    low, high = (values[name] for name in BOUNDS)
    sound = (low >= 0) & (low <= high) & (low % 1 == 0) & (high % 1 == 0)
    draft.refuse(
        draft.holds(BOUNDS) & ~sound, BOUNDS[0], "{value} to {other} is no range of counts.", high
    )
    draft.refuse(
        (high > limits.MAX_CENSORED) & ~draft.holds(CENSORED_COLUMNS),
        "observed",
        f"a censored count must end by {limits.MAX_CENSORED:,}, unlike {{value}} to {{other}}.",
        high,
        low,
    )
    most = kind.largest_count(values)
    np.copyto(high, most, where=(low <= most) & (most < high))
    np.copyto(values["observed"], low, where=(low == high) & np.isnan(values["observed"]))
    known = ~np.isnan(values["observed"]) | np.isnan(low)
    for name in values.keys() & {*BOUNDS, *CENSORED_COLUMNS}:
        values[name][known] = np.nan


def _check_removals(draft: Draft, kind: CountKind) -> None:
    """Check increments that may be negative. Their sums are checked later."""
    values = draft.values
    for name in ("observed", kind.size):
        draft.refuse(np.isinf(values[name]), name, "{value} is not a finite number.")
    kind.check_removals(draft)
    removal = np.any([added < 0 for added in (values[kind.size], *kind.arms(values))], axis=0)
    draft.refuse(
        removal & draft.holds(BOUNDS).any(1, keepdims=True),
        "observed",
        "a case is removed, and this outcome has censored increments, whose likelihood cannot "
        "allow for that. Give cumulative counts.",
    )


def _check_ranges(draft: Draft, kind: CountKind, advice: str) -> None:
    for name in ("observed", kind.size):
        values = draft.values[name]
        draft.refuse(values < 0, name, f"{{value}} is negative. {advice}")
        draft.refuse(
            values > limits.MAX_COUNT,
            name,
            f"{{value}} is above the limit of {limits.MAX_COUNT:,}.",
        )


def _accumulate(draft: Draft, kind: CountKind) -> None:
    """Replace increments with their running sums."""
    size = draft.values[kind.size]
    unknown = np.logical_or.accumulate(draft.given & np.isnan(size), axis=1) & ~np.isnan(size)
    draft.drop(unknown, COUNT_COLUMNS, "an earlier look's count is unknown, so the sum is too")
    if BOUNDS[0] in draft.values:
        _add_censored_likelihoods(draft, kind)
    kind.accumulate(draft)
    low, high = draft.least_count(), draft.greatest_count()
    for values in (low, high, size):
        np.copyto(values, np.nancumsum(values, axis=1), where=~np.isnan(values))
    draft.values["observed"][:] = np.where(low == high, low, np.nan)
    if BOUNDS[0] in draft.values:
        for name, values in zip(BOUNDS, (low, high), strict=True):
            draft.values[name][:] = np.where(low < high, values, np.nan)


def _add_censored_likelihoods(draft: Draft, kind: CountKind) -> None:
    """Add the likelihood of each sum of censored increments, which says more than its limits do."""
    values = draft.values
    low, high = draft.least_count(), draft.greatest_count()
    size, share = values[kind.size], kind.share(values)
    counted = ~np.isnan(low) & (size > 0)
    wanted = np.logical_or.accumulate(counted & (high > low), axis=1) & ~np.isnan(low)
    knots = np.full((3, *low.shape, censored.KNOTS), np.nan)
    for i, j in np.argwhere(wanted).tolist():
        at = i, np.flatnonzero(counted[i, : j + 1])
        shares = None if share is None else share[at]
        found = censored.increment_knots(low[at], high[at], size[at], shares)
        knots[:, i, j, : found.shape[1]] = found
    values |= dict(zip(CENSORED_COLUMNS, knots, strict=True))


def _refuse_falls(draft: Draft, kind: CountKind) -> None:
    """Raise if a cumulative count or size falls by more than rounding error."""
    size = draft.values[kind.size]
    largest = np.fmax.accumulate(size, axis=1)
    falls = {
        "observed": (draft.greatest_count(), np.fmax.accumulate(draft.least_count(), axis=1), 0.0),
        kind.size: (size, largest, SIZE_TOLERANCE),
    }
    for name, (values, before, slack) in falls.items():
        draft.refuse(
            values < before * (1 - slack),
            name,
            "it falls from {other} to {value}, which a cumulative value cannot. If each row "
            f"holds one look's new events only, pass cumulative=False. {ACCEPT_FALLS_ADVICE}",
            before,
            values,
        )
    np.copyto(size, largest, where=size < largest)
    kind.refuse_falls(draft)


def _refuse_planned_falls(draft: Draft, kind: CountKind) -> None:
    """Raise if a size falls at a look without a count: review removes only what has happened."""
    size = draft.values[kind.size]
    before = previous_values(size)
    draft.refuse(
        np.isnan(draft.least_count()) & (size < before * (1 - SIZE_TOLERANCE)),
        kind.size,
        "it falls from {other} to {value} at a look that has no count. A plan cannot fall.",
        before,
    )
    np.copyto(size, before, where=(size < before) & (size >= before * (1 - SIZE_TOLERANCE)))
