"""The exact chance of a signal, by one recursion over looks.

Given the count at a look, the path up to it does not depend on τ. So u(k) = P(signal so far |
count k) can be carried from look to look without knowing the bias, which enters only at the
end. u rises from 0 to 1 over a short window of counts, and only that window is kept. Working
with u, not 1 − u, keeps small probabilities accurate.
"""

import math

import numpy as np

from .._support.arrays import Floats, Ints
from .._support.compiling import hot, kernel
from ..likelihoods.counts import count_llr
from .count_law import count_law, count_row, first_signals, row_buffer

_NEGLIGIBLE = 1e-15
_CUT = 1e-28


@hot
def _weigh(row: Floats, first: int, window: Floats, bound: int) -> float:
    """Multiply P(first), P(first + 1), ... by u, in place, and sum.

    u is 1 from ``bound`` up, ``window[bound - 1 - k]`` below it, and 0 beyond the window.
    """
    total = 0.0
    for i in range(row.size):
        depth = bound - 1 - first - i
        if depth >= 0:
            row[i] *= window[depth] if depth < window.size else 0.0
        total += row[i]
    return total


@hot
def _dots(first: Floats, second: Floats, other: Floats) -> tuple[float, float]:
    one, two = 0.0, 0.0
    for i in range(other.size):
        one += first[i] * other[i]
        two += second[i] * other[i]
    return one, two


@kernel
def _carry(
    before: float, now: float, p: float, window: Floats, bound: int, top: int, rows: Floats
) -> Floats:
    """The next look's window, for counts from ``top`` down.

    P(earlier count | count) is proportional to P(earlier count)·P(increment) at any τ. Taking a
    τ at which these counts are likely makes each u one ratio of dot products, with no underflow.
    """
    out, filled, likeliest = np.empty(32), 0, 0.0
    earlier = added = signalled = rows[0, :0]
    offset = 0
    for count in range(top, 0, -1):
        while True:
            if likeliest == 0:
                mean = count - 0.5
                tau = math.log(mean / now if p == 0 else mean / (now - mean) * (1 - p) / p)
                start, stop, shift = count_row(rows[0], before, p, tau, _CUT)
                earlier, offset = rows[0, start:stop], start + shift
                signalled = earlier.copy()
                _weigh(signalled, offset, window, bound)
                start, stop, shift = count_row(rows[1], now - before, p, tau, _CUT)
                # Reversed: earlier[i] and added[j] then sum to the count offset + i - j.
                added, offset = rows[1, start:stop][::-1].copy(), offset + stop - 1 + shift
            lag = count - offset
            low, high = max(lag, 0), max(min(earlier.size, added.size + lag), max(lag, 0))
            total, hit = _dots(
                earlier[low:high], signalled[low:high], added[low - lag : high - lag]
            )
            if likeliest == 0 or total > likeliest * _CUT / _NEGLIGIBLE:
                break
            likeliest = 0.0
        likeliest = max(likeliest, total)
        if not hit > _NEGLIGIBLE * total:
            break
        if filled == out.size:
            out = np.concatenate((out, out))
        out[filled] = hit / total
        filled += 1
    return out[:filled]


@kernel
def signal_chances(
    sizes: Floats, p: float, bounds: Ints, points: Floats, weights: Floats, first: int
) -> Floats:
    """P(a count has reached its bound by look t), for each t from ``first`` on."""
    chances = np.empty(sizes.size - first)
    rows = np.empty((2, row_buffer(1.3 * bounds.max() + 200).size))
    window = np.empty(0)
    for t in range(sizes.size):
        if t > 0:
            window = _carry(sizes[t - 1], sizes[t], p, window, bounds[t - 1], bounds[t] - 1, rows)
        if t >= first:
            start = bounds[t] - window.size
            law = count_law(sizes[t], p, start, bounds[t], points, weights)
            chances[t - first] = min(_weigh(law, start, window, bounds[t]), 1.0)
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
    c: float,
    ceiling: float,
    points: Floats,
    weights: Floats,
) -> tuple[float, float]:
    """Search the attainable LLRs from ``c``. Gives infinity if even ``ceiling`` is too low."""
    low, high, attained = 0.0, np.inf, np.nan
    # The chance is close to a normal tail in sqrt(c), so on these scales a secant aims well.
    target, x_last, y_last = math.sqrt(-math.log(alpha)), 0.0, 0.5
    for attempt in range(10_000):
        chance, below, above = signal_chance(sizes, p, min_events, fixed, c, points, weights)
        if chance <= alpha:
            high, attained = below, chance
        else:
            low = above
        if low >= high or low > ceiling:
            break
        x, y = math.sqrt(c), math.sqrt(-math.log(max(chance, _NEGLIGIBLE)))
        guess = x + (target - y) * (x - x_last) / (y - y_last)
        if chance > _NEGLIGIBLE:
            x_last, y_last = x, y
        # Bisection takes over where steps in the chance mislead the secant.
        if not guess > 0 or math.isinf(guess) or (attempt > 5 and attempt % 2):
            guess = (math.sqrt(low) + math.sqrt(min(high, ceiling))) / 2
        c = max(low, min(guess * guess, high * (1 - 1e-12), ceiling))
    return high, attained
