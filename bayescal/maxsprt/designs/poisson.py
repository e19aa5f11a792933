"""Events counted against an expected number."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Floats, floats, with_kernel_methods
from ...likelihoods import poisson_llr
from .counts import CountProcess, out_of_reach
from .design import Design


@with_kernel_methods
class PoissonCount(NamedTuple):
    expected: float

    def most(self) -> float:
        return math.inf

    def log_weight(self, k: float) -> float:
        return k * math.log(self.expected) - math.lgamma(k + 1)

    def log_normaliser(self, tau: float) -> float:
        return self.moments(tau)[0]

    def step(self, k: float) -> tuple[float, float]:
        return self.expected, k + 1

    def moments(self, tau: float) -> tuple[float, float]:
        mean = self.expected * math.exp(min(tau, 300.0))
        return mean, mean

    def estimate(self, k: float) -> float:
        return math.log(k / self.expected)

    def llr(self, k: float) -> float:
        return poisson_llr(k, self.expected)

    def resolution(self, lowest: float, highest: float) -> tuple[float, float, float]:
        low, high = out_of_reach(lowest), (math.sqrt(highest) + 6) ** 2
        return 0.6 / math.sqrt(highest + 2), self.estimate(low), self.estimate(high)


@with_kernel_methods
class PoissonLaw(NamedTuple):
    expected: Floats
    """Cumulative."""

    def total(self, look: int) -> PoissonCount:
        return PoissonCount(self.expected[look])

    def added(self, look: int) -> PoissonCount:
        return PoissonCount(self.expected[look] - (self.expected[look - 1] if look else 0.0))

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        added = np.diff(self.expected[:looks], prepend=0)
        return rng.poisson(np.exp(tau)[:, None] * added).cumsum(1, dtype=float)

    def from_look(self, look: int) -> "PoissonLaw":
        return PoissonLaw(self.expected[look:])


def poisson_process(expected: Floats, min_events: int) -> CountProcess:
    """From cumulative sizes: summing increments again would move an LLR in its last digit."""
    return CountProcess.of(expected, min_events, PoissonLaw(floats(expected)))


class PoissonDesign(Design):
    """Events counted against an expected number, as with a historical comparator.

    Parameters
    ----------
    sizes : array_like
        The expected events that each look adds, under no effect and no bias.
    min_events : int
        The fewest cumulative events that may signal.
    """

    def __init__(self, sizes: ArrayLike, *, min_events: int = 1) -> None:
        super().__init__(sizes, min_events)

    def _process(self, null_ratio: float) -> CountProcess:
        return poisson_process(null_ratio * self._cumulative[self._cumulative > 0], self.min_events)
