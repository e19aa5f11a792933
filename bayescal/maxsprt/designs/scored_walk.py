"""A walk with a statistic for each side that is tested."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ..._support import Bools, Floats, Ints
from .process import Process
from .walk import DOWN, UP, Corridor, CountWalk, Walk


class Side(Protocol):
    """A score that is at least 0, and never falls as a value goes further to this side."""

    def scores(self, looks: Ints, values: Floats) -> Floats: ...

    def bounds(self, cut: float) -> Floats:
        """Over look: where the score passes the cut. Infinite if it never does."""


@dataclass(frozen=True, eq=False)
class LlrSide:
    walk: Walk
    side: int

    def scores(self, looks: Ints, values: Floats) -> Floats:
        return self.walk.llr(self.side, looks, values)

    def bounds(self, cut: float) -> Floats:
        return self.walk.llr_bounds(self.side, cut)


@dataclass(frozen=True, eq=False)
class ScoredWalk(Process):
    walk: Walk
    sides: Mapping[int, Side]
    tested: Bools
    """Over look."""

    @classmethod
    def of(cls, walk: Walk, sides: Mapping[int, Side], first_test: int) -> Self:
        return cls(walk.sizes, walk.min_events, walk, sides, walk.numbers >= first_test)

    def delayed(self, first_test: float) -> Self:
        return self.of(self.walk, self.sides, int(first_test))

    @property
    def most(self) -> Floats:
        """The highest possible count at each look."""
        assert isinstance(self.walk, CountWalk)
        return self.walk.counts.most

    def corridor(self, cut: float) -> Corridor:
        corridor = Corridor.open(self.walk.looks)
        for side, statistic in self.sides.items():
            corridor.on(side)[self.tested] = statistic.bounds(cut)[self.tested]
        return corridor

    def scores(self, looks: Ints, least: Floats, most: Floats | None = None) -> Floats:
        """A censored count is taken at whichever of its limits says less."""
        values = {UP: least, DOWN: least if most is None else most}
        each = [statistic.scores(looks, values[side]) for side, statistic in self.sides.items()]
        return np.maximum(each[0], each[-1]) * self.tested[looks]

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        values = self.walk.sample(tau, self.walk.looks, rng).T
        by_look = [
            self.scores(np.full(tau.size, look), np.ascontiguousarray(row))
            for look, row in enumerate(values)
        ]
        return np.array(by_look).T
