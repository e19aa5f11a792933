"""Cumulative values grow, unless the user accepts that review removes cases."""

import numpy as np

from ..._support import Bools, Floats
from ...likelihoods import LookShares
from .draft import Draft

# Sums of fractional sizes differ in their last digits with the order of addition.
ROUNDING = 1e-9
IF_REMOVED = "If review removed a case, read with accept_falls=True."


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


def refuse_falls(draft: Draft, size_name: str, low: Floats, high: Floats) -> None:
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


def refuse_planned_falls(draft: Draft, size_name: str, counted: Bools) -> None:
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
