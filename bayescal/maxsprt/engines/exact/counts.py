"""The crossing state of a count that is tested for a decrease, or on both sides.

As in `recursion`, u(k) = P(a signal so far | count k) does not depend on the bias. Here it is 1 on
both sides and falls away between them, so it is kept as two windows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...._support import Floats, kernel, may_stop, with_kernel_methods
from ....likelihoods import Mixture
from ...designs.counts import CountProcess, Law
from ...designs.process import ContinuationRegion
from ...designs.rows import row_buffer, thinning_row
from ..count_chances import count_atoms, count_ceiling, count_chances
from .recursion import MAX_RATIO, UNREACHED, next_edge
from .region import RegionState

_NEGLIGIBLE = 1e-15
_CUT = 1e-17
_NONE = np.empty(0)


@with_kernel_methods
class Windows(NamedTuple):
    """u is 1 up to ``low`` and from ``high``, follows the windows inwards, and is 0 between."""

    low: int
    high: int
    above_low: Floats
    below_high: Floats

    def at(self, k: int) -> float:
        if k <= self.low or k >= self.high:
            return 1.0
        if k - self.low - 1 < self.above_low.size:
            return self.above_low[k - self.low - 1]
        return self.below_high[self.high - 1 - k] if self.high - k <= self.below_high.size else 0.0


_OPEN = Windows(-1, UNREACHED, _NONE, _NONE)


@dataclass(frozen=True, eq=False)
class CountState(RegionState):
    process: CountProcess
    highest_tau: float
    """Counts that it takes more than this to reach are not followed."""
    windows: Windows = _OPEN

    @classmethod
    def of(cls, process: CountProcess, mixture: Mixture | None) -> Self:
        highest = np.log(MAX_RATIO)
        highest = highest if mixture is None else min(mixture.upper_limit(1e-9), highest)
        return cls(process, ContinuationRegion.open(0), highest)

    def through(self, region: ContinuationRegion) -> Self:
        windows = self.windows
        for look, low, high in self._further(region):
            windows = self._bounded(windows, look, low, high)
        return replace(self, region=region, windows=windows)

    def _bounded(self, earlier: Windows, look: int, low: float, high: float) -> Windows:
        """The windows at a look with these bounds, from those of the look before."""
        process = self.process
        first = int(min(max(low, -1), process.most[look]))
        last = int(min(high, process.most[look] + 1, UNREACHED))
        if not look:
            return Windows(first, max(last, first + 1), _NONE, _NONE)
        top = count_ceiling(process.law.total(look), self.highest_tau)
        return _carried(process.law, look, earlier, first, last, top)

    @cached_property
    def unbounded(self) -> Windows:
        """At the next look, before it has a boundary."""
        return self._bounded(self.windows, self.look, -np.inf, np.inf)

    def chance(self, mixture: Mixture) -> float:
        (low, high, above_low, below_high), look = self.windows, self.look - 1
        stop, possible = low + 1 + above_low.size, high <= self.process.most[look]
        law, total = self.process.law, 0.0
        if stop:
            row = self._row(law, look, mixture, 0, stop)
            total += float(row[: low + 1].sum() + row[low + 1 : stop] @ above_low)
        if high < UNREACHED and (possible or below_high.size):
            row = self._row(law, look, mixture, high - below_high.size, high)
            total += float(row[:-1] @ below_high[::-1] + row[-1])
        return min(total, 1.0)

    def continuing_between(self, mixture: Mixture, least: float, most: float) -> float:
        windows = self.unbounded
        start, end = max(least, windows.low + 1), min(most + 1, windows.high)
        if start >= end:
            return 0.0
        endless = end == UNREACHED
        stop = int(max(start, windows.low + 1 + windows.above_low.size) if endless else end)
        row = self._row(self.process.law, self.look, mixture, int(start), stop)
        return _continuing(row[:-1], int(start), windows) + endless * row[-1]

    @staticmethod
    def _row(law: Law, look: int, mixture: Mixture, start: int, stop: int) -> Floats:
        atoms = count_atoms(law, look, mixture, max(stop, 1), lowest=1)
        return count_chances(law.total(look), start, stop, *atoms)


@kernel
def _continuing(row: Floats, start: int, windows: Windows) -> float:
    total = 0.0
    for i in range(row.size):
        total += row[i] * max(1 - windows.at(start + i), 0.0)
    return total


@kernel
def _carried(law: Law, look: int, earlier: Windows, low: int, high: int, top: int) -> Windows:
    """This look's windows within its own boundaries. The lower one ends by ``top``."""
    if earlier.high < UNREACHED:
        high = min(high, next_edge(law, look, earlier.high))
    top = min(top, high - 1)
    row = row_buffer(float(max(top, low, high if high < UNREACHED else 0) + 1))
    # Up to some count, the one a look earlier was all but surely on the lower boundary.
    unsure = top + 1 if earlier.low >= 0 else low
    while unsure - low > 1:
        middle = (low + unsure) // 2
        _, stop, shift = thinning_row(row, law, look, middle, _CUT)
        low, unsure = (middle, unsure) if stop + shift <= earlier.low + 1 else (low, middle)
    high = max(high, low + 1)
    above_low = _window(row, law, look, earlier, low + 1, top + 1 if low >= 0 else 0, 1)
    last = low + above_low.size if high < UNREACHED else high - 1
    return Windows(low, high, above_low, _window(row, law, look, earlier, high - 1, last, -1))


@kernel
def _window(
    row: Floats, law: Law, look: int, earlier: Windows, first: int, end: int, step: int
) -> Floats:
    """u from ``first`` towards ``end``, until it is negligible."""
    out, filled, work = np.empty(32), 0, 0
    for count in range(first, end, step):
        start, stop, shift = thinning_row(row, law, look, count, _CUT)
        left = 0.0
        for i in range(start, stop):
            left += row[i] * earlier.at(i + shift)
        if not left > _NEGLIGIBLE:
            break
        if filled == out.size:
            out = np.concatenate((out, out))
        out[filled] = left
        filled, work = filled + 1, may_stop(work + 10 * (stop - start))
    return out[:filled]
