"""Exact chances for counts examined at planned looks."""

import math
from dataclasses import dataclass

import numpy as np

from ..._support import Floats, Ints
from ...likelihoods import Mixture
from ..designs.counts import CountProcess, Law
from .count_chances import at_least, count_atoms, count_ceiling
from .crossings import Crossings, ExactFirstSignal
from .recursion import lowest_cut, signal_chances


def signal_curve(law: Law, bounds: Ints, mixture: Mixture) -> Floats:
    """P(signal by each look)."""
    step, low, _ = law.total(bounds.size - 1).resolution(1, int(bounds.max()))
    # Early looks are small, so a signal there is not yet certain where a final one is.
    return signal_chances(law, bounds, *mixture.atoms(step, low, 60.0), 0)


def boundary_curve(process: CountProcess, bounds: Floats, mixture: Mixture) -> Floats:
    """`signal_curve` for any boundary in events. It is infinite where a look has no test."""
    tested = np.flatnonzero(np.isfinite(bounds))
    if tested.size and tested.size == bounds.size - tested[0]:
        law, rest = process.law.from_look(int(tested[0])), bounds[tested].astype(np.int64)
        return np.concatenate((np.zeros(tested[0]), signal_curve(law, rest, mixture)))
    earlier, first = Crossings.of(process), np.zeros(bounds.size)
    for look in tested.tolist():
        earlier = earlier.then(bounds[earlier.look : look].tolist())
        first[look] = ExactFirstSignal(earlier, mixture).chance(bounds[look])
    return np.minimum(np.cumsum(first), 1.0)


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
        process = self.process
        # A bound that no path reaches costs as much to follow as one that matters.
        reach = float(count_ceiling(process.final, self.mixture.extent[1]))
        bounds = np.where(boundary <= np.minimum(process.most, reach), boundary, np.inf)
        curve = boundary_curve(process, bounds, self.mixture)
        return curve[-1], float(curve[:-1] @ np.diff(process.sizes))
