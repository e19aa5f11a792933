"""How far up the counts a boundary that tabulates them has to go."""

import numpy as np

from ..._support import InputError, Ints
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..engines.count_chances import count_ceiling

MAX_TABULATED = 30_000_000
"""Looks times counts."""
_BEYOND = 3.0
"""A log ratio. Sequential p-values are followed this far past the bias's alpha quantile."""


def most_tabulated(process: CountProcess, mixture: Mixture, alpha: float, what: str) -> int:
    """The highest count that a table may hold. It must leave room for the boundary."""
    limit = MAX_TABULATED // process.looks
    needed = min(count_ceiling(process.final, mixture.rough_quantile(alpha)), process.most[-1])
    if needed > limit / 2:
        raise InputError(
            f"{what} tabulates every count, and over {process.looks} looks is limited to "
            f"boundaries under {limit // 2:,} events. This design and bias need about "
            f"{needed:,.0f}: use the flat boundary or AlphaSpending."
        )
    return limit


def last_counts(process: CountProcess, mixture: Mixture, alpha: float, what: str) -> Ints:
    """At each look: past any boundary worth having, and past all but the smallest p-values."""
    limit = most_tabulated(process, mixture, alpha, what)
    for_p = min(mixture.rough_quantile(1e-9), mixture.rough_quantile(alpha) + _BEYOND)
    tau = max(mixture.upper_limit(alpha / (4 * process.looks)), for_p)
    last = min(count_ceiling(process.final, tau) + process.min_events, limit)
    return np.minimum(process.most, last).astype(np.int64)
