"""Processes under a score that Python computes, in place of the compiled LLR of an increase.

`RescoredProcess` is a rising count under another statistic. `ScoredProcess` serves every other
test: of a decrease, of both sides, or of an estimate.
"""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ..._support import Bools, Floats, Ints
from .counts import CountProcess
from .process import DOWN, UP, ContinuationRegion, Process, StatisticProcess

Compute = Callable[[int, int, int], Floats]
"""(look, start, stop) -> a statistic of the counts from start up to stop, on any scale."""
Single = Callable[[int, int], float]
"""(look, count) -> the same statistic, where that is cheap for any count."""
_FAR = 100


def as_score(values: Floats) -> Floats:
    """The engines need scores from 0 up. These keep the order of any numbers, however small.

    Floats are in the order of their bits, once the negative ones are turned round.
    """
    bits = (values + 0.0).view(np.int64)
    order = np.where(bits < 0, bits ^ (2**63 - 1), bits)
    return np.where(values > -np.inf, ((order >> 2) + 2**61).view(float), 0.0)


def from_score(score: float) -> float:
    order = (np.array(score, dtype=float).view(np.int64).item() - 2**61) << 2
    bits = (order | 3) ^ (2**63 - 1) if order < 0 else order
    return np.array(bits, dtype=np.int64).view(float).item() if score > 0 else -np.inf


class ScoreTable:
    """Each look's scores from a count of 0 up, computed only as far as they are asked for.

    A count takes the highest score of any up to it, so that more events never undo a signal.
    The ``last`` count of a row stands for all from there up. If ``single`` is given, it takes the
    score of a far higher one: that can only overstate alpha, by the slight chance of getting there.
    """

    def __init__(
        self,
        compute: Compute,
        fewest: int,
        usual: Ints,
        last: Ints,
        single: Single | None,
        most: Floats,
    ) -> None:
        """A row first grows to the ``usual`` count and then doubles, whatever was asked."""
        self._compute, self._usual, self.last = compute, usual.tolist(), last.tolist()
        self._single, self._far = single, np.minimum(_FAR * last, most).astype(np.int64).tolist()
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

    def past_last(self, look: int, cut: float) -> int:
        """The lowest count to score above the cut, of those that the last one stands for."""
        single, last = self._single, self.last[look]
        if single is None:
            return last
        counts = range(last, self._far[look])
        return last + bisect_right(
            counts, cut, key=lambda k: as_score(np.array([single(look, k)]))[0]
        )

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
        more = self._compute(look, row.size, stop)
        if self._single is not None and stop > self.last[look]:
            more = np.append(more[:-1], self._single(look, self._far[look]))
        self._rows[look] = np.maximum.accumulate(np.concatenate((row, as_score(more))))
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class RescoredProcess(CountProcess):
    """A rising count whose scores come from a table."""

    table: ScoreTable

    def bounds(self, cut: float) -> Ints:
        return np.array([self.table.first_above(look, cut) for look in range(self.looks)])

    def tabled_bounds(self, cut: float) -> Floats:
        """The boundary for which chances are computed."""
        bounds = self.bounds(cut)
        return np.where(bounds <= self.table.last, bounds, np.inf)

    def events_to_signal(self, cut: float) -> Floats:
        bounds = self.tabled_bounds(cut)
        for look in np.flatnonzero(bounds == self.table.last).tolist():
            bounds[look] = self.table.past_last(look, cut)
        return bounds

    def scores(self, looks: Ints, values: Floats) -> Floats:
        out = np.empty(values.size)
        for look in np.flatnonzero(np.bincount(looks)).tolist():
            out[looks == look] = self.table.scores(look, values[looks == look])
        return out


class Side(Protocol):
    """A score that is at least 0, and never falls as a value goes further to this side."""

    def scores(self, looks: Ints, values: Floats) -> Floats: ...

    def bounds(self, cut: float) -> Floats:
        """Over look: where the score passes the cut. Infinite if it never does."""


@dataclass(frozen=True, eq=False)
class LlrSide:
    process: StatisticProcess
    side: int

    def scores(self, looks: Ints, values: Floats) -> Floats:
        return self.process.llr(self.side, looks, values)

    def bounds(self, cut: float) -> Floats:
        return self.process.llr_bounds(self.side, cut)


@dataclass(frozen=True, eq=False)
class ScoredProcess(Process):
    """A process with a score for each side that is tested. A look's score is the higher one."""

    values: StatisticProcess
    sides: Mapping[int, Side]
    tested: Bools
    """Over look."""

    @classmethod
    def of(cls, values: StatisticProcess, sides: Mapping[int, Side], first_test: int) -> Self:
        return cls(values.sizes, values.min_events, values, sides, values.numbers >= first_test)

    def region(self, cut: float) -> ContinuationRegion:
        """The values that score no more than the cut."""
        region = ContinuationRegion.open(self.looks)
        for side, statistic in self.sides.items():
            region.on(side)[self.tested] = statistic.bounds(cut)[self.tested]
        return region

    def scores(self, looks: Ints, least: Floats, most: Floats | None = None) -> Floats:
        """A censored count is taken at whichever of its limits says less."""
        values = {UP: least, DOWN: least if most is None else most}
        each = [statistic.scores(looks, values[side]) for side, statistic in self.sides.items()]
        return np.maximum(each[0], each[-1]) * self.tested[looks]

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        values = self.values.sample(tau, self.looks, rng).T
        by_look = [
            self.scores(np.full(tau.size, look), np.ascontiguousarray(row))
            for look, row in enumerate(values)
        ]
        return np.array(by_look).T
