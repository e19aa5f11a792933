"""Rows of a count's probabilities, which both engines are built on.

Neighbouring probabilities have a simple ratio, so a whole row of them needs no factorials and
cannot overflow.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Floats, hot, kernel, with_kernel_methods
from .counts import Count, Law

RAREST_STEP = 1e-13
"""Relative to the mode. No simulated path of 10⁸ would take a step that is less likely."""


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
