"""The rules for counts, and the summing of increments."""

import numpy as np
import pandas as pd

from ..._support import Bools, Floats, any_from_here
from ...likelihoods import LookShares, censored
from .. import limits
from .draft import Draft
from .schema import BOUNDS, CENSORED, COUNTS, STRATA, VALUES

_IF_CENSORED = "If it marks a censored count, write that as in <5, or 1-4."

# Sums of fractional sizes differ in their last digits with the order of addition.
ROUNDING = 1e-9
IF_REMOVED = "If review removed a case, read with accept_falls=True."


def check_counts(draft: Draft, cumulative: bool, accept_falls: bool) -> None:
    size_name = "expected" if "expected" in draft.values else "total"
    observed, size = draft.values["observed"], draft.values[size_name]
    signed = accept_falls and not cumulative
    if signed:
        _check_removals(draft, size_name)
    else:
        _check_ranges(draft, size_name, _IF_CENSORED + ("" if cumulative else f" {IF_REMOVED}"))
    draft.refuse(
        np.abs(observed - np.round(observed)) > 1e-6, "observed", "{value} is not a whole number."
    )
    np.round(observed, out=observed)
    if BOUNDS[0] in draft.values:
        _check_bounds(draft)
    counted = draft.holds(("observed", *BOUNDS))
    if "p" in draft.values:
        share = draft.values["p"]
        draft.refuse(
            (share < 0) | (share > 1) | (((share == 0) | (share == 1)) & (size > 0)),
            "p",
            "the share of cases exposed under the null must lie between 0 and 1, not at {value}.",
        )
        if not signed:
            _check_within_total(draft)
        _inherit_share(draft)
        draft.drop(np.isnan(share) & (size > 0), COUNTS, "the null share p is missing")
        share[np.isnan(size) & ~counted] = np.nan
    draft.drop(
        np.isnan(size) & ~np.isnan(_count_or(draft, "observed_min")),
        COUNTS,
        f"{size_name} is missing",
    )

    counted = ~np.isnan(_count_or(draft, "observed_min"))
    counted_later = any_from_here(counted)
    gaps = counted_later & ~counted & ~np.isnan(size)
    draft.drop(gaps, VALUES, "the count is missing, though a later look has one")
    if not cumulative:
        unknown = np.logical_or.accumulate(draft.given & np.isnan(size), axis=1) & ~np.isnan(size)
        draft.drop(unknown, COUNTS, "an earlier look's count is unknown, so the sum is too")
        if BOUNDS[0] in draft.values:
            _add_censored_likelihoods(draft)
        _accumulate(draft, size_name)
        _check_ranges(draft, size_name, "It is the sum so far: more is removed than was added.")
        if signed and "p" in draft.values:
            _check_within_total(draft)
            draft.refuse(
                ((share <= 0) | (share >= 1)) & (size > 0),
                "p",
                "the cases that remain would have a share of {value}. A removal needs the share "
                "that its case was added with.",
            )
    if size_name == "expected":
        draft.refuse(
            (_count_or(draft, "observed_min") > 0) & (size == 0),
            "expected",
            "it is 0 although observed is {other}; no rate ratio explains that.",
            _count_or(draft, "observed_min"),
        )
    low, high = (_count_or(draft, bound) for bound in BOUNDS)
    if accept_falls:
        _refuse_planned_falls(draft, size_name, ~np.isnan(low))
    else:
        _refuse_falls(draft, size_name, low, high)


def check_strata(draft: Draft) -> None:
    """Those of a Dataset, which may have been edited since they were read."""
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


def _count_or(draft: Draft, bound: str) -> np.ndarray:
    """Each count, or that bound if it is censored."""
    observed = draft.values["observed"]
    return np.where(np.isnan(observed), draft.values.get(bound, np.nan), observed)


