"""Processes: how one outcome's data accrue, in the form that boundaries and engines use."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._support import Bools, Floats, Ints
from ...likelihoods import Mixture

UP, DOWN = 1, -1
"""The two sides that can be tested: an increase and a decrease."""


class ContinuationRegion(NamedTuple):
    """The values that do not signal. One signals at or below ``low``, and at or above ``high``.

    Both are over look, and infinite where that side is not tested or no value can signal.
    """

    low: Floats
    high: Floats

    @classmethod
    def open(cls, looks: int) -> "ContinuationRegion":
        return cls(np.full(looks, -np.inf), np.full(looks, np.inf))

    @classmethod
    def one_sided(cls, side: int, bounds: Floats) -> "ContinuationRegion":
        never = np.full(bounds.size, -side * np.inf)
        return cls(never, bounds) if side == UP else cls(bounds, never)

    @property
    def looks(self) -> int:
        return self.high.size

    def on(self, side: int) -> Floats:
        return self.high if side == UP else self.low

    def until(self, look: int) -> "ContinuationRegion":
        return ContinuationRegion(self.low[:look], self.high[:look])

    def left_by(self, values: Floats) -> Bools:
        return (values <= self.low) | (values >= self.high)

    @property
    def can_signal(self) -> bool:
        return any(map(math.isfinite, self.high.tolist() + self.low.tolist()))


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """How one outcome's data accrue, and the score that they get at each look.

    A new design need only say how to simulate it. Flat Monte Carlo thresholds then work.
    """

    sizes: Floats
    """Cumulative."""
    min_events: int
    historical_events: float = field(default=math.inf, kw_only=True)
    """The events that an expected count rests on."""
    null_ratio: float = field(default=1.0, kw_only=True)
    """The margin that the sizes and shares already allow for."""
    continuous: ClassVar[bool] = False
    """If set, simulated paths hold only their largest score, not when it came."""

    @property
    def looks(self) -> int:
        return self.sizes.size

    @property
    def fewest(self) -> int:
        """The lowest count that may signal an increase."""
        return max(self.min_events, 1)

    def null_under(self, bias: Mixture) -> Mixture:
        """What boundaries and engines take for τ: all that moves the rate under the null."""
        return bias.with_rate_error(self.historical_events)

    def delayed(self, first_test: float) -> Self:
        """With no test before this one: a look's number, or a size if the process is continuous.

        A process with numbered looks stays as it is, since its boundary leaves those looks open.
        """
        return self

    @abstractmethod
    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        """One path for each τ: its score over (path, look), 0 while under ``min_events``."""


@dataclass(frozen=True, eq=False)
class StatisticProcess(Process):
    """A count or a z-score that is followed from look to look, until it leaves a
    `ContinuationRegion`. Every boundary works on one, for either side or both.

    Given τ it is a Markov chain, and but for an `UnevenProcess` its latest value is sufficient.
    """

    numbers: Ints
    """Each look's number in the whole table or design, from 1. An outcome may miss some."""
    sides: tuple[int, ...] = field(default=(UP,), kw_only=True)
    """Those that are tested, of `UP` and `DOWN`."""
    scale: float | None = field(default=None, kw_only=True)
    """If it only stands in for an estimate: its log ratio per unit of the outcome's."""
    whole: ClassVar[bool]
    """Its values are counts."""

    @property
    def unit(self) -> float:
        """Its own log ratio for each unit of the outcome's."""
        return self.scale or 1.0

    def looks_before(self, number: float) -> int:
        return int(np.searchsorted(self.numbers, number))

    @abstractmethod
    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        """Values over (path, look)."""

    @abstractmethod
    def scores(self, looks: Ints, values: Floats) -> Floats:
        """The LLRs for an increase."""

    @abstractmethod
    def llr(self, side: int, looks: Ints, values: Floats) -> Floats:
        """The LLRs for one side, such that those of the two sides can be compared."""

    @abstractmethod
    def llr_bounds(self, side: int, cut: float) -> Floats:
        """Over look: the side of the continuation region that an LLR threshold stands for."""

    @abstractmethod
    def cv_at(self, side: int, look: int, bound: float) -> float:
        """The other way round: one look's bound as an LLR threshold."""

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

    @abstractmethod
    def shown(self, region: ContinuationRegion) -> tuple[str, ContinuationRegion]:
        """A region as users know it, and the name of the result's variable that holds it."""

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        values = self.sample(tau, self.looks, rng)
        looks = np.tile(np.arange(self.looks), len(values))
        return self.scores(looks, values.ravel()).reshape(values.shape)
