"""Counts examined at planned looks, where the cumulative count is sufficient for τ.

That makes both engines fast. Their kernels see a kind of count only through `Count`, `Law` and
`Statistic`, which are NamedTuples marked `with_kernel_methods`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self, TypeGuard, cast

import numpy as np

from ..._support import Floats, Ints, brief, kernel, with_kernel_methods
from ...likelihoods import EXCESS, Mixture
from .process import DOWN, UP, ContinuationRegion, Process, StatisticProcess

_GRAIN = 1e10


class Count(Protocol):
    """One count: log P(k | τ) = log_weight(k) + k·τ − log_normaliser(τ), concave in k."""

    def most(self) -> float:
        """The highest possible count; it may be infinite."""

    def log_weight(self, k: float) -> float: ...

    def log_normaliser(self, tau: float) -> float: ...

    def step(self, k: float) -> tuple[float, float]:
        """P(k + 1) / P(k) at τ = 0, as numerator and denominator: each is 0 past its own end."""

    def moments(self, tau: float) -> tuple[float, float]:
        """Mean and variance."""

    def estimate(self, k: float) -> float:
        """The τ at which the mean is ``k``, for 0 < k < most."""

    def llr(self, k: float) -> float: ...

    def resolution(self, lowest: float, highest: float) -> tuple[float, float, float]:
        """The `Mixture.atoms` arguments that serve for counts from ``lowest`` to ``highest``."""


class Law(Protocol):
    """A count that grows by independent increments, given τ."""

    def total(self, look: int) -> Count: ...

    def added(self, look: int) -> Count: ...

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        """Cumulative counts over (path, look)."""

    def from_look(self, look: int) -> Self:
        """The same counts, first seen at this look."""


class Statistic(Protocol):
    """A score that is at least 0 and never falls as the count rises. It signals above a cut."""

    def score(self, look: int, k: float) -> float: ...

    def first_above(self, look: int, cut: float) -> int:
        """The lowest count that scores above the cut: past the highest possible if none does."""


class LikelihoodRatio(Statistic, Protocol):
    """The statistic that a design comes with."""

    def deficit(self, look: int, k: float) -> float:
        """The same for a decrease: 0 unless the count is below its expected number."""

    def from_look(self, look: int) -> Self: ...


@with_kernel_methods
class Llr(NamedTuple):
    """The MaxSPRT statistic."""

    law: Law
    min_events: int

    def score(self, look: int, k: float) -> float:
        return self.law.total(look).llr(k) if k >= self.min_events else 0.0

    def first_above(self, look: int, cut: float) -> int:
        count = self.law.total(look)
        mean, none = count.moments(0.0)[0], count.most() + 1
        low, high = int(mean), int(min(mean + math.sqrt(2 * mean * cut) + cut + 2, none))
        while high - low > 1:
            middle = (low + high) // 2
            if count.llr(float(middle)) > cut:
                high = middle
            else:
                low = middle
        return int(min(max(high, self.min_events), none))

    def deficit(self, look: int, k: float) -> float:
        count = self.law.total(look)
        if k * EXCESS >= count.moments(0.0)[0]:
            return 0.0
        if k == 0:
            return count.log_normaliser(0.0)
        peak = count.estimate(k)
        return max(k * peak - count.log_normaliser(peak) + count.log_normaliser(0.0), 0.0)

    def from_look(self, look: int) -> "Llr":
        return Llr(self.law.from_look(look), self.min_events)


@dataclass(frozen=True, eq=False)
class CountProcess(StatisticProcess):
    """Every look has a size above 0. ``law`` may go on past the last of ``sizes``."""

    law: Law
    statistic: Statistic
    whole = True

    @classmethod
    def of(cls, sizes: Floats, min_events: int, law: Law) -> Self:
        return cls(sizes, min_events, np.arange(1, sizes.size + 1), law, Llr(law, min_events))

    def from_number(self, number: float) -> Self:
        """Without the looks before this one, whose counts are as good as merged into its own."""
        if number <= self.numbers.item(0):
            return self
        skipped = self.looks_before(number)
        return replace(
            self,
            sizes=self.sizes[skipped:],
            law=self.law.from_look(skipped),
            statistic=cast(LikelihoodRatio, self.statistic).from_look(skipped),
            numbers=self.numbers[skipped:],
        )

    @cached_property
    def final(self) -> Count:
        return self.law.total(self.looks - 1)

    @cached_property
    def most(self) -> Floats:
        """The highest possible count at each look."""
        return _limits(self.law, self.looks)[1]

    @cached_property
    def expected(self) -> Floats:
        """The mean count at each look, with no effect and no bias."""
        return _limits(self.law, self.looks)[0]

    @cached_property
    def information(self) -> Floats:
        return np.maximum.accumulate([self.law.total(t).moments(0.0)[1] for t in range(self.looks)])

    @cached_property
    def lowest_scored(self) -> int:
        """Simulation need not tell the counts below this one apart."""
        return max(int(self.bounds(0.0).min()), 1)

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        return self.law.sample(tau, looks, rng)

    def scores(self, looks: Ints, values: Floats) -> Floats:
        return _scores(self.statistic, looks, values)

    def score(self, look: int, count: float) -> float:
        return float(self.scores(np.array([look]), np.array([count], dtype=float))[0])

    def bounds(self, cut: float) -> Ints:
        """`Statistic.first_above` at every look."""
        return bounds_at(self.statistic, self.looks, cut)

    def events_to_signal(self, cut: float) -> Floats:
        """The boundary that a cut stands for: infinite where no count passes it."""
        bounds = self.bounds(cut)
        return np.where(bounds <= self.most, bounds, np.inf)

    def llr(self, side: int, looks: Ints, values: Floats) -> Floats:
        if side == UP:
            llr = self.scores(looks, values)
        else:
            llr = _deficits(cast(LikelihoodRatio, self.statistic), looks, values)
        # An excess and a deficit that tie differ in their last digits, so both are rounded up.
        return np.ceil(llr * _GRAIN) / _GRAIN if DOWN in self.sides else llr

    def llr_bounds(self, side: int, cut: float) -> Floats:
        looks = np.arange(self.looks)
        if side == UP:
            high = self.bounds(cut).astype(float)
            high -= self.llr(UP, looks, high - 1) > cut
            return np.where(high <= self.most, high, np.inf)
        signals, continues = np.full(self.looks, -1.0), np.ceil(self.expected)
        while (open_ := continues - signals > 1).any():
            middle = np.maximum((signals + continues) // 2, 0)
            above = self.llr(DOWN, looks, middle) > cut
            signals = np.where(open_ & above, middle, signals)
            continues = np.where(open_ & ~above, middle, continues)
        return np.where(signals >= 0, signals, -np.inf)

    def cv_at(self, side: int, look: int, bound: float) -> float:
        """The LLR of the last count that falls short of the bound."""
        short = bound - side
        if DOWN not in self.sides:  # Where no count signals, the highest possible one shows it.
            short = min(short, self.most.item(look))
        if math.isinf(short):
            return math.inf
        return self.llr(side, np.array([look]), np.array([max(short, 0)], dtype=float)).item()

    def beyond(self, mixture: Mixture, distance: float) -> Floats:
        sd = (self.information * np.exp(mixture.centre) + 0.25) ** -0.5
        tau = np.clip(mixture.centre + distance * np.hypot(mixture.spread, sd), -60, 20)
        means = [self.law.total(look).moments(at)[0] for look, at in enumerate(tau.tolist())]
        return np.round(means)

    def rough_estimate(self, look: int, value: float) -> float:
        count = self.law.total(look)
        return count.estimate(min(max(value, 0.5), count.most() - 0.5))

    def shown(self, region: ContinuationRegion) -> tuple[str, ContinuationRegion]:
        return "events_to_signal", region


def is_rising_count(process: Process) -> TypeGuard[CountProcess]:
    """Whether it is a count that is tested for an increase alone, which has faster kernels."""
    return isinstance(process, CountProcess) and process.sides == (UP,)


@kernel
def out_of_reach(count: float) -> float:
    """A mean so small that it reaches the count with probability under exp(-26) (Chernoff)."""
    return count * math.exp(-1 - 26 / count)


@brief
def bounds_at(statistic: Statistic, looks: int, cut: float) -> Ints:
    bounds = np.empty(looks, dtype=np.int64)
    for look in range(looks):
        bounds[look] = statistic.first_above(look, cut)
    return bounds


@kernel
def _limits(law: Law, looks: int) -> Floats:
    out = np.empty((2, looks))
    for look in range(looks):
        count = law.total(look)
        out[0, look], out[1, look] = count.moments(0.0)[0], count.most()
    return out


@kernel
def _scores(statistic: Statistic, looks: Ints, counts: Floats) -> Floats:
    out = np.empty(counts.size)
    for i in range(counts.size):
        out[i] = statistic.score(looks[i], counts[i])
    return out


@kernel
def _deficits(statistic: LikelihoodRatio, looks: Ints, counts: Floats) -> Floats:
    out = np.empty(counts.size)
    for i in range(counts.size):
        out[i] = statistic.deficit(looks[i], counts[i])
    return out
