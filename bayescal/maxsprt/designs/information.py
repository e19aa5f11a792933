"""An estimate whose precision grows from look to look."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Floats, Ints
from ...likelihoods import Mixture
from .design import Design
from .walk import UP, Walk

_LEAST_GROWTH = 1e-4
LEAST_CHANGE = 0.005
"""Of the information between two looks of an `UnevenWalk`, unless there is none at all."""


def _in_steps(information: Floats) -> Floats:
    """A look that adds next to nothing is taken to add nothing, until more has come.

    Following so short a step would take a very fine grid, and it is hardly a new chance to signal.
    """
    stepped = information.copy()
    for look in range(1, stepped.size):
        if stepped[look] < stepped[look - 1] * (1 + _LEAST_GROWTH):
            stepped[look] = stepped[look - 1]
    return stepped


@dataclass(frozen=True, eq=False)
class NormalWalk(Walk):
    """Its sizes are information, and its values z: the estimate over its standard error."""

    whole = False

    @property
    def information(self) -> Floats:
        return self.sizes

    def link(self, look: int) -> tuple[float, float]:
        """Given z at this look, the last one is normal: its mean over z, and its sd."""
        kept = self.sizes.item(look - 1) / self.sizes.item(look)
        return math.sqrt(kept), math.sqrt(1 - kept)

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((looks, tau.size))
        for look in range(1, looks):
            kept, fresh = self.link(look)
            noise[look] *= fresh
            noise[look] += kept * noise[look - 1]
        noise += np.sqrt(self.information[:looks, None]) * tau
        return noise.T

    def llr(self, side: int, looks: Ints, values: Floats) -> Floats:
        return np.maximum(side * values, 0) ** 2 / 2

    def llr_bounds(self, side: int, cut: float) -> Floats:
        return np.full(self.looks, side * math.sqrt(2 * cut))

    def beyond(self, mixture: Mixture, distance: float) -> Floats:
        root = np.sqrt(self.information)
        return root * mixture.centre + distance * np.hypot(1, root * mixture.spread)

    def rough_estimate(self, look: int, value: float) -> float:
        return value / math.sqrt(self.information[look])

    def log_ratios(self, values: Floats) -> Floats:
        """Over look: the estimates that have these z."""
        return values / np.sqrt(self.information) + math.log(self.null_ratio)


@dataclass(frozen=True, eq=False)
class UnevenWalk(NormalWalk):
    """Its information dips, or hardly grows. Its sizes are the most so far.

    A dip is taken to drop a random part of the data, and a rise to add new data. That is the
    most that such a change can renew the chance of a signal. The latest z is not sufficient then.
    """

    own: Floats

    @property
    def information(self) -> Floats:
        return self.own

    def link(self, look: int) -> tuple[float, float]:
        """Of the noise alone, in either direction."""
        less, more = sorted(self.own[look - 1 : look + 1].tolist())
        kept = 1.0 if less == more else min(less / more, 1 - LEAST_CHANGE)
        return math.sqrt(kept), math.sqrt(1 - kept)


def walk_of(information: Floats, numbers: Ints, sides: tuple[int, ...]) -> NormalWalk:
    """Through the information that the looks really have."""
    change = np.diff(information) / information[1:]
    if ((change == 0) | (change >= LEAST_CHANGE)).all():
        return NormalWalk(information, 0, numbers, sides)
    return UnevenWalk(np.maximum.accumulate(information), 0, numbers, sides, information)


class InformationDesign(Design):
    """A log ratio that is estimated anew at each look, with a normal error.

    Its LLR is z² / 2, so without bias the flat boundary is Pocock's.

    Parameters
    ----------
    sizes : array_like
        The information that each look adds: the increase in 1 / se².
    """

    _size_name = "information"

    def __init__(self, sizes: ArrayLike) -> None:
        super().__init__(sizes, 0)

    def _process(self, null_ratio: float) -> NormalWalk:
        sizes = _in_steps(self._cumulative[self._cumulative > 0])
        return NormalWalk(sizes, 0, np.arange(1, sizes.size + 1), (UP,))

    def _options(self) -> str:
        return ""

    def __repr__(self) -> str:
        return super().__repr__().replace(", )", ")")
