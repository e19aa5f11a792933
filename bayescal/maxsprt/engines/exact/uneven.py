"""The crossing state of a z-score whose information dips.

No one value is sufficient, so each τ is followed by itself. The noise z − τ·√I moves alike under
all of them, and only the region's place differs.
"""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np

from ...._support import Bools, Floats, Ints, hot, kernel, stop_if_cancelled
from ....likelihoods import Mixture
from ...designs.information import UnevenProcess
from ...designs.process import ContinuationRegion
from .region import RegionState

_REACH = 7.5
"""Of the noise, in standard deviations."""
_CELL = 0.08
_MOST_ATOMS = 2000
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class UnevenState(RegionState):
    process: UnevenProcess
    _latest: dict[Mixture, "_Paths"] = field(default_factory=dict, init=False)

    def through(self, region: ContinuationRegion) -> Self:
        return replace(self, region=region)

    def chance(self, mixture: Mixture) -> float:
        return min(self._paths(mixture).left, 1.0)

    def continuing_between(self, mixture: Mixture, least: float, most: float) -> float:
        return self._paths(mixture).between(self.look, least, most)

    def _paths(self, mixture: Mixture) -> "_Paths":
        """A search for a boundary asks about one bias many times."""
        if (paths := self._latest.get(mixture)) is None:
            paths = _Paths(self.process, mixture)
            for look, (low, high) in enumerate(np.transpose(self.region).tolist()):
                paths.pass_look(look, low, high)
            self._latest.clear()
            self._latest[mixture] = paths
        return paths


class _Paths:
    """The chance of each τ and cell of the noise at the coming look, without having left."""

    def __init__(self, process: UnevenProcess, mixture: Mixture) -> None:
        self._process, self._roots, self.left = process, np.sqrt(process.information), 0.0
        low, high = mixture.extent
        step = max(0.7 / self._roots.max(), min(high - low, 20) / _MOST_ATOMS)
        tau, weight = mixture.atoms(step, max(low, -10), min(high, 10))
        self._tau, weight = tau[weight > _NEGLIGIBLE], weight[weight > _NEGLIGIBLE]
        moves = [sd for look in range(1, process.looks) if (sd := process.link(look)[1])]
        self._cells = 2 * math.ceil(_REACH / min(_CELL, min(moves, default=1) / 2))
        noise, width = _grid(self._cells)
        self._mass = np.outer(weight, _density(noise) * width)
        # Until the region cuts into it, a τ's noise is standard normal at every look.
        self._cut = np.zeros(weight.size, dtype=bool)
        # Looks with the same information are one look, whose region has narrowed.
        self._open = -math.inf, math.inf

    def between(self, look: int, least: float, most: float) -> float:
        least, most = max(least, self._open[0]), min(most, self._open[1])
        if not least < most:
            return 0.0
        return max(_integrate(self._mass, *self._places(look, least, most), False), 0.0)

    def pass_look(self, look: int, low: float, high: float) -> None:
        stop_if_cancelled()
        self.left += self.between(look, -math.inf, low) + self.between(look, high, math.inf)
        self._open = max(low, self._open[0]), min(high, self._open[1])
        if look + 1 < self._process.looks and (link := self._process.link(look + 1))[1]:
            lows, highs = self._places(look, self._open[0], max(self._open))
            _integrate(self._mass, lows, highs, True)
            self._cut |= (lows > 0) | (highs < self._cells - 1)
            _move(self._mass, self._cut, *_moves(self._cells, *link))
            self._open = -math.inf, math.inf

    def _places(self, look: int, low: float, high: float) -> tuple[Floats, Floats]:
        """Over τ: where z has these values, in cells of the noise from the first."""
        width, centre = 2 * _REACH / self._cells, self._roots[look] * self._tau
        return (low + _REACH - centre) / width - 0.5, (high + _REACH - centre) / width - 0.5


_CUBIC = (
    np.array([[-1, 12, 25, 24], [0, -24, 0, 0], [4, 6, -12, 2], [-4, 8, -4, 0], [1, -3, 3, -1]])
    / 24
)
"""Over (power of t, point −1 to 2): the weights of the integral from t upwards, t within [0, 1]."""


@hot
def _weight_above(place: float, cell: int) -> float:
    """In the integral from ``place`` upwards of the cubic through each cell's nearest points."""
    point = cell - math.floor(place) + 1
    if not 0 <= point < 4:
        return 1.0 if point > 0 else 0.0
    t, weight = place - math.floor(place), 0.0
    for power in range(4, -1, -1):
        weight = weight * t + _CUBIC[power, point]
    return weight


@hot
def _integrate(mass: Floats, lows: Floats, highs: Floats, in_place: bool) -> float:
    """Each τ's mass between two places, in all. ``in_place`` leaves only that in ``mass``."""
    total, cells = 0.0, mass.shape[1]
    for i in range(mass.shape[0]):
        row = mass[i]
        low, high = min(max(lows[i], -3.0), cells + 1.0), min(max(highs[i], -3.0), cells + 1.0)
        start, stop = max(math.floor(low) - 1, 0), min(math.floor(high) + 3, cells)
        whole_from = min(math.floor(low) + 3, stop)
        whole_to = max(math.floor(high) - 1, whole_from)
        for value in row[whole_from:whole_to]:
            total += value
        for first, last in ((start, whole_from), (whole_to, stop)):
            for cell in range(first, last):
                value = row[cell] * (_weight_above(low, cell) - _weight_above(high, cell))
                total += value
                if in_place:
                    row[cell] = value
        if in_place:
            row[:start], row[stop:] = 0.0, 0.0
    return total


@hot
def _add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for j in range(total.size):
        total[j] += factor * values[j]


@kernel
def _move(mass: Floats, chosen: Bools, moves: Floats, starts: Ints, stops: Ints) -> None:
    """Take the chosen rows to the next look."""
    moved = np.empty(mass.shape[1])
    for i in np.flatnonzero(chosen):
        moved[:] = 0.0
        for cell in range(moved.size):
            share, start, stop = mass[i, cell], starts[cell], stops[cell]
            if abs(share) > _NEGLIGIBLE / 1000:
                _add_multiple(moved[start:stop], share, moves[cell, start:stop])
        for cell in range(moved.size):
            mass[i, cell] = moved[cell]


def _grid(cells: int) -> tuple[Floats, float]:
    width = 2 * _REACH / cells
    return (np.arange(cells) + 0.5) * width - _REACH, width


def _density(z: Floats) -> Floats:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@lru_cache(maxsize=64)
def _moves(cells: int, kept: float, fresh: float) -> tuple[Floats, Ints, Ints]:
    """Over (cell now, cell next); and the start and stop of the next cells within reach."""
    noise, width = _grid(cells)
    starts, stops = (noise.searchsorted(kept * noise + side * _REACH * fresh) for side in (-1, 1))
    return _density((noise - kept * noise[:, None]) / fresh) * width / fresh, starts, stops
