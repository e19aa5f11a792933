"""Events counted against an expected number: the Poisson and the conditional design.

In the conditional design that number rests on few historical events. The count is still Poisson,
at a rate whose error is one more mixing distribution beside the bias, so only the statistic is new.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Floats, check, floats, with_kernel_methods
from ...likelihoods import binomial_llr, conditional_llr, poisson_llr
from .counts import CountProcess, out_of_reach
from .design import MAX_DESIGN_SIZE, Design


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


@with_kernel_methods
class ConditionalLlr(NamedTuple):
    expected: Floats
    historical_events: float
    min_events: int

    def score(self, look: int, k: float) -> float:
        if k < self.min_events:
            return 0.0
        return conditional_llr(k, self.expected[look], self.historical_events)

    def first_above(self, look: int, cut: float) -> int:
        low = int(self.expected[look])
        high = low + 1
        while high < 2**60 and not self.score(look, float(high)) > cut:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            if self.score(look, float(middle)) > cut:
                high = middle
            else:
                low = middle
        return high

    def deficit(self, look: int, k: float) -> float:
        historical = self.historical_events
        return binomial_llr(
            historical, historical + k, historical / (historical + self.expected[look])
        )

    def from_look(self, look: int) -> "ConditionalLlr":
        return self._replace(expected=self.expected[look:])


def conditional_process(
    expected: Floats, historical_events: float, min_events: int
) -> CountProcess:
    """With infinitely many historical events it is the plain Poisson process."""
    process = poisson_process(expected, min_events)
    if np.isinf(historical_events):
        return process
    statistic = ConditionalLlr(floats(expected), float(historical_events), min_events)
    return replace(process, statistic=statistic, historical_events=historical_events)


def checked_historical(historical_events: object) -> float:
    return check.between("historical_events", historical_events, 1, MAX_DESIGN_SIZE)


class ConditionalPoissonDesign(Design):
    """The conditional MaxSPRT, which allows for chance in the historical count.

    Parameters
    ----------
    sizes : array_like
        The expected events that each look adds, at the historical rate.
    historical_events : float
        The events from which that rate was estimated; at least 1.
    min_events : int
        The fewest cumulative events that may signal.

    References
    ----------
    Li and Kulldorff (2010), Statistics in Medicine 29, 284–295.
    """

    _chosen_by = "conditional"

    def __init__(self, sizes: ArrayLike, *, historical_events: float, min_events: int = 1) -> None:
        self.historical_events = checked_historical(historical_events)
        super().__init__(sizes, min_events)

    def _process(self, null_ratio: float) -> CountProcess:
        expected = null_ratio * self._cumulative[self._cumulative > 0]
        return conditional_process(expected, self.historical_events, self.min_events)

    def _options(self) -> str:
        return f"historical_events={self.historical_events:g}, {super()._options()}"
