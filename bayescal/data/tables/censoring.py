"""Counts that were too small to be published: their limits, and what those say of the effect."""

import re

import numpy as np
import pandas as pd

from ...likelihoods import censored
from ..formats import entries
from .draft import BOUNDS, CENSORED, Draft

_BELOW = re.compile(r"(<=?|≤) ?(\d+)")
_RANGE = re.compile(r"(\d+) ?(?:-|–|to) ?(\d+)")


def written_bounds(column: pd.Series, least: int) -> np.ndarray:
    """Over (row, 2): the limits of cells such as <5 or 1-4, else NaN. ``least`` is that of <5."""

    def bounds(cell: object) -> tuple[float, float]:
        written = entries.text(cell)
        low = high = np.nan
        if below := _BELOW.fullmatch(written):
            low, high = least, int(below[2]) - (below[1] == "<")
        elif between := _RANGE.fullmatch(written):
            low, high = int(between[1]), int(between[2])
        return (low, high) if low <= high else (np.nan, np.nan)

    return entries.each(column, bounds, float).reshape(-1, 2)


def add_likelihoods(draft: Draft, *, cumulative: bool) -> None:
    """Give each censored cell its knots. Increments must not have been summed yet.

    A sum of censored increments says more than its limits do, so each is kept as a factor.
    """
    values = draft.values
    low, high = (np.where(np.isnan(values[n]), values["observed"], values[n]) for n in BOUNDS)
    size, share = values.get("expected", values.get("total")), values.get("p")
    assert size is not None
    counted = ~np.isnan(low) & (size > 0)
    wanted = counted & (high > low)
    if not cumulative:
        wanted = np.logical_or.accumulate(wanted, axis=1) & ~np.isnan(low)
    for name in CENSORED:
        values.setdefault(name, np.full((*low.shape, censored.KNOTS), np.nan))
    # Knots that are there already may have come from increments.
    for i, j in np.argwhere(wanted & ~draft.holds(CENSORED)).tolist():
        at = i, [j] if cumulative else np.flatnonzero(counted[i, : j + 1])
        knots = censored.knots(low[at], high[at], size[at], None if share is None else share[at])
        for name, row in zip(CENSORED, knots, strict=True):
            values[name][i, j, : len(row)] = row
