"""What the crossing states that follow both sides of a continuation region have in common."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np
from scipy import optimize

from ....likelihoods import Mixture
from ...designs.counts import CountProcess
from ...designs.process import UP, ContinuationRegion
from ..base import CrossingState

_FURTHEST = 1e7


class ContinuationDistribution(Protocol):
    """The next look's value, on the paths that have not signalled yet."""

    def continuing_between(self, mixture: Mixture, least: float, most: float) -> float:
        """P(no signal so far, and this look's value is within these limits, both included)."""


@dataclass(frozen=True, eq=False)
class RegionState(CrossingState):
    """A crossing state for either side or both. It is also a `ContinuationDistribution`."""

    @abstractmethod
    def chance(self, mixture: Mixture) -> float:
        """P(a signal by now)."""

    @abstractmethod
    def continuing_between(self, mixture: Mixture, least: float, most: float) -> float: ...

    def first_signal(self, mixture: Mixture) -> "RegionFirstSignal":
        return RegionFirstSignal(self, self, mixture)

    def _further(self, region: ContinuationRegion) -> Iterator[tuple[int, float, float]]:
        """The looks of a region that this state has not passed, each with its two bounds."""
        low, high = (bounds[self.look :].tolist() for bounds in region)
        return zip(range(self.look, region.looks), low, high, strict=True)


@dataclass(frozen=True, eq=False)
class RegionFirstSignal:
    """A `FirstSignal`, from a continuation distribution that is exact or simulated."""

    earlier: CrossingState
    continuing: ContinuationDistribution
    mixture: Mixture
    _chances: dict[tuple[int, float], float] = field(default_factory=dict, init=False)

    def chance(self, side: int, bound: float) -> float:
        if side * bound == math.inf:
            return 0.0
        if (side, bound) not in self._chances:
            limits = (bound, math.inf) if side == UP else (-math.inf, bound)
            self._chances[side, bound] = self.continuing.continuing_between(self.mixture, *limits)
        return self._chances[side, bound]

    def bound(self, side: int, budget: float) -> float:
        process, look, chance = self.earlier.process, self.earlier.look, partial(self.chance, side)
        near, far, next_ = (process.beyond(self.mixture, side * x)[look] for x in (-8, 0, 1))
        end, step = side * math.inf, max(abs(next_ - far), 1.0)
        if isinstance(process, CountProcess):
            most = process.most[look]
            end = most + 1 if side == UP else -1.0
            near = process.fewest - 1.0 if side == UP else min(max(near, 1.0), most)
        far = side * min(max(side * far, side * near + 1), side * end)
        for _ in range(int(math.log2(_FURTHEST))):
            if far == end or chance(far) <= budget:
                break
            near, far, step = far, side * min(side * far + step, side * end), 2 * step
        else:
            return side * math.inf
        if not process.whole:
            if chance(near) <= budget:
                return near
            root = optimize.brentq(
                lambda z: np.cbrt(chance(z)) - np.cbrt(budget), near, far, xtol=1e-7
            )
            return root + side * 2e-7
        while side * (far - near) > 1:
            middle = (near + far) // 2
            near, far = (near, middle) if chance(middle) <= budget else (middle, far)
        return side * math.inf if far == end else far