def _check_bounds(draft: Draft) -> None:
    values = draft.values
    low, high = (values[name] for name in BOUNDS)
    sound = (low >= 0) & (low <= high) & (low % 1 == 0) & (high % 1 == 0)
    draft.refuse(
        draft.holds(BOUNDS) & ~sound, BOUNDS[0], "{value} to {other} is no range of counts.", high
    )
    draft.refuse(
        (high > limits.MAX_CENSORED) & ~draft.holds(CENSORED),
        "observed",
        f"a censored count must end by {limits.MAX_CENSORED:,}, unlike {{value}} to {{other}}.",
        high,
        low,
    )
    if "total" in values:
        most = np.floor(values["total"])
    else:
        most = np.where(values["expected"] == 0, 0, np.inf)
    np.copyto(high, most, where=(low <= most) & (most < high))
    np.copyto(values["observed"], low, where=(low == high) & np.isnan(values["observed"]))
    known = ~np.isnan(values["observed"]) | np.isnan(low)
    for name in values.keys() & {*BOUNDS, *CENSORED}:
        values[name][known] = np.nan


def _inherit_share(draft: Draft) -> None:
    """A planned look without a share takes the last one given."""
    share = draft.values["p"]
    given = "observed", *BOUNDS, "p", "log_rr", "point"
    planned = (draft.values["total"] > 0) & ~draft.holds(given)
    last = pd.DataFrame(np.where((share > 0) & (share < 1), share, np.nan)).ffill(axis=1)
    share[planned] = last.to_numpy()[planned]


def _check_within_total(draft: Draft) -> None:
    least, total = _count_or(draft, "observed_min"), draft.values["total"]
    draft.refuse(least > total, "observed", "{value} is above the total of {other}.", total, least)


def _check_removals(draft: Draft, size_name: str) -> None:
    """Increments that may be negative. Their sums are checked later."""
    values = draft.values
    for name in ("observed", size_name):
        draft.refuse(np.isinf(values[name]), name, "{value} is not a finite number.")
    removal = (values["observed"] < 0) | (values[size_name] < 0)
    if "p" in values:
        removal |= values["observed"] > values["total"]
        draft.refuse(
            (values["total"] < 0) & np.isnan(values["p"]),
            "p",
            "it is missing. A removal needs the share that its case was added with.",
        )
    draft.refuse(
        removal & draft.holds(BOUNDS).any(1, keepdims=True),
        "observed",
        "a case is removed, and this outcome has censored increments, whose likelihood cannot "
        "allow for that. Give cumulative counts.",
    )


def _check_ranges(draft: Draft, size_name: str, advice: str) -> None:
    for name in ("observed", size_name):
        values = draft.values[name]
        draft.refuse(values < 0, name, f"{{value}} is negative. {advice}")
        draft.refuse(
            values > limits.MAX_COUNT,
            name,
            f"{{value}} is above the limit of {limits.MAX_COUNT:,}.",
        )


def _accumulate(draft: Draft, size_name: str) -> None:
    size = draft.values[size_name]
    if "p" in draft.values:
        share, totals = draft.values["p"], np.nancumsum(size, axis=1)
        # A share that never changes must not pick up rounding error.
        varies = np.fmax.accumulate(share, axis=1) != np.fmin.accumulate(share, axis=1)
        pool = ~np.isnan(size) & (totals > 0) & (varies | np.isnan(share))
        np.divide(np.nancumsum(share * size, axis=1), totals, out=share, where=pool)
    low, high = (_count_or(draft, bound) for bound in BOUNDS)
    for values in (low, high, size):
        np.copyto(values, np.nancumsum(values, axis=1), where=~np.isnan(values))
    draft.values["observed"][:] = np.where(low == high, low, np.nan)
    if BOUNDS[0] in draft.values:
        for name, values in zip(BOUNDS, (low, high), strict=True):
            draft.values[name][:] = np.where(low < high, values, np.nan)


