"""The exact chance of a signal, by one recursion over looks.

Given the count at a look, the path up to it does not depend on τ. So u(k) = P(signal so far |
count k) can be carried from look to look without knowing the bias, which enters only at the
end. u rises from 0 to 1 over a short window of counts, and only that window is kept. Working
with u, not 1 − u, keeps small probabilities accurate.
"""

import math

import numpy as np

from .._arrays import Floats, Ints, kernel
from ..likelihoods.counts import count_llr
from .count_law import count_mean, count_row, first_signals, row_buffer, thinning_row

_NEGLIGIBLE = 1e-15


@kernel
def _weigh(row: Floats, start: int, stop: int, shift: int, window: Floats, bound: int) -> float:
    """Σ P(k)·u(k), where u is 1 from ``bound`` up and ``window[bound - 1 - k]`` below it."""
    edge, total = bound - shift, 0.0
    for i in range(max(start, edge - window.size), min(stop, edge)):
        total += row[i] * window[edge - 1 - i]
    for i in range(max(start, edge), stop):
        total += row[i]
    return total


@kernel
def _mix(
    size: float, p: float, window: Floats, bound: int, points: Floats, weights: Floats, row: Floats
) -> float:
    total = 0.0
    for i in range(points.size):
        mean, sd = count_mean(size, p, points[i])
        if mean > bound + 9 * sd + 12:
            total += weights[i]
        elif mean + 9 * sd + 12 > bound - window.size and size > 0:
            start, stop, shift = count_row(row, size, p, points[i])
            total += weights[i] * _weigh(row, start, stop, shift, window, bound)
    return min(total, 1.0)


@kernel
def signal_chances(
    sizes: Floats, p: float, bounds: Ints, points: Floats, weights: Floats, first: int
) -> Floats:
    """P(a count has reached its bound by look t), for each t from ``first`` on."""
    chances = np.empty(sizes.size - first)
    row = row_buffer(1.3 * bounds.max() + 200)
    window, spare, used = np.empty(64), np.empty(64), 0
    for t in range(sizes.size):
        if t > 0:
            filled = 0
            for count in range(bounds[t] - 1, -1, -1):
                start, stop, shift = thinning_row(row, sizes[t - 1], sizes[t], p, count, 1e-16)
                chance = _weigh(row, start, stop, shift, window[:used], bounds[t - 1])
                if chance < _NEGLIGIBLE:
                    break
                if filled == spare.size:
                    spare = np.concatenate((spare, spare))
                spare[filled] = chance
                filled += 1
            window, spare, used = spare, window, filled
        if t >= first:
            chances[t - first] = _mix(sizes[t], p, window[:used], bounds[t], points, weights, row)
    return chances


@kernel
def signal_chance(
    sizes: Floats,
    p: float,
    min_events: int,
    fixed: Floats,
    c: float,
    points: Floats,
    weights: Floats,
) -> tuple[float, float, float]:
    """P(signal) when the first looks have ``fixed`` thresholds and the rest have ``c``.

    Also gives the attainable LLRs next to c: the largest not above it, the smallest above.
    """
    thresholds = np.full(sizes.size, c)
    for t in range(fixed.size):
        thresholds[t] = fixed[t]
    bounds = first_signals(sizes, p, min_events, thresholds)
    below, above = 0.0, np.inf
    for t in range(fixed.size, sizes.size):
        if bounds[t] > min_events:
            below = max(below, count_llr(bounds[t] - 1.0, sizes[t], p))
        if p == 0 or bounds[t] <= sizes[t]:
            above = min(above, count_llr(float(bounds[t]), sizes[t], p))
    return signal_chances(sizes, p, bounds, points, weights, sizes.size - 1)[0], below, above


@kernel
def lowest_threshold(
    sizes: Floats,
    p: float,
    min_events: int,
    fixed: Floats,
    alpha: float,
    ceiling: float,
    points: Floats,
    weights: Floats,
) -> tuple[float, float]:
    """Bisect over attainable LLRs. Gives NaN if even ``ceiling`` is too low a threshold."""
    low, high, attained, c = 0.0, np.nan, np.nan, ceiling
    while True:
        chance, below, above = signal_chance(sizes, p, min_events, fixed, c, points, weights)
        if chance <= alpha:
            high, attained = below, chance
        else:
            low = above
        if not low < high:
            return high, attained
        # Attainable LLRs are about evenly spaced in their square roots.
        c = ((math.sqrt(low) + math.sqrt(high)) / 2) ** 2
        if not low <= c < high:
            c = low
