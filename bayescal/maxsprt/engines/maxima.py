"""The simulated distribution of a path's largest score."""

from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Maxima:
    values: Floats
    """Distinct and increasing, from 0."""
    at_least: Floats
    """The share of paths at or above each value, then a final 0."""

    @classmethod
    def of(cls, values: Floats, counts: Ints) -> "Maxima":
        keep = (counts > 0) & (values > 0)
        above = np.cumsum(counts[keep][::-1])[::-1] / counts.sum()
        return cls(np.r_[0.0, values[keep]], np.r_[1.0, above, 0.0])

    def cut(self, alpha: float) -> tuple[float, float]:
        """The lowest c with share(max > c) <= alpha, and that share."""
        index = int(np.argmax(self.at_least[1:] <= max(alpha, 0)))
        return float(self.values[index]), float(self.at_least[index + 1])

    def tail(self, scores: Floats) -> Floats:
        return self.at_least[np.searchsorted(self.values, scores)]
