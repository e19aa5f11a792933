"""The simulated distribution of a path's largest score, found one cut at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints
from .crossings import UNREACHED
from .crowds import Crowds
from .maxima import AnyMaxima

_AIMED_TRIES = 5


class _Tried(NamedTuple):
    """The cuts from ``least`` up to just under ``limit``, which all give one boundary."""

    least: float
    limit: float
    share: float
    """Of the paths that cross it."""


@dataclass(eq=False)
class Aim:
    """Of the paths that cross a boundary, the part that its last look alone would stop.

    It changes little from one cut or bias to the next, so it shortens a search. It cannot change
    where that ends.
    """

    part: float = 0.5


@dataclass(frozen=True, eq=False)
class CrowdMaxima:
    """As `Maxima`, for scores that never fall as the count rises."""

    crowds: Crowds
    finals: Ints
    """How many paths end on each count."""
    beyond: int
    """How many end higher. They are taken to pass any cut."""
    further: Callable[[], AnyMaxima]
    """Follows higher counts, for a score that those paths might not reach."""
    aim: Aim
    _tried: list[_Tried] = field(default_factory=list, init=False)

    def tail(self, scores: Floats) -> Floats:
        distinct, place = np.unique(scores, return_inverse=True)
        near, far = np.split(distinct, [distinct.searchsorted(self._highest_served, "right")])
        shares = [self._try(math.nextafter(x, 0)).share if x > 0 else 1.0 for x in near]
        return np.concatenate((shares, self.further().tail(far) if far.size else []))[place]

    def cut(self, alpha: float) -> tuple[float, float]:
        cut, share = self._search(max(alpha, 0.0))
        return self.further().cut(alpha) if cut > self._highest_served else (cut, share)

    def _search(self, alpha: float) -> tuple[float, float]:
        least, most, attained, attempt = 0.0, math.inf, 0.0, 0
        while least < most:
            attempt += 1
            if attempt > _AIMED_TRIES and attempt % 2:  # Steps in the share can mislead the aim.
                cut = self._between(least, most)
            else:
                cut = self._last_look_cut(self.aim.part * alpha)
            cut = max(least, min(cut, math.nextafter(most, 0)))
            tried = self._try(cut)
            if tried.share <= alpha:
                most, attained = tried.least, tried.share
            else:
                least = tried.limit
            crossing = max(tried.share, alpha / 10, 1 / self._paths)
            self.aim.part = self._last_look_share(cut) / crossing
        return most, attained

    def _try(self, cut: float) -> _Tried:
        for tried in self._tried:
            if tried.least <= cut < tried.limit:
                return tried
        bounds = self._bounds(cut)
        counts = np.concatenate((bounds - 1, np.minimum(bounds, self._highest)), dtype=float)
        below, on = self.crowds.process.scores(self._looks_twice, counts).reshape(2, -1)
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

    @property
    def _highest_served(self) -> float:
        return self._last_look[0][-1] if self.beyond else math.inf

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
    def _looks_twice(self) -> Ints:
        return np.tile(np.arange(self._highest.size), 2)

    @cached_property
    def _paths(self) -> int:
        return int(self.finals.sum()) + self.beyond
