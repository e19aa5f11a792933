"""What the engines need of any design. A new one need only say how to simulate it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from ..._support import Floats
from ...likelihoods import Mixture


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """How one outcome's data accrue, and the score that they get at each look."""

    sizes: Floats
    """Cumulative."""
    min_events: int
    historical_events: float = field(default=math.inf, kw_only=True)
    """That an expected count rests on."""
    null_ratio: float = field(default=1.0, kw_only=True)
    """The margin that the sizes and shares already allow for."""
    continuous: ClassVar[bool] = False
    """If set, simulated paths hold only their largest score, not when it came."""

    def null_under(self, bias: Mixture) -> Mixture:
        """What boundaries and engines take for τ: all that moves the rate under the null."""
        return bias.with_rate_error(self.historical_events)

    @abstractmethod
    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        """One path for each τ: its score over (path, look), 0 while under ``min_events``."""

    @abstractmethod
    def delayed(self, first_test: float) -> Self:
        """Without the tests before this one: a look's number, or a size if it is continuous."""
