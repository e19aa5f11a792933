"""The simulated distribution of a path's largest score."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ...._support import Floats, Ints, thread_map

_RUN = 2**21


class AnyMaxima(Protocol):
    def cut(self, alpha: float) -> tuple[float, float]:
        """The lowest c with share(max > c) <= alpha, and that share."""

    def tail(self, scores: Floats) -> Floats:
        """The share of paths whose largest score is at least each of these."""


@dataclass(frozen=True, eq=False)
class Maxima:
    values: Floats
    """Distinct and increasing, from 0."""
    at_least: Floats
    """The share of paths at or above each value, then a final 0."""

    @classmethod
    def of(cls, values: Floats, counts: Ints) -> "Maxima":
        keep = (counts > 0) & (values > 0)
        above = np.cumsum(counts[keep][::-1])[::-1] / counts.sum()
        return cls(np.r_[0.0, values[keep]], np.r_[1.0, above, 0.0])

    def cut(self, alpha: float) -> tuple[float, float]:
        index = int(np.argmax(self.at_least[1:] <= max(alpha, 0)))
        return float(self.values[index]), float(self.at_least[index + 1])

    def tail(self, scores: Floats) -> Floats:
        return self.at_least[np.searchsorted(self.values, scores)]


@dataclass(frozen=True, eq=False)
class PathMaxima:
    """As `Maxima`, from every path's own score. One sort of 10^8 would not hear Ctrl-C for many
    seconds, so they are kept in sorted runs."""

    runs: list[Floats]

    @classmethod
    def of(cls, chunks: list[Floats]) -> "PathMaxima":
        step = max(_RUN // chunks[0].size, 1)
        starts = range(0, len(chunks), step)
        return cls(thread_map(lambda i: np.sort(np.concatenate(chunks[i : i + step])), starts))

    def cut(self, alpha: float) -> tuple[float, float]:
        def at(bits: int) -> tuple[float, float]:
            value = np.array([bits], dtype=np.int64).view(float)
            return value.item(), self._beyond(value, "right").item()

        # Floats from 0 up are in the order of their bits, so this bisection ends on a path's own.
        every = range(np.array(np.inf).view(np.int64).item() + 1)
        return at(bisect_left(every, True, key=lambda bits: at(bits)[1] <= max(alpha, 0)))

    def tail(self, scores: Floats) -> Floats:
        return self._beyond(scores, "left")

    def _beyond(self, scores: Floats, side: Literal["left", "right"]) -> Floats:
        counts = [run.size - run.searchsorted(scores, side) for run in self.runs]
        return np.sum(counts, axis=0) / sum(run.size for run in self.runs)
