"""Counts examined at planned looks, where the cumulative count is sufficient for τ.

That makes both engines fast. Their kernels see a kind of count only through `Count`, `Law` and
`Statistic`, which are NamedTuples marked `with_kernel_methods`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self, cast

import numpy as np

from ..._support import Floats, Ints, brief, kernel, with_kernel_methods
from ...likelihoods import EXCESS
from .process import Process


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
class CountProcess(Process):
    """Every look has a size above 0. ``law`` may go on past the last of ``sizes``."""

    law: Law
    statistic: Statistic
    numbers: Ints
    """Each look's number in the whole table or design, from 1. An outcome may miss some."""
    stand_in_scale: float | None = None
    """If the count only stands in for an estimate: its log ratio per unit of the outcome's."""

    @classmethod
    def of(cls, sizes: Floats, min_events: int, law: Law) -> Self:
        return cls(sizes, min_events, law, Llr(law, min_events), np.arange(1, sizes.size + 1))

    def looks_before(self, number: float) -> int:
        return int(np.searchsorted(self.numbers, number))

    def delayed(self, first_test: float) -> Self:
        skipped = self.looks_before(first_test)
        return replace(
            self,
            sizes=self.sizes[skipped:],
            law=self.law.from_look(skipped),
            statistic=cast(LikelihoodRatio, self.statistic).from_look(skipped),
            numbers=self.numbers[skipped:],
        )

    @property
    def looks(self) -> int:
        return self.sizes.size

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

    def bounds(self, cut: float) -> Ints:
        """`Statistic.first_above` at every look."""
        return bounds_at(self.statistic, self.looks, cut)

    def events_to_signal(self, cut: float) -> Floats:
        """The boundary that a cut stands for: infinite where no count passes it."""
        bounds = self.bounds(cut)
        return np.where(bounds <= self.most, bounds, np.inf)

    def cv_at(self, look: int, bound: float) -> float:
        """A boundary as a threshold: the score of the highest count that falls short of it."""
        quiet = min(bound - 1, self.most.item(look))
        return self.score(look, quiet) if math.isfinite(quiet) else math.inf

    def scores(self, looks: Ints, counts: Floats) -> Floats:
        return _scores(self.statistic, looks, counts)

    def deficits(self, looks: Ints, counts: Floats) -> Floats:
        """The LLRs for a decrease."""
        return _deficits(cast(LikelihoodRatio, self.statistic), looks, counts)

    @cached_property
    def lowest_scored(self) -> int:
        """Simulation need not tell the counts below this one apart."""
        return max(int(self.bounds(0.0).min()), 1)

    def score(self, look: int, count: float) -> float:
        return float(self.scores(np.array([look]), np.array([count], dtype=float))[0])

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        counts = self.law.sample(tau, self.looks, rng)
        looks = np.tile(np.arange(self.looks), len(counts))
        return self.scores(looks, counts.ravel()).reshape(counts.shape)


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
