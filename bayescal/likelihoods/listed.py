"""Likelihoods of outcomes that are listed only once they have had an event."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, floats
from .any_event import ANY_EVENT
from .collection import Likelihoods, Part


@dataclass(frozen=True, eq=False)
class Listed(Likelihoods):
    """Each marginal likelihood is divided by the chance of being listed."""

    any_event: Likelihoods

    @classmethod
    def of(cls, likelihoods: Likelihoods, cases: Floats, log_odds: Floats) -> "Listed":
        """The arrays are over (likelihood, stratum), padded with NaN."""
        part = Part(ANY_EVENT, floats(ANY_EVENT.pack(cases, log_odds)), np.arange(len(cases)))
        return cls(likelihoods.parts, Likelihoods((part,)))

    def take(self, positions: ArrayLike) -> "Listed":
        return Listed(super().take(positions).parts, self.any_event.take(positions))

    def marginal(self, mu: ArrayLike, sigma: ArrayLike, df: float = math.inf) -> Floats:
        return super().marginal(mu, sigma, df) - self.any_event.marginal(mu, sigma, df)
