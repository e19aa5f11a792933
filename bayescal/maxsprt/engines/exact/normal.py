"""The crossing state of a z-score whose information grows steadily.

Given z at a look, the path to it is a Brownian bridge whatever τ is. So u(z) = P(a signal so far |
z) is carried from look to look as it is for counts, here on Gauss–Legendre panels. This is the
numerical integration of Armitage, McPherson and Rowe (1969), conditioned on the latest value.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...._support import Floats, hot, kernel, stop_if_cancelled
from ....likelihoods import Mixture
from ...designs.information import NormalProcess
from ...designs.process import ContinuationRegion
from .region import RegionState

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL = 2.5
"""Its width, in the narrowest standard deviation that it must resolve."""
_REACH = 8.3
_NEGLIGIBLE = 1e-15
_FURTHEST = 10.0
"""A log ratio beyond which nothing is followed."""
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Panels(NamedTuple):
    """u is 1 up to ``low`` and from ``high``. Between them it is 0 but for the nodes."""

    low: float
    high: float
    nodes: Floats
    """Increasing."""
    masses: Floats
    """u times the node's weight."""


_OPEN = Panels(-math.inf, math.inf, np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class NormalState(RegionState):
    process: NormalProcess
    extent: tuple[float, float]
    """Of τ."""
    panels: Panels = _OPEN
    before: Panels = _OPEN
    """Those of the last look with less information. Looks with the same are one look."""

    @classmethod
    def of(cls, process: NormalProcess, mixture: Mixture | None) -> Self:
        low, high = (-_FURTHEST, _FURTHEST) if mixture is None else mixture.extent
        extent = max(low, -_FURTHEST), min(high, _FURTHEST)
        return cls(process, ContinuationRegion.open(0), extent)

    def through(self, region: ContinuationRegion) -> Self:
        sizes, panels, before = self.process.sizes, self.panels, self.before
        for look, low, high in self._further(region):
            coming = int(sizes.searchsorted(sizes[look], "right"))
            resolving = self.process.link(coming)[1] if coming < sizes.size else 1.0
            bounded = self._bounded(panels, before, look, low, high, resolving)
            panels, before = bounded, before if self._repeats(look) else panels
        return replace(self, region=region, panels=panels, before=before)

    def _repeats(self, look: int) -> bool:
        return look > 0 and self.process.sizes[look] == self.process.sizes[look - 1]

    def _bounded(
        self, earlier: Panels, before: Panels, look: int, low: float, high: float, resolving: float
    ) -> Panels:
        """The panels at a look with these bounds, fine enough for a step of sd ``resolving``."""
        stop_if_cancelled()
        sizes = self.process.sizes
        if self._repeats(look):
            earlier, low, high = before, max(low, earlier.low), min(high, earlier.high)
        if math.isinf(earlier.low) and math.isinf(earlier.high):
            return earlier._replace(low=float(low), high=float(max(high, low)))
        kept, sd = self.process.link(int(sizes.searchsorted(sizes[look])))
        low = max(low, (earlier.low - _REACH * sd) / kept)
        high = max(min(high, (earlier.high + _REACH * sd) / kept), low)
        root, width = math.sqrt(sizes[look]), _PANEL * min(sd / kept, resolving)
        first, last = root * self.extent[0] - 9, root * self.extent[1] + 9
        carried = _carried(earlier, kept, sd, max(low, first), min(high, last), width)
        return Panels(float(low), float(high), *carried)

    def chance(self, mixture: Mixture) -> float:
        panels, normals = self.panels, self._normals(mixture, self.look - 1)
        outside = _between(normals, -math.inf, panels.low) + _between(
            normals, panels.high, math.inf
        )
        return min(outside + _integral(normals, panels.nodes, panels.masses), 1.0)

    def continuing_between(self, mixture: Mixture, least: float, most: float) -> float:
        low, high, nodes, masses = self._bounded(
            self.panels, self.before, self.look, least, most, 1.0
        )
        normals = self._normals(mixture, self.look)
        return max(_between(normals, low, high) - _integral(normals, nodes, masses), 0.0)

    def _normals(self, mixture: Mixture, look: int) -> Floats:
        return z_normals(mixture, self.process.sizes.item(look))


def z_normals(mixture: Mixture, information: float) -> Floats:
    """The distribution of z: rows of (mean, sd, weight)."""
    normals = mixture.normals * [math.sqrt(information), math.sqrt(information), 1]
    normals[:, 1] = np.hypot(normals[:, 1], 1)
    return normals


@hot
def _tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


@kernel
def _between(normals: Floats, low: float, high: float) -> float:
    total = 0.0
    for i in range(normals.shape[0] if low < high else 0):
        first, last = (low - normals[i, 0]) / normals[i, 1], (high - normals[i, 0]) / normals[i, 1]
        # From the nearer tail, so that a small chance keeps its digits.
        inside = _tail(first) - _tail(last) if first > 0 else _tail(-last) - _tail(-first)
        total += normals[i, 2] * inside
    return total


@hot
def _density_sum(nodes: Floats, masses: Floats, mean: float, sd: float) -> float:
    total = 0.0
    for j in range(np.searchsorted(nodes, mean - _REACH * sd), nodes.size):
        z = (nodes[j] - mean) / sd
        if z > _REACH:
            break
        total += masses[j] * math.exp(-z * z / 2)
    return total / (sd * _ROOT_TWO_PI)


@kernel
def _integral(normals: Floats, nodes: Floats, masses: Floats) -> float:
    total = 0.0
    for i in range(normals.shape[0]):
        total += normals[i, 2] * _density_sum(nodes, masses, normals[i, 0], normals[i, 1])
    return total


@kernel
def _carried(
    earlier: Panels, kept: float, sd: float, low: float, high: float, width: float
) -> tuple[Floats, Floats]:
    """Nodes and masses, panel by panel from each end until u is negligible."""
    count = math.ceil((high - low) / width) if high > low else 0
    width = (high - low) / max(count, 1)
    panels, values = [0][:0], [np.empty(0)][:0]
    for step in (1, -1):
        for panel in range(count) if step == 1 else range(count - 1, len(panels) - 1, -1):
            left = np.empty(_NODES.size)
            for n in range(_NODES.size):
                mean = kept * (low + width * (panel + (1 + _NODES[n]) / 2))
                left[n] = _tail((mean - earlier.low) / sd) + _tail((earlier.high - mean) / sd)
                left[n] += _density_sum(earlier.nodes, earlier.masses, mean, sd)
            if not left.max() > _NEGLIGIBLE:
                break
            panels.append(panel)
            values.append(left)
    nodes, masses = np.empty((2, len(panels), _NODES.size))
    for place, i in enumerate(np.argsort(np.array(panels))):
        nodes[place] = low + width * (panels[i] + (1 + _NODES) / 2)
        masses[place] = values[i] * _WEIGHTS * width / 2
    return nodes.ravel(), masses.ravel()
