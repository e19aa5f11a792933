"""The distributions of a cumulative count, which both engines are built from.

Poisson counts are the binomial's limit, written ``p = 0``. In both, neighbouring probabilities
have a simple ratio, so a whole row of them needs no factorials and cannot overflow.
"""

import math

import numpy as np

from .._support.arrays import Floats, Ints
from .._support.compiling import hot, kernel
from ..likelihoods.counts import count_llr


@kernel
def row_buffer(count: float) -> Floats:
    """Room for any row of probabilities whose mean is at most ``count``."""
    return np.empty(2 * int(13 * math.sqrt(count) + 60) + 1)


@hot
def _fill(
    out: Floats,
    size: float,
    slope: float,
    odds: float,
    count: int,
    rest: float,
    mode: int,
    cut: float,
) -> tuple[int, int, int]:
    """Walk out from the mode. A negative ``count`` means that there is no later count."""
    middle = out.size // 2
    out[middle], total = 1.0, 1.0
    term, j, stop = 1.0, float(mode), middle + 1
    while stop < out.size:
        above, below = (size - slope * j) * odds, j + 1
        if count >= 0:
            above, below = above * (count - j), below * (rest - slope * (count - j - 1))
        term *= above / below
        if not term > cut:
            break
        out[np.uint64(stop)] = term
        total, j, stop = total + term, j + 1, stop + 1
    term, j, start = 1.0, float(mode), middle
    while start > 0:
        above, below = j, (size - slope * (j - 1)) * odds
        if count >= 0:
            above, below = above * (rest - slope * (count - j)), below * (count - j + 1)
        term *= above / below
        if not term > cut:
            break
        start -= 1
        out[np.uint64(start)] = term
        total, j = total + term, j - 1
    scale = 1 / total
    row = out[start:stop]
    for i in range(row.size):
        row[i] *= scale
    return start, stop, mode - middle


@kernel
def count_row(out: Floats, size: float, p: float, tau: float, cut: float) -> tuple[int, int, int]:
    """P(count = i + shift | τ) in ``out[i]`` for start <= i < stop; gives (start, stop, shift).

    Counts less than ``cut`` times as likely as the mode are left off.
    """
    odds = math.exp(tau) * (p / (1 - p) if p > 0 else 1.0)
    mode = min((size + 1) * odds / (1 + odds), size) if p > 0 else size * odds
    return _fill(out, size, 1.0 if p > 0 else 0.0, odds, -1, 0.0, int(mode), cut)


@kernel
def thinning_row(
    out: Floats, before: float, now: float, p: float, count: int, cut: float
) -> tuple[int, int, int]:
    """P(earlier count | this count), laid out as by `count_row`. It does not depend on τ."""
    if before == 0 or before == now:
        out[0] = 1.0
        return 0, 1, count if before == now else 0
    mode = (count + 1) * ((before + 1) / (now + 2) if p > 0 else before / now)
    return _fill(
        out, before, 1.0 if p > 0 else 0.0, 1.0, count, now - before, min(int(mode), count), cut
    )


@kernel
def count_mean(size: float, p: float, tau: float) -> tuple[float, float]:
    """Mean and standard deviation of the count, given τ."""
    ratio = math.exp(min(tau, 300.0))
    if p == 0:
        return size * ratio, math.sqrt(size * ratio)
    share = p * ratio / (1 - p + p * ratio)
    return size * share, math.sqrt(size * share * (1 - share))


@hot
def _advance(terms: Floats, odds: Floats, ratio: float) -> float:
    total = 0.0
    for j in range(terms.size):
        total += terms[j]
        terms[j] *= odds[j] * ratio
    return total


@kernel
def count_law(
    size: float, p: float, start: int, stop: int, points: Floats, weights: Floats
) -> Floats:
    """P(count = start), ..., P(count = stop − 1) and P(count >= stop), when τ has these atoms.

    All atoms step from one count to the next together, which vectorises. They start afresh every
    few standard deviations, so that none underflows before it matters.
    """
    law, atoms = np.zeros(stop - start + 1), np.empty((points.size, 5))
    used, last, offset = 0, -1.0, math.log(p / (1 - p)) if p > 0 else 0.0
    for i in range(points.size):
        mean, sd = count_mean(size, p, points[i])
        reach = 8.5 * sd + 12
        if mean - reach > stop:
            law[-1] += weights[i]
        elif mean + reach >= start:
            x = points[i] + offset
            norm = mean if p == 0 else size * (max(x, 0.0) + math.log1p(math.exp(-abs(x))))
            atoms[used, 0], atoms[used, 1] = mean - reach, mean + reach
            atoms[used, 2], atoms[used, 3], atoms[used, 4] = (
                x,
                math.log(weights[i]) - norm,
                math.exp(x),
            )
            used, last = used + 1, max(last, mean + reach)
    last = min(last, size) if p > 0 else last
    terms, odds, count = np.empty(used), np.empty(used), start
    while count <= last:
        end = count + int(4 * math.sqrt(count if p == 0 else min(count, size - count))) + 8
        ways = (
            count * math.log(size)
            if p == 0
            else math.lgamma(size + 1) - math.lgamma(size - count + 1)
        )
        ways -= math.lgamma(count + 1.0)
        active = 0
        for j in range(used):
            if atoms[j, 0] < end and atoms[j, 1] >= count:
                terms[active] = math.exp(ways + count * atoms[j, 2] + atoms[j, 3])
                odds[active] = atoms[j, 4]
                active += 1
        for k in range(count, min(end, int(last) + 1) if active else count):
            ratio = (size - k if p > 0 else size) / (k + 1)
            law[min(k, stop) - start] += _advance(terms[:active], odds[:active], ratio)
        count = end
    return law


@kernel
def first_signals(sizes: Floats, p: float, min_events: int, thresholds: Floats) -> Ints:
    """At each look, the lowest count whose LLR exceeds that look's threshold.

    A binomial look at which no count does gets its size plus one.
    """
    bounds = np.empty(sizes.size, dtype=np.int64)
    for t in range(sizes.size):
        size, c = sizes[t], thresholds[t]
        low = int(size * p if p > 0 else size)
        high = int(size + 1 if p > 0 else size + math.sqrt(2 * size * c) + c + 2)
        while high - low > 1:
            middle = (low + high) // 2
            if count_llr(float(middle), size, p) > c:
                high = middle
            else:
                low = middle
        bounds[t] = max(high, min_events) if p == 0 else min(max(high, min_events), int(size) + 1)
    return bounds


def resolution(size: float, p: float, lowest: int, highest: float) -> tuple[float, float, float]:
    """The `Mixture.atoms` arguments that serve for counts from ``lowest`` to ``highest``."""

    def out_of_reach(count: float) -> float:
        # A mean this small reaches the count with probability under exp(-26) (Chernoff).
        return count * math.exp(-1 - 26 / count)

    low = out_of_reach(min(lowest, size) if p > 0 else lowest)
    if p == 0:
        high = (math.sqrt(highest) + 6) ** 2
        return 0.6 / math.sqrt(highest + 2), math.log(low / size), math.log(high / size)
    others, offset = out_of_reach(max(size - highest, 1)), math.log(p / (1 - p))
    return (
        0.6 / math.sqrt(min(highest, size / 4) + 2),
        math.log(low / (size - low)) - offset,
        math.log((size - others) / others) - offset,
    )