def _add_censored_likelihoods(draft: Draft) -> None:
    """A sum of censored increments says more than its limits do, so its likelihood is kept."""
    values = draft.values
    low, high = (np.where(np.isnan(values[n]), values["observed"], values[n]) for n in BOUNDS)
    size, share = values["expected" if "expected" in values else "total"], values.get("p")
    counted = ~np.isnan(low) & (size > 0)
    wanted = np.logical_or.accumulate(counted & (high > low), axis=1) & ~np.isnan(low)
    knots = np.full((3, *low.shape, censored.KNOTS), np.nan)
    for i, j in np.argwhere(wanted).tolist():
        at = i, np.flatnonzero(counted[i, : j + 1])
        shares = None if share is None else share[at]
        found = censored.increment_knots(low[at], high[at], size[at], shares)
        knots[:, i, j, : found.shape[1]] = found
    values |= dict(zip(CENSORED, knots, strict=True))


def previous(values: Floats) -> Floats:
    """Over (row, look): the last value before each look; missing if there is none."""
    # Not pandas' ffill: in some versions it swaps the warning filters, and workers call this.
    shifted = np.full(values.shape, np.nan)
    shifted[:, 1:] = values[:, :-1]
    known = np.where(np.isnan(shifted), 0, np.arange(shifted.shape[1]))
    return np.take_along_axis(shifted, np.maximum.accumulate(known, axis=1), axis=1)


def has_fallen(sizes: Floats) -> Bools:
    """Over (row, look): whether the size has gone down, at this look or before."""
    return np.logical_or.accumulate(sizes < previous(sizes) * (1 - ROUNDING), axis=1)


def removed_cases(observed: Floats, total: Floats | None) -> Floats:
    """Over (row, look): the fewest cases that must have been removed since the look before."""
    arms = [observed] if total is None else [observed, total - observed]
    # A fractional total may lag by less than one case.
    return np.sum([np.floor(np.fmax(previous(arm) - arm, 0) + ROUNDING) for arm in arms], axis=0)


def _refuse_falls(draft: Draft, size_name: str, low: Floats, high: Floats) -> None:
    """``low`` and ``high`` are the limits of each count."""
    size = draft.values[size_name]
    largest = np.fmax.accumulate(size, axis=1)
    falls = {
        "observed": (high, np.fmax.accumulate(low, axis=1), 0.0),
        size_name: (size, largest, ROUNDING),
    }
    for name, (values, before, slack) in falls.items():
        draft.refuse(
            values < before * (1 - slack),
            name,
            "it falls from {other} to {value}, which a cumulative value cannot. If each row "
            f"holds one look's new events only, pass cumulative=False. {IF_REMOVED}",
            before,
            values,
        )
    np.copyto(size, largest, where=size < largest)
    if size_name == "total":
        # A fractional total may lag by less than one case.
        draft.refuse(
            size - low <= np.fmax.accumulate(size - high, axis=1) - 1,
            "observed",
            "at {value}, it rises by more than the total does, so the unexposed cases would "
            f"fall. {IF_REMOVED}",
            shown=low,
        )


def _refuse_planned_falls(draft: Draft, size_name: str, counted: Bools) -> None:
    """Review can remove only what has happened."""
    size = draft.values[size_name]
    before = previous(size)
    draft.refuse(
        ~counted & (size < before * (1 - ROUNDING)),
        size_name,
        "it falls from {other} to {value} at a look that has no count. A plan cannot fall.",
        before,
    )
    np.copyto(size, before, where=(size < before) & (size >= before * (1 - ROUNDING)))


def refuse_falls_of_unknown_share(draft: Draft) -> None:
    """Cases keep the share of the look that added them, and a total does not say whose is gone."""
    total = draft.values["total"]
    shares = LookShares.of(total, draft.values["p"])
    draft.refuse(
        np.logical_or.accumulate(shares.cases < 0, axis=1) & shares.varies & shares.fixed,
        "total",
        "the total has fallen and the share p differs between looks, so the shares of the cases "
        "that remain are unknown. Name the risk set, or the look that added each case, in "
        "strata=; or take the removed case out of the earlier looks too.",
    )
