"""Counts under a statistic that Python computes, in place of the LLR."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Floats, Ints
from .counts import CountProcess

Compute = Callable[[int, int, int], Floats]
"""(look, start, stop) -> a statistic of the counts from start up to stop, on any scale."""
_LARGEST = 1e150


def as_score(values: Floats) -> Floats:
    """The engines need scores above 0. This keeps the order of any numbers, and their digits."""
    return np.exp(np.arcsinh(np.clip(values, -_LARGEST, _LARGEST)))


def from_score(score: float) -> float:
    return float(np.sinh(np.log(score))) if score > 0 else -np.inf


class ScoreTable:
    """Each look's scores from a count of 0 up, computed only as far as they are asked for.

    A count takes the highest score of any up to it, so that more events never undo a signal.
    Past the ``last`` count that is followed, the score rises no further.
    """

    def __init__(self, compute: Compute, fewest: int, usual: Ints, last: Ints) -> None:
        """A row first grows to the ``usual`` count and then doubles, whatever was asked."""
        self._compute, self._usual, self.last = compute, usual.tolist(), last.tolist()
        self._rows = [np.zeros(min(fewest, top + 1)) for top in self.last]

    def scores(self, look: int, counts: Floats) -> Floats:
        highest = counts.max(initial=0)
        while self._rows[look].size <= highest and self._grow(look):
            pass
        return self._rows[look][np.minimum(counts, self.last[look]).astype(np.int64)]

    def first_above(self, look: int, cut: float) -> int:
        """One past the last count, if none scores above the cut."""
        while self._rows[look][-1] <= cut and self._grow(look):
            pass
        return int(self._rows[look].searchsorted(cut, "right"))

    def between(self, low: float, high: float) -> Floats:
        """The distinct scores in this range, with both its ends, in order."""
        parts = [np.array([low, high])]
        for look in range(len(self._rows)):
            start, stop = self.first_above(look, low), self.first_above(look, high)
            parts.append(self._rows[look][start:stop])
        return np.unique(np.concatenate(parts))

    def _grow(self, look: int) -> bool:
        row = self._rows[look]
        stop = min(max(2 * row.size, self._usual[look]), self.last[look] + 1)
        if stop == row.size:
            return False
        more = as_score(self._compute(look, row.size, stop))
        self._rows[look] = np.fmax.accumulate(np.concatenate((row, more)))
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class RescoredProcess(CountProcess):
    table: ScoreTable

    def bounds(self, cut: float) -> Ints:
        return np.array([self.table.first_above(look, cut) for look in range(self.looks)])

    def events_to_signal(self, cut: float) -> Floats:
        bounds = self.bounds(cut)
        return np.where(bounds <= self.table.last, bounds, np.inf)

    def scores(self, looks: Ints, counts: Floats) -> Floats:
        out = np.empty(counts.size)
        for look in np.flatnonzero(np.bincount(looks)).tolist():
            out[looks == look] = self.table.scores(look, counts[looks == look])
        return out
