"""Many exact decisions in one call, for simulations that need no thresholds."""

import math

import numpy as np

from .._support.arrays import Floats, floats
from .._support.compiling import kernel
from ..likelihoods import Mixture
from .count_law import count_law, first_signals
from .recursion import signal_chance

_MAX_COUNT = 2000


def screened_p(
    sizes: Floats, p: Floats, min_events: int, llr: Floats, mixture: Mixture, alpha: float
) -> Floats:
    """Sequential p-values for grouped designs, whose cumulative ``sizes`` are one to a row.

    One above ``alpha`` may be only a lower bound. Those of very large counts are left missing.
    """
    tests = floats(np.column_stack([sizes, p, np.nextafter(llr, 0)]))
    whole_rows = tests.view(f"V{8 * tests.shape[1]}").ravel()
    _, first, inverse = np.unique(whole_rows, return_index=True, return_inverse=True)
    tests = tests[first]
    bounds = _final_bounds(tests, min_events)
    step = 0.6 / math.sqrt(min(bounds.max(initial=0), _MAX_COUNT) + 2)
    found = _screen(tests, bounds, min_events, alpha, *mixture.atoms(step, -50, 50))
    return np.where(llr > 0, found[inverse], 1.0)


@kernel
def _final_bounds(tests: Floats, min_events: int) -> Floats:
    bounds = np.empty(tests.shape[0])
    for i in range(bounds.size):
        test = tests[i]
        bounds[i] = first_signals(test[-3:-2], test[-2], min_events, test[-1:])[0]
    return bounds


@kernel
def _screen(
    tests: Floats, bounds: Floats, min_events: int, alpha: float, points: Floats, weights: Floats
) -> Floats:
    found = np.full(bounds.size, np.nan)
    for i in range(bounds.size):
        sizes, p, c, bound = tests[i][:-2], tests[i, -2], tests[i, -1], int(bounds[i])
        if bound > _MAX_COUNT or c == 0:
            continue
        # A path's largest LLR is at least its last, which settles most tests at once.
        found[i] = count_law(sizes[-1], p, bound, bound, points, weights)[0]
        if found[i] < 1.01 * alpha:
            start = 0
            while sizes[start] == 0:
                start += 1
            found[i] = signal_chance(sizes[start:], p, min_events, sizes[:0], c, points, weights)[0]
    return found
