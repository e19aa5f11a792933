"""Rows of a count's probabilities, which both engines are built from.

Neighbouring probabilities have a simple ratio, so a whole row of them needs no factorials and
cannot overflow.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Floats
from ..._support.compiling import hot, kernel, with_kernel_methods
from ..._support.errors import InputError
from ...likelihoods import Mixture
from ..designs.counts import Count, Law

_MAX_COUNT = 1e10


def count_ceiling(count: Count, tau: float) -> int:
    """A count that paths with a bias up to ``tau`` all but never pass."""
    mean = count.moments(max(tau, 0.0))[0]
    return int(mean + 8 * math.sqrt(mean) + 20)


def count_atoms(law: Law, look: int, mixture: Mixture, highest: float) -> tuple[Floats, Floats]:
    """Points in τ that resolve a look's counts, from the first that can signal to ``highest``."""
    if highest > _MAX_COUNT:
        raise InputError(
            f"This bias is so wide that the threshold lies beyond {_MAX_COUNT:,.0f} events. "
            "Use a larger alpha, more controls or lighter tails."
        )
    lowest = int(law.total(0).moments(0.0)[0]) + 1
    return mixture.atoms(*law.total(look).resolution(lowest, highest))


@kernel
def row_buffer(count: float) -> Floats:
    """Room for any row of probabilities whose mean is at most ``count``."""
    return np.empty(2 * int(13 * math.sqrt(count) + 60) + 1)


@with_kernel_methods
class Thinned(NamedTuple):
    """The earlier of two counts, given their sum. It does not depend on τ."""

    earlier: Count
    added: Count
    both: float

    def step(self, k: float) -> tuple[float, float]:
        above, below = self.earlier.step(k)
        added_above, added_below = self.added.step(self.both - k - 1)
        return above * added_below, below * added_above

    def mode(self) -> int:
        low = int(max(self.both - self.added.most(), 0.0))
        high = int(min(self.both, self.earlier.most()))
        while low < high:
            middle = (low + high) // 2
            above, below = self.step(float(middle))
            if above >= below and above > 0:
                low = middle + 1
            else:
                high = middle
        return low


@hot
def _fill(
    out: Floats, count: Count | Thinned, ratio: float, mode: int, cut: float
) -> tuple[int, int, int]:
    """Walk out from the mode, each step times exp(τ) = ``ratio``."""
    middle = out.size // 2
    out[middle], total = 1.0, 1.0
    term, k, stop = 1.0, float(mode), middle + 1
    while stop < out.size:
        above, below = count.step(k)
        term *= ratio * above / below
        if not term > cut:
            break
        out[np.uint64(stop)] = term
        total, k, stop = total + term, k + 1, stop + 1
    term, k, start = 1.0, float(mode), middle
    while start > 0:
        above, below = count.step(k - 1)
        term *= below / (ratio * above)
        if not term > cut:
            break
        start -= 1
        out[np.uint64(start)] = term
        total, k = total + term, k - 1
    scale = 1 / total
    row = out[start:stop]
    for i in range(row.size):
        row[i] *= scale
    return start, stop, mode - middle


@kernel
def count_row(out: Floats, count: Count, tau: float, cut: float) -> tuple[int, int, int]:
    """P(count = i + shift | τ) in ``out[i]`` for start <= i < stop; gives (start, stop, shift).

    Counts less than ``cut`` times as likely as the mode are left off.
    """
    return _fill(out, count, math.exp(tau), int(count.moments(tau)[0] + 0.5), cut)


@kernel
def thinning_row(out: Floats, law: Law, look: int, k: int, cut: float) -> tuple[int, int, int]:
    """P(the count a look earlier | it is ``k`` now), laid out as by `count_row`."""
    earlier = Thinned(law.total(look - 1), law.added(look), float(k))
    return _fill(out, earlier, 1.0, earlier.mode(), cut)


@hot
def _advance(terms: Floats, ratios: Floats, step: float) -> float:
    total = 0.0
    for j in range(terms.size):
        total += terms[j]
        terms[j] *= ratios[j] * step
    return total


@hot
def _local_sd(count: Count, k: float) -> float:
    """About the standard deviation when the mean is ``k``, from how fast the steps fall."""
    if k + 2 > count.most():
        return 0.0
    (above, below), (next_above, next_below) = count.step(k), count.step(k + 1)
    return 1 / math.sqrt(max(above * next_below / (below * next_above) - 1, 1 / (k + 1)))


@kernel
def count_chances(count: Count, start: int, stop: int, points: Floats, weights: Floats) -> Floats:
    """P(count = start), ..., P(count = stop − 1) and P(count >= stop), when τ has these atoms.

    All atoms step from one count to the next together, which vectorises. They start afresh every
    few standard deviations, so that none underflows before it matters.
    """
    chances, atoms = np.zeros(stop - start + 1), np.empty((5, points.size))
    lowest, highest, taus, log_scales, all_ratios = atoms[0], atoms[1], atoms[2], atoms[3], atoms[4]
    used, last = 0, -1.0
    for i in range(points.size):
        mean, variance = count.moments(points[i])
        reach = 8.5 * math.sqrt(variance) + 12
        if mean - reach > stop:
            chances[-1] += weights[i]
        elif mean + reach >= start:
            lowest[used], highest[used], taus[used] = mean - reach, mean + reach, points[i]
            log_scales[used] = math.log(weights[i]) - count.log_normaliser(points[i])
            all_ratios[used] = math.exp(points[i])
            used, last = used + 1, max(last, mean + reach)
    last = min(last, count.most())
    terms, ratios, first = np.empty(used), np.empty(used), start
    while first <= last:
        end = first + int(4 * _local_sd(count, float(first))) + 8
        log_weight, active = count.log_weight(float(first)), 0
        for j in range(used):
            if lowest[j] < end and highest[j] >= first:
                terms[active] = math.exp(log_weight + first * taus[j] + log_scales[j])
                ratios[active] = all_ratios[j]
                active += 1
        for k in range(first, min(end, int(last) + 1) if active else first):
            above, below = count.step(float(k))
            chances[min(k, stop) - start] += _advance(
                terms[:active], ratios[:active], above / below
            )
        first = end
    return chances


@kernel
def at_least(count: Count, bound: int, points: Floats, weights: Floats) -> float:
    return count_chances(count, bound, bound, points, weights)[0]
