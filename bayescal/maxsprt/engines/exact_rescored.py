"""The exact cut of a tabulated statistic."""

import numpy as np

from ..designs.rescored import RescoredProcess
from .attainable import Tried, lowest_within
from .count_chances import count_atoms
from .exact_counts import ExactCounts, boundary_curve
from .recursion import signal_chances


class ExactRescored(ExactCounts):
    process: RescoredProcess

    def exceeds(self, cut: float) -> float:
        process, bounds = self.process, self.process.tabled_bounds(cut)
        if np.isinf(bounds).any():
            return boundary_curve(process, bounds, self.mixture)[-1]
        last = process.looks - 1
        atoms = count_atoms(process.law, last, self.mixture, bounds[-1], lowest=1)
        return signal_chances(process.law, bounds.astype(np.int64), *atoms, last)[0]

    def within(self, cut: float, alpha: float) -> bool:
        return bool(self.exceeds(cut) <= alpha)

    def cut(self, alpha: float) -> tuple[float, float]:
        low, high = self._bracket(alpha)
        scores = self.process.table.between(low.cut, high.cut)
        return lowest_within(scores, low, high, self.exceeds, alpha)

    def _try(self, cut: float) -> Tried:
        return Tried(float(cut), self.exceeds(cut))

    def _bracket(self, alpha: float) -> tuple[Tried, Tried]:
        """Cuts on either side of alpha, from counts ever further from each look's own quantile."""
        process, tau = self.process, self.mixture.rough_quantile(alpha)
        looks = np.arange(process.looks)
        mean, variance = np.transpose([process.law.total(t).moments(tau) for t in looks.tolist()])
        step = np.sqrt(variance) + variance * self.mixture.spread / 4 + 0.5

        def at(steps: float) -> Tried:
            counts = np.maximum(np.floor(mean + (1 + steps) * step), 0)
            return self._try(process.scores(looks, counts).max())

        last = at(0)
        steps = 1 if last.chance > alpha else -1
        while last.cut > 0 or last.chance > alpha:
            tried = at(steps)
            if (tried.chance > alpha) != (last.chance > alpha):
                return (last, tried) if steps > 0 else (tried, last)
            last, steps = tried, 2 * steps
        return last, last
