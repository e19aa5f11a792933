"""Exact chances for events tested as each one arrives: their deadlines act as looks."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..._support import Floats
from ...likelihoods import Mixture
from ..designs.continuous import ContinuousProcess, UntilEvents
from ..designs.poisson import PoissonCount, PoissonLaw
from .count_chances import count_atoms, count_ceiling
from .exact_counts import signal_curve
from .recursion import signal_chances


@dataclass(frozen=True, eq=False)
class ExactContinuous:
    process: ContinuousProcess
    mixture: Mixture

    def exceeds(self, cut: float) -> float:
        times, counts = self.process.deadlines(cut)
        law, last = PoissonLaw(times), times.size - 1
        atoms = count_atoms(law, last, self.mixture, counts[-1])
        return signal_chances(law, counts, *atoms, last)[0]

    def cut(self, alpha: float) -> tuple[float, float]:
        if (at_zero := self.exceeds(0.0)) <= alpha:
            return 0.0, at_zero
        low, high = 0.0, 4.0
        while self.exceeds(high) > alpha:
            low, high = high, 2 * high
        cv = optimize.brentq(lambda c: self.exceeds(c) - alpha, low, high, xtol=1e-10)
        if not self.process.start:
            return cv, alpha
        # A delayed first test is a look, so the chance has steps. The cut must be past this one.
        cv += 1e-9 * max(cv, 1)
        return cv, self.exceeds(cv)

    def stopping(self, boundary: Floats | float) -> tuple[float, float]:
        times, counts = self.process.deadlines(float(boundary))
        if isinstance(self.process, UntilEvents):
            curve = signal_curve(PoissonLaw(times), counts, self.mixture)
            return curve[-1], float(curve[:-1].sum())
        # Between deadlines P(signal so far) is smooth: integrate it by Gauss-Legendre, with
        # each node as one more look.
        # A threshold that the user gave may lie far beyond any count that matters.
        reach = float(count_ceiling(PoissonCount(times[-1]), self.mixture.extent[1]))
        reached = max(int((counts <= reach).sum()), 1)
        times, counts = np.append(times[: reached - 1], times[-1]), counts[:reached]
        nodes, weights = np.polynomial.legendre.leggauss(6)
        spans = np.diff(times, prepend=self.process.start)[:, None]
        looks = np.hstack([times[:, None] - spans * (1 - nodes) / 2, times[:, None]])
        bounds = np.repeat(counts, nodes.size + 1)
        curve = signal_curve(PoissonLaw(looks.ravel()), bounds, self.mixture).reshape(looks.shape)
        return curve[-1, -1], float((curve[:, :-1] * spans * weights / 2).sum())
