"""Backward induction for the boundary that signals soonest, at a price for each false signal.

With m₀ and m₁ a count's chances under the null and the target, stopping at it is worth
(looks left)·m₁ − price·m₀. Thinning takes either distribution back a look, so going on beats
stopping by the thinned advantage of the counts that go on at the next look, less the m₁ of a look's
delay.
"""

import numpy as np

from ...._support import Floats, Ints, hot, kernel, may_stop
from ...designs.counts import Law
from ...designs.rows import row_buffer, thinning_row
from .recursion import carry

_CUT = 1e-9
_NEGLIGIBLE = 1e-5


@kernel
def best_bounds(
    law: Law, null: Floats, target: Floats, price: float, lowest: Ints, highest: Ints
) -> Ints:
    """Each between its ``lowest`` and ``highest``. The chances are over (look, count)."""
    looks, size = null.shape
    bounds, row = np.empty(looks, dtype=np.int64), row_buffer(float(size))
    advantage, work = price * null[-1] - target[-1], 0
    bounds[-1] = _best_bound(advantage, lowest[-1], highest[-1])
    for t in range(looks - 2, -1, -1):
        stopping = (looks - t) * target[t] - price * null[t]
        pays = np.argmax(stopping > 0) if (stopping > 0).any() else size
        thinned, done = np.zeros(size), 0
        for count in range(bounds[t + 1] - 1, -1, -1):
            start, stop, shift = thinning_row(row, law, t + 1, count, _CUT)
            for i in range(start, stop):
                thinned[i + shift] += advantage[count] * row[i]
            work = may_stop(work + 10 * (stop - start))
            # No lower count adds to this one. If nothing is to be had from it, nor from any below.
            k = stop + shift
            if k < min(pays, highest[t]):
                going_on = thinned[k] - target[t, k] + stopping[k]
                if abs(going_on) < _NEGLIGIBLE * price * null[t, k]:
                    done = k
                    break
        advantage = thinned - target[t]
        advantage[:done] = -stopping[:done]
        bounds[t] = _best_bound(advantage, lowest[t], highest[t])
    return bounds


@hot
def _best_bound(advantage: Floats, lowest: int, highest: int) -> int:
    """The one that leaves the most advantage below it. Summing downwards keeps small tails."""
    best, lost, least = highest, 0.0, 0.0
    for count in range(highest - 1, lowest - 1, -1):
        lost += advantage[count]
        if lost <= least:
            best, least = count, lost
    return best


@kernel
def tabled_curves(law: Law, bounds: Ints, null: Floats, target: Floats) -> Floats:
    """P(signal by each look) under both. A table's rows end with all the chance that is left."""
    curves, window, work = np.empty((2, bounds.size)), np.empty(0), 0
    for t in range(bounds.size):
        if t > 0:
            window = carry(law, t, window, bounds[t - 1], bounds[t] - 1)
        for i, row in enumerate((null[t], target[t])):
            curves[i, t] = row[bounds[t] :].sum()
            for depth in range(window.size):
                curves[i, t] += window[depth] * row[bounds[t] - 1 - depth]
        work = may_stop(work + window.size * bounds[t])
    return curves
