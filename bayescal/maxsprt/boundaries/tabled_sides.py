"""A statistic other than the LLR, tabulated on one side of a walk's null."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from ..._support import Floats, Ints
from ...likelihoods import Mixture
from ..designs.information import NormalWalk
from ..designs.rescored import RescoredProcess, as_score, from_score
from ..designs.scored_walk import Side
from ..designs.walk import UP, CountWalk, Walk
from .one_cut import Scoring, tabulated
from .reach import most_tabulated

_DISTANCES = np.r_[np.arange(0, 8, 0.125), 8 * 1.1 ** np.arange(40)]
"""From the centre of the null, in its standard deviations."""
_FINER = np.interp(
    np.arange(0, _DISTANCES.size - 1, 1 / 16), np.arange(_DISTANCES.size), _DISTANCES
)
_HUGE = 1e150


def tabled_side(walk: Walk, side: int, mixture: Mixture, alpha: float, scoring: Scoring) -> Side:
    if isinstance(walk, NormalWalk):
        return _Curves.of(walk, side, mixture, scoring)
    assert isinstance(walk, CountWalk)
    if side == UP:
        return _Excesses(tabulated(walk.counts, mixture, alpha, scoring, None))
    most_tabulated(walk.counts, mixture, 0.5, scoring.name)
    compute = scoring.for_deficits(walk.counts, mixture)
    stops = walk.beyond(mixture, 0).astype(int) + 1
    rows = (as_score(compute(look, stop)) for look, stop in enumerate(stops.tolist()))
    return _Deficits([np.maximum.accumulate(row[::-1]) for row in rows])


@dataclass(frozen=True, eq=False)
class _Excesses:
    process: RescoredProcess

    def scores(self, looks: Ints, values: Floats) -> Floats:
        return self.process.scores(looks, values)

    def bounds(self, cut: float) -> Floats:
        return self.process.tabled_bounds(cut)


@dataclass(frozen=True, eq=False)
class _Deficits:
    rows: list[Floats]
    """From the centre of the null down to a count of 0. Higher counts score 0."""

    def scores(self, looks: Ints, values: Floats) -> Floats:
        sizes = np.array([row.size for row in self.rows])
        places = (np.cumsum(sizes) - 1)[looks] - np.minimum(values, sizes[looks] - 1).astype(int)
        return np.concatenate(self.rows)[places] * (values < sizes[looks])

    def bounds(self, cut: float) -> Floats:
        low = np.array([row.size - 1.0 - row.searchsorted(cut, "right") for row in self.rows])
        return np.where(low >= 0, low, -np.inf)


@dataclass(frozen=True, eq=False)
class _Curves:
    """Over (look, point), outwards from the centre of the null. Linear between the points."""

    side: int
    outwards: Floats
    """z times the side."""
    values: Floats

    @classmethod
    def of(cls, walk: NormalWalk, side: int, mixture: Mixture, scoring: Scoring) -> "_Curves":
        centre = walk.beyond(mixture, 0)[:, None]
        sd = walk.beyond(mixture, 1)[:, None] - centre
        rows = enumerate(centre + side * sd * _DISTANCES)
        values = np.array([scoring.for_z(walk, mixture, side, look, z) for look, z in rows])
        values = np.maximum.accumulate(values.clip(-_HUGE, _HUGE), axis=1)
        with np.errstate(over="ignore"):
            finer = interpolate.PchipInterpolator(_DISTANCES, values, axis=1)(_FINER)
        return cls(side, side * centre + sd * _FINER, np.maximum.accumulate(finer, axis=1))

    def scores(self, looks: Ints, values: Floats) -> Floats:
        out = np.empty(values.size)
        for look in np.flatnonzero(np.bincount(looks)).tolist():
            at = looks == look
            curve = self.outwards[look], self.values[look]
            out[at] = np.interp(self.side * values[at], *curve, left=-np.inf)
        return as_score(out)

    def bounds(self, cut: float) -> Floats:
        level, bounds = from_score(cut), np.full(len(self.values), np.inf)
        for look, (outwards, values) in enumerate(zip(self.outwards, self.values, strict=True)):
            if (above := values.searchsorted(level, "right")) < values.size:
                pair = slice(max(above - 1, 0), above + 1)
                bounds[look] = np.interp(level, values[pair], outwards[pair])
        return self.side * bounds
