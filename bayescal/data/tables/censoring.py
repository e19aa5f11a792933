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


def keep_increments(draft: Draft) -> None:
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
