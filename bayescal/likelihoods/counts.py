"""The LLR of a count. Data and engines all call this one function, so ties compare equal."""

import math

import numpy as np

from .._support.arrays import Floats
from .._support.compiling import kernel


@kernel
def count_llr(count: float, size: float, p: float) -> float:
    """One-sided LLR of ``count`` exposed cases among ``size``, with null share ``p``.

    ``p = 0`` stands for the Poisson limit, in which ``size`` is the expected count.
    """
    expected = size * p if p > 0 else size
    # The margin keeps size * p, rounded just below a whole count, from passing as an excess.
    if count <= expected * (1 + 1e-12):
        return 0.0
    llr = count * math.log(count / expected)
    if p == 0:
        llr -= count - expected
    elif count < size:
        llr += (size - count) * math.log1p((expected - count) / (size - expected))
    return max(llr, 0.0)


@kernel
def count_llrs(counts: Floats, sizes: Floats, shares: Floats) -> Floats:
    out = np.empty(counts.size)
    for i in range(counts.size):
        out[i] = count_llr(counts[i], sizes[i], shares[i])
    return out
