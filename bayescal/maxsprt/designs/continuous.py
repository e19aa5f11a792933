"""Poisson events, tested as each one arrives."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from ..._support import Floats, InputError, Ints, check, kernel, may_stop
from ...likelihoods import conditional_llr
from .design import Design
from .poisson import checked_historical, conditional_process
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

    def _process(self, null_ratio: float) -> Process:
        return ContinuousProcess(null_ratio * self._cumulative, max(self.min_events, 1))

    def __repr__(self) -> str:
        return f"ContinuousPoissonDesign({self.total:g}, {self._options()})"


class ContinuousConditionalDesign(Design):
    """The conditional MaxSPRT of Li and Kulldorff (2010), tested as each event arrives.

    Parameters
    ----------
    expected : float, optional
        The expected events, at the historical rate, at which surveillance ends.
    events : int, optional
        Instead: the observed events at which it ends. Its sizes are then observed events too.
    historical_events : float
        The events from which the historical rate was estimated; at least 1.
    min_events : int
        The fewest events that may signal.
    """

    _chosen_by = "conditional"
    _max_total = MAX_CONTINUOUS_EXPECTED

    def __init__(
        self,
        expected: float | None = None,
        *,
        events: int | None = None,
        historical_events: float,
        min_events: int = 1,
    ) -> None:
        if (expected is None) == (events is None):
            raise InputError("Give either expected or events, at which surveillance ends.")
        self.historical_events = checked_historical(historical_events)
        self._whole_sizes = events is not None
        if events is None:
            super().__init__(check.positive("expected", expected), min_events)
        else:
            self._size_name = "events"
            fewest = max(check.whole("min_events", min_events), 1)
            super().__init__(check.whole("events", events, minimum=fewest), min_events)

    def _process(self, null_ratio: float) -> Process:
        kind, scale = (UntilEvents, 1) if self._whole_sizes else (ContinuousProcess, null_ratio)
        fewest, historical = max(self.min_events, 1), self.historical_events
        return kind(scale * self._cumulative, fewest, historical_events=historical)

    def _options(self) -> str:
        return f"historical_events={self.historical_events:g}, {super()._options()}"

    def __repr__(self) -> str:
        end = "events=" if self._whole_sizes else ""
        return f"ContinuousConditionalDesign({end}{self.total:g}, {self._options()})"


@dataclass(frozen=True, eq=False)
class ContinuousProcess(Process):
    continuous = True
    start: float = 0.0
    """The expected events at the first test."""

    def delayed(self, first_test: float) -> Self:
        return replace(self, start=min(first_test * self.null_ratio, self.sizes[0]))

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        counts = rng.poisson(self.sizes[0] * np.exp(tau))
        settings = self.start, self.sizes[0], self.historical_events, self.min_events
        return _largest_llr(counts, *settings, rng)[:, None]

    def deadlines(self, cut: float) -> tuple[Floats, Ints]:
        """Times and counts: an event signals if it comes before its own deadline."""
        total, cut = self.sizes[0], max(cut, _TINY)
        at_end = conditional_process(self.sizes, self.historical_events, self.min_events)
        if (last := at_end.bounds(cut)[0]) > _MAX_EVENTS:
            raise InputError(
                f"Under this bias a continuous design must follow over {_MAX_EVENTS:,} events. "
                "Use planned looks: PoissonDesign."
            )
        counts = np.arange(self.min_events, last + 1)
        times = _times(counts, cut, self.historical_events)
        times[-1] = total
        keep = times >= max(self.start, 1e-30 * total)
        return np.minimum(times[keep], total), counts[keep]


@dataclass(frozen=True, eq=False)
class UntilEvents(ContinuousProcess):
    """Its size is the observed count at which surveillance ends, however long that takes."""

    def delayed(self, first_test: float) -> Self:
        raise InputError(
            "A design that ends at an observed count has no first_test: use min_events."
        )

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        settings = int(self.sizes[0]), self.historical_events, self.min_events
        return _largest_llr_until(np.exp(tau), *settings, rng)[:, None]

    def deadlines(self, cut: float) -> tuple[Floats, Ints]:
        # The search for a size may try one that ends before any event can signal.
        counts = np.arange(self.min_events, max(int(self.sizes[0]), self.min_events) + 1)
        times = _times(counts, max(cut, _TINY), self.historical_events)
        times = np.maximum(times * (counts <= self.sizes[0]), 1e-30)
        return times, counts


def _times(counts: Ints, cut: float, historical_events: float) -> Floats:
    """The expected events at which each count's LLR has fallen to the cut."""
    poisson = -counts * special.lambertw(-np.exp(-1 - cut / counts)).real
    if math.isinf(historical_events):
        return poisson
    return _conditional_times(counts, poisson, cut, historical_events)


@kernel
def _conditional_times(
    counts: Ints, poisson: Floats, cut: float, historical_events: float
) -> Floats:
    """The LLR is convex in log time, so Newton's method closes in from the Poisson deadline."""
    times = poisson.copy()
    for i in range(counts.size):
        count, time = float(counts[i]), times[i]
        for _ in range(100 if time > 0 else 0):
            slope = historical_events * (count - time) / (historical_events + time)
            move = (conditional_llr(count, time, historical_events) - cut) / slope
            time *= math.exp(max(move, -5.0))
            if abs(move) < 1e-13 or time < 1e-200:
                break
        times[i] = time
    return times


@kernel
def _largest_llr(
    counts: Ints,
    start: float,
    total: float,
    historical_events: float,
    min_events: int,
    rng: np.random.Generator,
) -> Floats:
    """The LLR peaks at events, whose times are uniform order statistics: walk them backwards."""
    out, work = np.zeros(counts.size), 0
    for i in range(counts.size):
        time = total
        for count in range(counts[i], min_events - 1, -1):
            time *= math.exp(-rng.standard_exponential() / count)
            llr = conditional_llr(float(count), max(time, start), historical_events)
            out[i], work = max(out[i], llr), may_stop(work + 30)
            # A likelihood ratio recovers a fall of 30 with probability about exp(-30).
            if llr < out[i] - 30 or time <= start:
                break
    return out


@kernel
def _largest_llr_until(
    rates: Floats, last: int, historical_events: float, min_events: int, rng: np.random.Generator
) -> Floats:
    out, work = np.zeros(rates.size), 0
    for i in range(rates.size):
        time = 0.0
        for count in range(1, last + 1):
            time += rng.standard_exponential() / rates[i]
            if count >= min_events:
                out[i] = max(out[i], conditional_llr(float(count), time, historical_events))
        work = may_stop(work + 30 * last)
    return out
