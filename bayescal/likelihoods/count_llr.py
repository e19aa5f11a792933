"""The one-sided LLR of a count. Data and engines call these same kernels, so ties hold."""

import math

import numpy as np

from .._support import Floats, kernel

EXCESS = 1 + 1e-12
"""A count must pass its expected number by this factor, lest rounding make an excess."""


@kernel
def poisson_llr(count: float, expected: float) -> float:
    if count <= expected * EXCESS:
        return 0.0
    return max(count * math.log(count / expected) - (count - expected), 0.0)


@kernel
def binomial_llr(count: float, cases: float, p: float) -> float:
    expected = cases * p
    if count <= expected * EXCESS:
        return 0.0
    llr = count * math.log(count / expected)
    if count < cases:
        llr += (cases - count) * math.log1p((expected - count) / (cases - expected))
    return max(llr, 0.0)


@kernel
def conditional_llr(count: float, expected: float, historical_events: float) -> float:
    """Infinitely many historical events give the Poisson LLR."""
    if math.isinf(historical_events):
        return poisson_llr(count, expected)
    return binomial_llr(count, count + historical_events, expected / (historical_events + expected))


@kernel
def poisson_llrs(counts: Floats, expected: Floats) -> Floats:
    out = np.empty(counts.size)
    for i in range(counts.size):
        out[i] = poisson_llr(counts[i], expected[i])
    return out


@kernel
def binomial_llrs(counts: Floats, cases: Floats, shares: Floats) -> Floats:
    out = np.empty(counts.size)
    for i in range(counts.size):
        out[i] = binomial_llr(counts[i], cases[i], shares[i])
    return out
