"""Multinomial thinning: the paths that share a count go back a look by one multinomial draw.

Against one boundary a path is only its count, so this is the same experiment as following each
path, at a cost that hardly grows with their number. Every draw inverts a number fixed by (seed,
look, count), so crossings fall as the boundary rises, and boundaries can be searched.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._support import Floats, Ints, hot, kernel, may_stop
from ...designs.counts import CountProcess, Law
from ...designs.rows import RAREST_STEP, row_buffer, thinning_row
from ..exact.recursion import UNREACHED, carry, carry_work
from .maxima import AnyMaxima
from .variates import binomial_quantile, hashed, normal_quantiles

_ROOM = 4_000_000
_MAX_STATES = 10_000_000
_HOPELESS = 1e-12
_TIE = 1 + 1e-9  # Equal chances keep their order, and so their random numbers, however they round.
_FEW_COUNTS = 150  # Under so low a boundary, to move every path is quicker than to choose.
_STEP = np.dtype(
    [
        ("p", float),  # Of the paths that no likelier step took, the smaller share:
        ("fewer_go", bool),  # those that take this one, or else those that do not.
        ("to", np.int32),  # The earlier count.
        ("u", float),
        ("z", np.float32),
        ("log_q", np.float32),  # log(1 − p), or 0 until it is needed.
    ],
    align=True,
)
_Steps = NDArray[np.void]
_AIMED_TRIES = 5


def suits_multinomial(process: CountProcess, top: int, count: float, paths: int) -> bool:
    """Whether this is quicker than single paths, for a boundary that ends near ``count``."""
    # Where a bias puts the boundary far above the expected count, few paths stay near it.
    steps = max(_steps_near(process, process.expected[-1]), _steps_near(process, count) / 8)
    return steps <= max(_ROOM, paths * process.looks / 8) and process.looks * top <= _MAX_STATES


def room_for(process: CountProcess, count: float) -> int:
    return int(min(_steps_near(process, count), _ROOM))


def _steps_near(process: CountProcess, count: float) -> float:
    """Roughly how many there are from the counts that lead to this final one."""
    added = np.diff(process.expected) * (count / process.expected[-1])
    return (10 * math.sqrt(count) + 20) * float((15 * np.sqrt(added) + 8).sum())


@dataclass(frozen=True, eq=False)
class MultinomialThinning:
    """The steps back from each count, worked out when paths first get there. No bias enters."""

    process: CountProcess
    seed: int
    first_step: NDArray[np.int32]
    """Over (look, count): its place in ``steps``, or -1."""
    steps: _Steps
    used: Ints
    """How many of them, in an array so that the kernel can keep count."""

    @classmethod
    def of(cls, process: CountProcess, seed: int, top: int, steps: int) -> "MultinomialThinning":
        """For final counts up to ``top``, with room for so many steps."""
        first_step = np.full((process.looks, top + 1), -1, dtype=np.int32)
        room = np.empty(steps + row_buffer(top + 1.0).size, _STEP)
        return cls(process, seed, first_step, room, np.zeros(1, dtype=np.int64))

    def crossing(self, finals: Ints, bounds: Ints) -> int:
        """How many paths ever reach their look's bound, given how many end on each count."""
        tables = self.first_step, self.steps, self.used, np.uint64(self.seed), normal_quantiles()
        return _crossing(self.process.law, finals, bounds, *tables)


@kernel
def _crossing(
    law: Law,
    finals: Ints,
    bounds: Ints,
    first_step: NDArray[np.int32],
    steps: _Steps,
    used: Ints,
    seed: np.uint64,
    quantiles: Floats,
) -> int:
    row, floors = row_buffer(float(finals.size)), _floors(law, bounds, finals.size - 1)
    now, earlier = finals.astype(np.float64), np.zeros(finals.size)
    crossed, stop, work = 0.0, finals.size, 0
    for look in range(bounds.size - 1, 0, -1):
        crossed += now[bounds[look] : stop].sum()
        for count in range(floors[look], min(bounds[look], stop)):
            if now[count] == 0:
                continue
            if first_step[look, count] < 0:
                if used[0] + row.size > steps.size:
                    first_step[:], used[0] = -1, 0  # They come out the same when next needed.
                first_step[look, count], stream = used[0], hashed(seed, (look << 40) + count)
                width = _list_steps(steps[used[0] :], row, law, look, count, stream, quantiles)
                used[0] += width
                work += 20 * width
            work = may_stop(work + 20 * _split(now[count], steps, first_step[look, count], earlier))
        now[:stop] = 0
        now, earlier, stop = earlier, now, min(bounds[look], stop)
    return int(crossed + now[bounds[0] : stop].sum())


