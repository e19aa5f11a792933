"""What the engines need of any design. A new one need only say how to simulate it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """How one outcome's data accrue, and the score that they get at each look."""

    sizes: Floats
    """Cumulative."""
    min_events: int
    continuous: ClassVar[bool] = False
    """If set, simulated paths hold only their largest score, not when it came."""

    @abstractmethod
    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        """One path for each τ: its score over (path, look), 0 while under ``min_events``."""

    @abstractmethod
    def delayed(self, first_test: float) -> Self:
        """Without the tests before this one: a look's number, or a size if it is continuous."""
