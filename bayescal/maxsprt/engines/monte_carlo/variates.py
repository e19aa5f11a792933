"""Random variates by address, so that neither sharing work nor threads change any result.

A binomial is drawn by inversion. With its random number held, more paths then send no fewer either
way (but for one path, very rarely, where the expansion takes over). The libraries' samplers redraw,
which loses that order.
"""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from ...._support import Floats, hot

_EXPANDS_FROM = 6.0
"""From this variance up, the expansion is out by at most one path, in under 0.5% of draws."""


@hot
def hashed(seed: np.uint64, counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood 2014)."""
    x = seed + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@cache
def normal_quantiles() -> Floats:
    """At the middles of equal steps in probability."""
    return ndtri((np.arange(2**16) + 0.5) / 2**16)


@hot
def binomial_quantile(n: float, p: float, log_q: float, u: float, z: float) -> float:
    """For p up to ½, with log_q = log(1 − p), and z the normal quantile at u."""
    mean = n * p
    variance = mean * (1 - p)
    if variance >= _EXPANDS_FROM:
        # Cornish and Fisher's expansion, corrected for a lattice.
        sd, pq = math.sqrt(variance), p * (1 - p)
        skew = (2 + 2 * p + (1 - 2 * p) * z * z) * (1 / 6)
        kurtosis = z * (14 * pq - 2 - (1 + 2 * pq) * z * z) * (1 / 72)
        return min(max(np.floor(mean + sd * z + skew + kurtosis / sd), 0.0), n)
    if u <= 1 - mean:  # P(0) is at least this, and most small draws end here.
        return 0.0
    k, term, odds = 0.0, math.exp(n * log_q), p / (1 - p)
    while u > term and k < n and term > 0:
        u -= term
        term *= odds * (n - k) / (k + 1)
        k += 1
    return k
