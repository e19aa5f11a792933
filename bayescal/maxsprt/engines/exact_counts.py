"""Exact chances for counts examined at planned looks."""

import math
from dataclasses import dataclass

import numpy as np

from ..._support.arrays import Floats, Ints
from ...likelihoods import Mixture
from ..designs.counts import CountProcess, Law
from .count_chances import at_least, count_atoms, count_ceiling
from .recursion import lowest_cut, signal_chances


def signal_curve(law: Law, bounds: Ints, mixture: Mixture) -> Floats:
    """P(signal by each look)."""
    step, low, _ = law.total(bounds.size - 1).resolution(1, int(bounds.max()))
    # Early looks are small, so a signal there is not yet certain where a final one is.
    return signal_chances(law, bounds, *mixture.atoms(step, low, 60.0), 0)


@dataclass(eq=False)
class ExactCounts:
    process: CountProcess
    mixture: Mixture
    _resolved: int = 0
    """The highest final count that ``_atoms`` serve. Those of the cut serve most p-values too."""
    _atoms: tuple[Floats, Floats] = (np.empty(0), np.empty(0))

    def _atoms_for(self, highest: int) -> tuple[Floats, Floats]:
        if highest <= self._resolved:
            return self._atoms
        return count_atoms(self.process.law, self.process.looks - 1, self.mixture, highest)

    def cut(self, alpha: float) -> tuple[float, float]:
        """The lowest c with P(largest score > c) <= alpha, and that probability."""
        process, mixture = self.process, self.mixture
        final, last = process.final, process.looks - 1
        tau = mixture.rough_quantile(alpha)
        highest = count_ceiling(final, tau + mixture.spread / 2) + process.min_events
        guess = final.llr(final.moments(tau)[0]) - math.log(alpha)
        while True:
            if highest < final.most():
                ceiling = process.statistic.score(last, float(highest))
            else:  # Where shares change, the highest score of all may be an earlier look's.
                ceiling = process.scores(np.arange(last + 1), process.most).max()
            search = alpha, min(guess, ceiling), ceiling
            self._atoms, self._resolved = self._atoms_for(highest), highest
            cut, attained = lowest_cut(
                process.law, process.statistic, last + 1, *search, *self._atoms
            )
            if math.isfinite(cut):
                return cut, attained
            highest *= 2

    def exceeds(self, cut: float) -> float:
        law, bounds = self.process.law, self.process.bounds(cut)
        return signal_chances(law, bounds, *self._atoms_for(bounds[-1]), bounds.size - 1)[0]

    def within(self, cut: float, alpha: float) -> bool:
        """Whether `exceeds` is at most alpha. The last look alone mostly shows that it is not."""
        law, bounds = self.process.law, self.process.bounds(cut)
        atoms = self._atoms_for(bounds[-1])
        if at_least(self.process.final, bounds[-1], *atoms) > alpha:
            return False
        return bool(signal_chances(law, bounds, *atoms, bounds.size - 1)[0] <= alpha)

    def stopping(self, boundary: Floats | float) -> tuple[float, float]:
        bounds = np.minimum(boundary, self.process.most + 1).astype(np.int64)
        curve = signal_curve(self.process.law, bounds, self.mixture)
        return curve[-1], float(curve[:-1] @ np.diff(self.process.sizes))
