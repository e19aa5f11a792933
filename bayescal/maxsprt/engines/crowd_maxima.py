"""The simulated distribution of a path's largest score, found one cut at a time."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Floats, Ints
from .crossings import UNREACHED
from .crowds import Crowds

_AIMED_TRIES = 5


class _Tried(NamedTuple):
    """The cuts from ``least`` up to just under ``limit``, which all give one boundary."""

    least: float
    limit: float
    share: float
    """Of the paths that cross it."""


@dataclass(frozen=True, eq=False)
class CrowdMaxima:
    """As `Maxima`, for scores that never fall as the count rises."""

    crowds: Crowds
    finals: Ints
    """How many paths end on each count."""
    beyond: int
    """How many end higher. They are taken to pass any cut."""
    _tried: list[_Tried] = field(default_factory=list, init=False)

    def tail(self, scores: Floats) -> Floats:
        distinct, place = np.unique(scores, return_inverse=True)
        tails = [self.exceeds(math.nextafter(x, 0)) if x > 0 else 1.0 for x in distinct.tolist()]
        return np.array(tails)[place]

    def exceeds(self, cut: float) -> float:
        return self._try(cut).share

    def cut(self, alpha: float) -> tuple[float, float]:
        """The lowest c with share(max > c) <= alpha, and that share."""
        least, most, attained, cut = 0.0, math.inf, 0.0, self._last_look_cut(alpha / 2)
        for attempt in count():
            tried = self._try(cut)
            if tried.share <= alpha:
                most, attained = tried.least, tried.share
            else:
                least = tried.limit
            if least >= most:
                break
            if attempt >= _AIMED_TRIES and attempt % 2:  # Steps in the share can mislead the aim.
                cut = self._between(least, most)
            else:
                # The last look alone stops a nearly constant part of all the paths that cross.
                part = self._last_look_share(cut) / max(tried.share, alpha / 10)
                cut = max(least, min(self._last_look_cut(part * alpha), math.nextafter(most, 0)))
        return most, attained

    def _try(self, cut: float) -> _Tried:
        for tried in self._tried:
            if tried.least <= cut < tried.limit:
                return tried
        bounds, looks = self._bounds(cut), np.arange(self._highest.size)
        counts = np.concatenate((bounds - 1, np.minimum(bounds, self._highest)), dtype=float)
        below, on = self.crowds.process.scores(np.tile(looks, 2), counts).reshape(2, -1)
        crossing = self.crowds.crossing(self.finals, np.where(on > cut, bounds, UNREACHED))
        share = (crossing + self.beyond) / self._paths
        self._tried.append(_Tried(float(below.max()), on[on > cut].min(initial=math.inf), share))
        return self._tried[-1]

    def _bounds(self, cut: float) -> Ints:
        return np.minimum(self.crowds.process.bounds(cut), self._highest + 1)

    def _between(self, least: float, most: float) -> float:
        """About the middle one of the attainable scores from ``least`` up to ``most``."""
        low = self._bounds(least)
        high = self._highest + 1 if math.isinf(most) else self._bounds(math.nextafter(most, 0))
        looks = np.flatnonzero(high > low)
        middles = self.crowds.process.scores(looks, ((low + high - 1) // 2)[looks].astype(float))
        return float(np.sort(middles)[looks.size // 2]) if looks.size else least

    def _last_look_share(self, cut: float) -> float:
        return float(np.interp(cut, *self._last_look))

    def _last_look_cut(self, share: float) -> float:
        scores, shares = self._last_look
        return float(np.interp(share, shares[::-1], scores[::-1]))

    @cached_property
    def _last_look(self) -> tuple[Floats, Floats]:
        """The scores of the final counts, and the share of paths that end above each."""
        counts = np.arange(self._highest[-1] + 1.0)
        scores = self.crowds.process.scores(np.full(counts.size, self._highest.size - 1), counts)
        return scores, 1 - np.cumsum(self.finals[: counts.size]) / self._paths

    @cached_property
    def _highest(self) -> Ints:
        """The highest count that is followed at each look."""
        return np.minimum(self.crowds.process.most, self.finals.size - 1).astype(np.int64)

    @cached_property
    def _paths(self) -> int:
        return int(self.finals.sum()) + self.beyond
