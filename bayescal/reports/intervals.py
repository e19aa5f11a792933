"""A calibrated interval, which is `calibrate`'s except for a count at the end of its range.

The signed root is poor there: with no cases it would rule out a mean of 1.92, which gives none 15%
of the time. Such a count takes its mid-p instead, half the chance of that count, and so a limit
of 3.
"""

import numpy as np
from scipy import special

from .._support import Bools, Floats
from ..calibration import calibrated_interval, interval_targets, invert, with_atoms
from ..likelihoods import Likelihoods, Mixture


def mid_p(counts: Likelihoods, log_ratio: Floats) -> Floats:
    """Upper tails of counts that are 0, or all the cases. Their likelihood is their chance."""
    half = np.exp(counts.log_likelihood(log_ratio)) / 2
    return np.where(counts.mode[:, None] < 0, 1 - half, half)


def scores(count: Likelihoods, log_ratio: Floats) -> Floats:
    """The upper tail of one count at these log ratios, as z-scores that rise with them."""
    if np.isinf(count.mode[0]):
        return special.ndtri(mid_p(count, log_ratio)[0].clip(1e-15, 1 - 1e-15))
    return -count.signed_root(log_ratio)[0]


def intervals_of(
    likelihoods: Likelihoods, counted: Bools, mixture: Mixture, level: float
) -> Floats:
    """Over (likelihood, 3): the estimate and its limits, as log ratios."""
    found = calibrated_interval(likelihoods, mixture, level)
    if not (ends := np.flatnonzero(counted & np.isinf(likelihoods.mode))).size:
        return found
    for which, some, points, weights in with_atoms(likelihoods.take(ends), mixture):

        def p_at(
            effect: Floats, some: Likelihoods = some, at: Floats = points, w: Floats = weights
        ) -> Floats:
            tails = mid_p(some, (effect[..., None] + at).reshape(len(some), -1))
            return tails.reshape(*effect.shape, -1) @ w

        found[ends[which]] = invert(p_at, some.centre - mixture.centre, interval_targets(level))
    return found
