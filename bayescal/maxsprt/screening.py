"""A quick lower bound on many sequential p-values at once.

A path's largest LLR is at least its last, so the last look alone bounds p from below. That
settles most tests in a simulation without a recursion.
"""

import math

import numpy as np

from .._arrays import Floats, floats, kernel
from ..likelihoods import Mixture
from .count_law import count_law, first_signals

_MAX_COUNT = 2000


def p_at_least(totals: Floats, p: Floats, min_events: int, llr: Floats, mixture: Mixture) -> Floats:
    """For grouped designs with these final sizes and null shares (0 for Poisson)."""
    bounds = _bounds(totals, p, min_events, llr)
    step = 0.6 / math.sqrt(min(bounds.max(initial=0), _MAX_COUNT) + 2)
    tests, inverse = np.unique(np.array([totals, p, bounds]), axis=1, return_inverse=True)
    totals, p, bounds = (floats(column) for column in tests)
    tails = _tails(totals, p, bounds, *mixture.atoms(step, -50, 50))
    return np.where(llr > 0, tails[inverse.ravel()], 1.0)


@kernel
def _bounds(totals: Floats, p: Floats, min_events: int, llr: Floats) -> Floats:
    bounds = np.empty(llr.size)
    for i in range(llr.size):
        bounds[i] = first_signals(totals[i : i + 1], p[i], min_events, llr[i : i + 1])[0]
    return bounds


@kernel
def _tails(totals: Floats, p: Floats, bounds: Floats, points: Floats, weights: Floats) -> Floats:
    tails = np.zeros(bounds.size)
    for i in range(bounds.size):
        if bounds[i] <= _MAX_COUNT:
            tails[i] = count_law(totals[i], p[i], int(bounds[i]), int(bounds[i]), points, weights)[
                0
            ]
    return tails
