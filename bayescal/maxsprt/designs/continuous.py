"""Poisson events, tested as each one arrives."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ..._support import check
from ..._support.arrays import Floats, Ints
from ..._support.compiling import kernel
from ..._support.errors import InputError
from ..._support.stopping import may_stop
from ...likelihoods.count_llr import poisson_llr
from .design import Design
from .poisson import poisson_process
from .process import Process

MAX_CONTINUOUS_EXPECTED = 10_000
_MAX_EVENTS = 1_000_000
_TINY = 1e-9


class ContinuousPoissonDesign(Design):
    """The continuous Poisson MaxSPRT of Kulldorff et al. (2011).

    Parameters
    ----------
    expected : float
        The expected events, under no effect and no bias, at which surveillance ends.
    min_events : int
        The fewest events that may signal.
    """

    _max_total = MAX_CONTINUOUS_EXPECTED

    def __init__(self, expected: float, *, min_events: int = 1) -> None:
        super().__init__(check.positive("expected", expected), min_events)

    def _process(self) -> Process:
        return ContinuousProcess(self._cumulative, max(self.min_events, 1))

    def __repr__(self) -> str:
        return f"ContinuousPoissonDesign({self.total:g}, {self._options()})"


@dataclass(frozen=True, eq=False)
class ContinuousProcess(Process):
    continuous = True
    start: float = 0.0
    """The expected events at the first test."""

    def delayed(self, first_test: float) -> Self:
        return replace(self, start=min(first_test, self.sizes[0]))

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        counts = rng.poisson(self.sizes[0] * np.exp(tau))
        return _largest_llr(counts, self.start, self.sizes[0], self.min_events, rng)[:, None]

    def deadlines(self, cut: float) -> tuple[Floats, Ints]:
        """Times and counts: an event signals if it comes before its own deadline."""
        total, cut = self.sizes[0], max(cut, _TINY)
        last = poisson_process(self.sizes, self.min_events).bounds(cut)[0]
        if last > _MAX_EVENTS:
            raise InputError(
                f"Under this bias a continuous design must follow over {_MAX_EVENTS:,} events. "
                "Use planned looks: PoissonDesign."
            )
        counts = np.arange(self.min_events, last + 1)
        times = -counts * special.lambertw(-np.exp(-1 - cut / counts)).real
        times[-1] = total
        keep = times >= max(self.start, 1e-30 * total)
        return np.minimum(times[keep], total), counts[keep]


@kernel
def _largest_llr(
    counts: Ints, start: float, total: float, min_events: int, rng: np.random.Generator
) -> Floats:
    """The LLR peaks at events, whose times are uniform order statistics: walk them backwards."""
    out, work = np.zeros(counts.size), 0
    for i in range(counts.size):
        time = total
        for count in range(counts[i], min_events - 1, -1):
            time *= math.exp(-rng.standard_exponential() / count)
            llr = poisson_llr(float(count), max(time, start))
            out[i], work = max(out[i], llr), may_stop(work + 30)
            # A likelihood ratio recovers a fall of 30 with probability about exp(-30).
            if llr < out[i] - 30 or time <= start:
                break
    return out
