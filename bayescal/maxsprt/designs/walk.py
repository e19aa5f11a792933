"""A value that is followed from look to look, and signals when it leaves a corridor.

The engines for an increase in a count need only an upper boundary. A walk serves the other
tests: of a decrease, of either side, and of an estimate.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._support import Bools, Floats, Ints
from ...likelihoods import Mixture
from .counts import CountProcess
from .process import Process

UP, DOWN = 1, -1
_GRAIN = 1e10


class Corridor(NamedTuple):
    """Over look: a value signals at or below ``low``, and at or above ``high``."""

    low: Floats
    high: Floats

    @classmethod
    def open(cls, looks: int) -> "Corridor":
        return cls(np.full(looks, -np.inf), np.full(looks, np.inf))

    def on(self, side: int) -> Floats:
        return self.high if side == UP else self.low

    def until(self, look: int) -> "Corridor":
        return Corridor(self.low[:look], self.high[:look])

    def left_by(self, values: Floats) -> Bools:
        return (values <= self.low) | (values >= self.high)

    @property
    def can_signal(self) -> bool:
        return bool(np.isfinite(self).any())


@dataclass(frozen=True, eq=False)
class Walk(Process):
    """Given τ it is a Markov chain. But for an `UnevenWalk`, its latest value is sufficient."""

    numbers: Ints
    """As for `CountProcess`."""
    sides: tuple[int, ...]
    """Those that are tested, of `UP` and `DOWN`."""
    whole: ClassVar[bool]
    """Its values are counts."""

    @property
    def looks(self) -> int:
        return self.sizes.size

    def delayed(self, first_test: float) -> Self:
        """Its corridor is simply open at the early looks."""
        return self

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        raise NotImplementedError("A walk has scores once it is a ScoredWalk.")

    @abstractmethod
    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        """Values over (path, look)."""

    @abstractmethod
    def llr(self, side: int, looks: Ints, values: Floats) -> Floats: ...

    @abstractmethod
    def llr_bounds(self, side: int, cut: float) -> Floats:
        """That side of the corridor that an LLR threshold stands for."""

    @abstractmethod
    def beyond(self, mixture: Mixture, distance: float) -> Floats:
        """Over look: a value about so many standard deviations from the centre of the null."""

    @abstractmethod
    def rough_estimate(self, look: int, value: float) -> float:
        """A finite log ratio, to start a search from."""

    @property
    @abstractmethod
    def information(self) -> Floats:
        """Over look, under no effect."""

    def cv_at(self, side: int, look: int, bound: float) -> float:
        """A boundary as an LLR threshold."""
        if np.isinf(bound):
            return np.inf
        quiet = max(bound - side, 0.0) if self.whole else bound
        return self.llr(side, np.array([look]), np.array([quiet], dtype=float)).item()


@dataclass(frozen=True, eq=False)
class CountWalk(Walk):
    counts: CountProcess
    whole = True

    @classmethod
    def of(cls, counts: CountProcess, sides: tuple[int, ...]) -> Self:
        walk = cls(counts.sizes, counts.min_events, counts.numbers, sides, counts)
        historical, ratio = counts.historical_events, counts.null_ratio
        return replace(walk, historical_events=historical, null_ratio=ratio)

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        return self.counts.law.sample(tau, looks, rng)

    def llr(self, side: int, looks: Ints, values: Floats) -> Floats:
        """Rounded up, since an excess and a deficit that tie differ in their last digits."""
        llr = (self.counts.scores if side == UP else self.counts.deficits)(looks, values)
        return np.ceil(llr * _GRAIN) / _GRAIN

    def llr_bounds(self, side: int, cut: float) -> Floats:
        looks = np.arange(self.looks)
        if side == UP:
            high = self.counts.bounds(cut).astype(float)
            high -= self.llr(UP, looks, high - 1) > cut
            return np.where(high <= self.counts.most, high, np.inf)
        signals, quiet = np.full(self.looks, -1.0), np.ceil(self.counts.expected)
        while (open_ := quiet - signals > 1).any():
            middle = np.maximum((signals + quiet) // 2, 0)
            above = self.llr(DOWN, looks, middle) > cut
            signals = np.where(open_ & above, middle, signals)
            quiet = np.where(open_ & ~above, middle, quiet)
        return np.where(signals >= 0, signals, -np.inf)

    def beyond(self, mixture: Mixture, distance: float) -> Floats:
        sd = (self.information * np.exp(mixture.centre) + 0.25) ** -0.5
        tau = np.clip(mixture.centre + distance * np.hypot(mixture.spread, sd), -60, 20)
        law = self.counts.law
        means = [law.total(look).moments(at)[0] for look, at in enumerate(tau.tolist())]
        return np.round(means)

    def rough_estimate(self, look: int, value: float) -> float:
        count = self.counts.law.total(look)
        return count.estimate(min(max(value, 0.5), count.most() - 0.5))

    @cached_property
    def information(self) -> Floats:
        law = self.counts.law
        return np.maximum.accumulate([law.total(t).moments(0.0)[1] for t in range(self.looks)])
