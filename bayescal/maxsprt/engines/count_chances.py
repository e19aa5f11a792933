"""A count's probabilities under a distribution of τ."""

import math

import numpy as np

from ..._support import Floats, InputError, brief, hot, kernel, may_stop, stop_if_cancelled
from ...likelihoods import Mixture
from ..designs.counts import Count, Law

_MAX_COUNT = 1e10


def count_ceiling(count: Count, tau: float) -> int:
    """A count that paths with a bias up to ``tau`` all but never pass."""
    mean = count.moments(max(tau, 0.0))[0]
    return int(mean + 8 * math.sqrt(mean) + 20)


def count_atoms(
    law: Law, look: int, mixture: Mixture, highest: float, lowest: float = math.inf
) -> tuple[Floats, Floats]:
    """Points in τ that resolve a look's counts up to ``highest``.

    They start from the first count with an LLR above 0, or from ``lowest`` if that is less.
    """
    stop_if_cancelled()  # Every loop over chances, on either engine, comes by here.
    if highest > _MAX_COUNT:
        raise InputError(
            f"This bias is so wide that the threshold lies beyond {_MAX_COUNT:,.0f} events. "
            "Use a larger alpha, more controls or lighter tails."
        )
    return mixture.atoms(*_resolution(law, look, float(lowest), float(highest)))


@brief
def _resolution(law: Law, look: int, lowest: float, highest: float) -> tuple[float, float, float]:
    first_excess = math.floor(law.total(0).moments(0.0)[0]) + 1.0
    return law.total(look).resolution(min(first_excess, lowest), highest)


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
    work = 0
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
        first, work = end, may_stop(work + used + (end - first) * active)
    return chances


@kernel
def at_least(count: Count, bound: int, points: Floats, weights: Floats) -> float:
    return count_chances(count, bound, bound, points, weights)[0]