@kernel
def _floors(law: Law, bounds: Ints, top: int) -> Ints:
    """At each look, the count below which paths are let go: none of them will have crossed."""
    # `carry` starts just under a bound, which must therefore be a count that can occur.
    capped = np.minimum(bounds, top + 1)
    for look in range(bounds.size):
        capped[look] = min(capped[look], law.total(look).most() + 1)
    floors, window, work = np.zeros_like(bounds), np.empty(0), 0
    if capped[-1] < _FEW_COUNTS:
        return floors
    for look in range(1, bounds.size):
        window = carry(law, look, window, capped[look - 1], capped[look] - 1)
        floors[look] = capped[look] - np.count_nonzero(window > _HOPELESS)
        work = may_stop(work + carry_work(window, capped[look]))
    return floors


@kernel
def _list_steps(
    steps: _Steps, row: Floats, law: Law, look: int, count: int, stream: np.uint64, zs: Floats
) -> int:
    """Likeliest first, so that the paths are soon used up. Gives their number."""
    start, stop, shift = thinning_row(row, law, look, count, RAREST_STEP)
    width, rarer = stop - start, 0.0
    for place in range(width - 1, -1, -1):
        if row[start] < row[stop - 1] * _TIE:
            i, start = start, start + 1
        else:
            i = stop = stop - 1
        step, bits = steps[place], hashed(stream, place)
        fewer_go = row[i] < rarer * _TIE
        step["p"], step["log_q"] = (row[i] if fewer_go else rarer) / (row[i] + rarer), 0.0
        step["to"], step["fewer_go"] = i + shift, fewer_go
        step["u"], step["z"] = (bits >> np.uint64(11)) * 2.0**-53, zs[bits >> np.uint64(48)]
        rarer += row[i]
    return width


@hot
def _split(paths: float, steps: _Steps, first: int, earlier: Floats) -> int:
    """Share these paths out among the earlier counts, and give the number of draws that it took."""
    place = first
    while paths > 0:
        step = steps[place]
        if step["log_q"] == 0:
            step["log_q"] = math.log1p(-step["p"])
        drawn = binomial_quantile(paths, step["p"], step["log_q"], step["u"], float(step["z"]))
        going = drawn if step["fewer_go"] else paths - drawn
        earlier[step["to"]] += going
        paths, place = paths - going, place + 1
    return place - first


class _CutRange(NamedTuple):
    """The cuts from ``least`` up to just under ``limit``, which all give one boundary."""

    least: float
    limit: float
    share: float
    """Of the paths that cross it."""


@dataclass(eq=False)
class Aim:
    """An estimate of P(cross at the last look) / P(cross at any look), which starts a search.

    It changes little from one cut or bias to the next, so it shortens a search. It cannot change
    where that ends.
    """

    part: float = 0.5


@dataclass(frozen=True, eq=False)
class MultinomialMaxima:
    """The distribution of a path's largest score, as in `Maxima`, but found one cut at a time.

    The scores must never fall as the count rises.
    """

    thinning: MultinomialThinning
    finals: Ints
    """How many paths end on each count."""
    beyond: int
    """How many end higher. They are taken to pass any cut."""
    further: Callable[[], AnyMaxima]
    """Follows higher counts, for a score that those paths might not reach."""
    aim: Aim
    _tried: list[_CutRange] = field(default_factory=list, init=False)
    """In order."""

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

    def _try(self, cut: float) -> _CutRange:
        place = bisect_right(self._tried, cut, key=lambda each: each.least)
        if place and cut < self._tried[place - 1].limit:
            return self._tried[place - 1]
        bounds = self._bounds(cut)
        counts = np.concatenate((bounds - 1, np.minimum(bounds, self._highest)), dtype=float)
        below, on = self.thinning.process.scores(self._looks_twice, counts).reshape(2, -1)
        crossing = self.thinning.crossing(self.finals, np.where(on > cut, bounds, UNREACHED))
        share = (crossing + self.beyond) / self._paths
        tried = _CutRange(float(below.max()), on[on > cut].min(initial=math.inf), share)
        self._tried.insert(place, tried)
        return tried

    def _bounds(self, cut: float) -> Ints:
        return np.minimum(self.thinning.process.bounds(cut), self._highest + 1)

    def _between(self, least: float, most: float) -> float:
        """About the middle one of the attainable scores from ``least`` up to ``most``."""
        low = self._bounds(least)
        high = self._highest + 1 if math.isinf(most) else self._bounds(math.nextafter(most, 0))
        looks = np.flatnonzero(high > low)
        middles = self.thinning.process.scores(looks, ((low + high - 1) // 2)[looks].astype(float))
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
        scores = self.thinning.process.scores(np.full(counts.size, self._highest.size - 1), counts)
        return scores, 1 - np.cumsum(self.finals[: counts.size]) / self._paths

    @cached_property
    def _highest(self) -> Ints:
        """The highest count that is followed at each look."""
        return np.minimum(self.thinning.process.most, self.finals.size - 1).astype(np.int64)

    @cached_property
    def _looks_twice(self) -> Ints:
        return np.tile(np.arange(self._highest.size), 2)

    @cached_property
    def _paths(self) -> int:
        return int(self.finals.sum()) + self.beyond
