"""The chance that a walk whose information dips has left a corridor.

No one value is sufficient, so each τ is followed by itself. The noise z − τ·√I moves alike under
all of them, which makes a look one matrix product, and only the corridor's place differs.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np

from ..._support.arrays import Floats
from ..._support.calling_thread import stop_if_cancelled
from ...likelihoods import Mixture
from ..designs.information import UnevenWalk

_REACH = 7.5
"""Of the noise, in standard deviations."""
_CELL = 0.08
_MOST_ATOMS = 2000


@dataclass(frozen=True, eq=False)
class PassedUneven:
    walk: UnevenWalk
    bounds: tuple[tuple[float, float], ...] = ()
    _latest: dict[Mixture, "_Paths"] = field(default_factory=dict, init=False)

    @property
    def look(self) -> int:
        return len(self.bounds)

    def then(self, low: float, high: float) -> Self:
        return replace(self, bounds=(*self.bounds, (low, high)))

    def chance(self, mixture: Mixture) -> float:
        return min(self._paths(mixture).left, 1.0)

    def quiet_between(self, mixture: Mixture, least: float, most: float) -> float:
        return self._paths(mixture).between(self.look, least, most)

    def _paths(self, mixture: Mixture) -> "_Paths":
        """A search for a boundary asks about one bias many times."""
        if (paths := self._latest.get(mixture)) is None:
            paths = _Paths(self.walk, mixture)
            for look, (low, high) in enumerate(self.bounds):
                paths.pass_look(look, low, high)
            self._latest.clear()
            self._latest[mixture] = paths
        return paths


class _Paths:
    """The chance of each τ and cell of the noise at the coming look, without having left."""

    def __init__(self, walk: UnevenWalk, mixture: Mixture) -> None:
        self._walk, self._roots, self.left = walk, np.sqrt(walk.information), 0.0
        low, high = mixture.extent
        step = max(0.7 / self._roots.max(), min(high - low, 20) / _MOST_ATOMS)
        tau, weight = mixture.atoms(step, max(low, -10), min(high, 10))
        self._tau, weight = tau[weight > 1e-14], weight[weight > 1e-14]
        moves = [sd for look in range(1, walk.looks) if (sd := walk.link(look)[1])]
        self._cells = 2 * math.ceil(_REACH / min(_CELL, min(moves, default=1) / 2))
        self._noise, self._width = _grid(self._cells)
        self._mass = np.outer(weight, _density(self._noise) * self._width)
        # Looks with the same information are one look, whose corridor has narrowed.
        self._open = -math.inf, math.inf

    def between(self, look: int, least: float, most: float) -> float:
        least, most = max(least, self._open[0]), min(most, self._open[1])
        if not least < most:
            return 0.0
        return max(float(np.vdot(self._mass, self._inside(look, least, most))), 0.0)

    def pass_look(self, look: int, low: float, high: float) -> None:
        stop_if_cancelled()
        self.left += self.between(look, -math.inf, low) + self.between(look, high, math.inf)
        self._open = max(low, self._open[0]), min(high, self._open[1])
        if look + 1 < self._walk.looks and (link := self._walk.link(look + 1))[1]:
            staying = self._mass * self._inside(look, self._open[0], max(self._open))
            self._mass, self._open = staying @ _moves(self._cells, *link), (-math.inf, math.inf)

    def _inside(self, look: int, low: float, high: float) -> Floats:
        """Weights that integrate a smooth density of the noise over low < z < high."""
        if high == math.inf:
            return self._above(look, low)
        return self._above(look, low) - self._above(look, high)

    def _above(self, look: int, bound: float) -> Floats:
        if math.isinf(bound):
            return np.full(self._mass.shape, float(bound < 0))
        edge = bound - self._roots[look] * self._tau
        # The integral of the cubic through each cell's four nearest points.
        place = np.clip((edge - self._noise[0]) / self._width, -3, self._cells + 1)
        cell = np.floor(place).astype(int)
        t = (place - cell)[:, None]
        near = _CUBIC[0] + t * (_CUBIC[1] + t * (_CUBIC[2] + t * (_CUBIC[3] + t * _CUBIC[4])))
        weights = (np.arange(-4, self._cells + 4) > cell[:, None]).astype(float)
        np.put_along_axis(weights, cell[:, None] + np.arange(3, 7), near, axis=1)
        return weights[:, 4:-4]


_CUBIC = (
    np.array([[-1, 12, 25, 24], [0, -24, 0, 0], [4, 6, -12, 2], [-4, 8, -4, 0], [1, -3, 3, -1]])
    / 24
)
"""Over (power of t, point −1 to 2): the weights of the integral from t upwards, t within [0, 1]."""


def _grid(cells: int) -> tuple[Floats, float]:
    width = 2 * _REACH / cells
    return (np.arange(cells) + 0.5) * width - _REACH, width


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@lru_cache(maxsize=64)
def _moves(cells: int, kept: float, fresh: float) -> Floats:
    """Over (cell now, cell next)."""
    noise, width = _grid(cells)
    z = (noise - kept * noise[:, None]) / fresh
    # Numbers too small to be normal would slow the product.
    return np.where(np.abs(z) < 9, _density(z) * width / fresh, 0.0)
