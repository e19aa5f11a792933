"""The information design: an estimate whose precision grows from look to look.

Its score has independent normal increments (Jennison and Turnbull 2000, chapter 3).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Floats, Ints
from ...likelihoods import Mixture
from .design import Design
from .process import UP, ContinuationRegion, StatisticProcess

_LEAST_GROWTH = 1e-4
LEAST_CHANGE = 0.005
"""Of the information between two looks of an `UnevenProcess`, unless there is none at all."""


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
class NormalProcess(StatisticProcess):
    """A z-score: the estimate over its standard error. Its sizes are information, 1 / se²."""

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

    def scores(self, looks: Ints, values: Floats) -> Floats:
        return self.llr(UP, looks, values)

    def llr(self, side: int, looks: Ints, values: Floats) -> Floats:
        return np.maximum(side * values, 0) ** 2 / 2

    def llr_bounds(self, side: int, cut: float) -> Floats:
        return np.full(self.looks, side * math.sqrt(2 * cut))

    def cv_at(self, side: int, look: int, bound: float) -> float:
        if math.isinf(bound):
            return math.inf
        return self.llr(side, np.array([look]), np.array([bound], dtype=float)).item()

    def beyond(self, mixture: Mixture, distance: float) -> Floats:
        root = np.sqrt(self.information)
        return root * mixture.centre + distance * np.hypot(1, root * mixture.spread)

    def rough_estimate(self, look: int, value: float) -> float:
        return value / math.sqrt(self.information[look])

    def shown(self, region: ContinuationRegion) -> tuple[str, ContinuationRegion]:
        root, margin = np.sqrt(self.information), math.log(self.null_ratio)
        return "estimate_to_signal", ContinuationRegion(*(z / root + margin for z in region))


@dataclass(frozen=True, eq=False)
class UnevenProcess(NormalProcess):
    """A z-score whose information dips, or hardly grows. Its sizes are the most so far.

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


def normal_process(information: Floats, numbers: Ints, sides: tuple[int, ...]) -> NormalProcess:
    """The z-score of looks that have this information, whether or not it grows steadily."""
    change = np.diff(information) / information[1:]
    if ((change == 0) | (change >= LEAST_CHANGE)).all():
        return NormalProcess(information, 0, numbers, sides=sides)
    return UnevenProcess(np.maximum.accumulate(information), 0, numbers, information, sides=sides)


class InformationDesign(Design):
    """A log ratio that is estimated anew at each look, with a normal error.

    Its LLR is z² / 2, so without bias the flat boundary is Pocock's.

    Parameters
    ----------
    sizes : array_like
        The information that each look adds: the increase in 1 / se².
    """

    _chosen_by = _size_name = "information"

    def __init__(self, sizes: ArrayLike) -> None:
        super().__init__(sizes, 0)

    def _process(self, null_ratio: float) -> NormalProcess:
        sizes = _in_steps(self._cumulative[self._cumulative > 0])
        return NormalProcess(sizes, 0, np.arange(1, sizes.size + 1))

    def _options(self) -> str:
        return ""

    def __repr__(self) -> str:
        return super().__repr__().replace(", )", ")")
