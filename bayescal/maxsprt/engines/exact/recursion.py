"""Kernels for the exact chance that a count reaches an upper boundary.

Given the count at a look, the path up to it does not depend on τ. So u(k) = P(signal so far |
count k) can be carried from look to look without knowing the bias, which enters only at the
end. u rises from 0 to 1 over a short window of counts, and only that window is kept. Working
with u, not 1 − u, keeps small probabilities accurate.
"""

import math

import numpy as np

from ...._support import Floats, Ints, hot, kernel, may_stop
from ...designs.counts import Law, Statistic, bounds_at
from ...designs.rows import count_row, row_buffer
from ..count_chances import at_least, count_chances

_NEGLIGIBLE = 1e-15
_CUT = 1e-28
UNREACHED = 2**62
"""The bound of a look that no count crosses."""
MAX_RATIO = 3000
"""No count is followed further than so many times its expected number."""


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
def _centring_tau(law: Law, look: int, mean: float) -> float:
    """A τ at which the earlier count and the increment add up to about ``mean``."""
    tau = law.total(look).estimate(mean)
    for _ in range(100):
        earlier, added = law.total(look - 1).moments(tau), law.added(look).moments(tau)
        gap, variance = mean - earlier[0] - added[0], earlier[1] + added[1]
        if gap * gap < 0.01 * (variance + 1):
            break
        tau += max(min(gap / variance, 1.0), -1.0)
    return tau


@kernel
def carry(law: Law, look: int, window: Floats, bound: int, top: int) -> Floats:
    """This look's window for counts from ``top`` down, from the last look's window and bound.

    P(earlier count | count) is proportional to P(earlier count)·P(increment) at any τ. Taking a
    τ at which these counts are likely makes each u one ratio of dot products, with no underflow.
    """
    rows = row_buffer(1.3 * top + 200), row_buffer(1.3 * top + 200)
    out, filled, likeliest = np.empty(32), 0, 0.0
    earlier = added = signalled = rows[0][:0]
    offset = work = 0
    for count in range(top, 0, -1):
        while True:
            if likeliest == 0:
                tau = _centring_tau(law, look, count - 0.5)
                start, stop, shift = count_row(rows[0], law.total(look - 1), tau, _CUT)
                earlier, offset = rows[0][start:stop], start + shift
                signalled = earlier.copy()
                _weigh(signalled, offset, window, bound)
                start, stop, shift = count_row(rows[1], law.added(look), tau, _CUT)
                # Reversed: earlier[i] and added[j] then sum to the count offset + i - j.
                added, offset = rows[1][start:stop][::-1].copy(), offset + stop - 1 + shift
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
        filled, work = filled + 1, may_stop(work + high - low)
    return out[:filled]


@hot
def carry_work(window: Floats, bound: int) -> int:
    """About the steps that `carry` took to give this window: rows are some 20 SD long."""
    return (window.size + 10) * int(20 * math.sqrt(bound) + 50)


@kernel
def _signal_chance(
    law: Law, look: int, window: Floats, bound: int, points: Floats, weights: Floats
) -> float:
    start = bound - window.size
    row = count_chances(law.total(look), start, bound, points, weights)
    return min(_weigh(row, start, window, bound), 1.0)


@kernel
def signal_chances(law: Law, bounds: Ints, points: Floats, weights: Floats, first: int) -> Floats:
    """P(a count has reached its bound by look t), for each t from ``first`` on."""
    chances, window, work = np.empty(bounds.size - first), np.empty(0), 0
    for t in range(bounds.size):
        if t > 0:
            window = carry(law, t, window, bounds[t - 1], bounds[t] - 1)
        if t >= first:
            chances[t - first] = _signal_chance(law, t, window, bounds[t], points, weights)
        work = may_stop(work + carry_work(window, bounds[t]))
    return chances


@kernel
def first_signal_chance(
    law: Law, look: int, window: Floats, edge: int, bound: int, points: Floats, weights: Floats
) -> float:
    """P(count >= bound and no earlier signal), where ``window`` and ``edge`` give the earlier u."""
    if bound >= edge:
        return 0.0
    count, start, chance = law.total(look), max(bound, edge - window.size), 0.0
    row = count_chances(count, start, edge, points, weights)
    for i in range(edge - start):
        chance += row[i] * (1 - window[edge - 1 - start - i])
    if bound < start:
        chance += at_least(count, bound, points, weights) - row.sum()
    return max(chance, 0.0)


@kernel
def lowest_first_bound(
    law: Law,
    look: int,
    window: Floats,
    edge: int,
    low: int,
    high: int,
    budget: float,
    points: Floats,
    weights: Floats,
) -> int:
    """The first bound above ``low`` whose `first_signal_chance` is within budget; ``high``'s is."""
    while high - low > 1:
        middle = (low + high) // 2
        if first_signal_chance(law, look, window, edge, middle, points, weights) <= budget:
            high = middle
        else:
            low = middle
    return high


@kernel
def lowest_cut(
    law: Law,
    statistic: Statistic,
    looks: int,
    alpha: float,
    c: float,
    ceiling: float,
    points: Floats,
    weights: Floats,
) -> tuple[float, float]:
    """Search the attainable scores from ``c``. Gives infinity if even ``ceiling`` is too low."""
    low, high, attained = 0.0, np.inf, np.nan
    # The chance is close to a normal tail in sqrt(c), so on these scales a secant aims well.
    target, x_last, y_last = math.sqrt(-math.log(alpha)), 0.0, 0.5
    windows, bounds = [np.empty(0) for _ in range(looks)], np.zeros(looks, dtype=np.int64)
    work = 0
    for attempt in range(10_000):
        before, bounds, moved = bounds, bounds_at(statistic, looks, c), False
        for t in range(looks):
            # As the search closes in, the first looks' bounds stop moving.
            moved = moved or bounds[t] != before[t]
            if moved and t > 0:
                windows[t] = carry(law, t, windows[t - 1], bounds[t - 1], bounds[t] - 1)
                work = may_stop(work + carry_work(windows[t], bounds[t]))
        chance = _signal_chance(law, looks - 1, windows[-1], bounds[-1], points, weights)
        below, above = _neighbours(law, statistic, bounds)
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


@hot
def _neighbours(law: Law, statistic: Statistic, bounds: Ints) -> tuple[float, float]:
    """The highest score under a boundary, and the lowest on it."""
    below, above = 0.0, np.inf
    for t in range(bounds.size):
        below = max(below, statistic.score(t, bounds[t] - 1.0))
        if bounds[t] <= law.total(t).most():
            above = min(above, statistic.score(t, float(bounds[t])))
    return below, above


@kernel
def next_edge(law: Law, look: int, edge: int) -> int:
    """A count so high that the one a look earlier was all but surely at least ``edge``."""
    earlier, now = law.total(look - 1), law.total(look)
    surely = edge + 8 * math.sqrt(edge) + 32
    if surely >= earlier.most():
        return int(now.most()) + 1
    added = law.added(look).moments(earlier.estimate(surely))[0]
    # After a tiny look that count is astronomical. No bias that could be calibrated gets there.
    plausible = max(MAX_RATIO * (now.moments(0.0)[0] + 10), 2 * surely)
    return int(min(surely + added, plausible, now.most()) + 1)
