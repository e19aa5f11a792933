"""The exact engine for counts examined at planned looks."""

import math
from dataclasses import dataclass

import numpy as np

from .._support.arrays import Floats, Ints
from .._support.errors import InputError
from ..likelihoods import Mixture
from ..likelihoods.counts import count_llr
from .count_law import count_mean, first_signals, resolution
from .recursion import lowest_threshold, signal_chance, signal_chances

MAX_EXACT_EXPECTED = 2e6
_MAX_COUNT = 1e10


def count_ceiling(size: float, p: float, tau: float) -> int:
    """A final count that paths with a bias up to ``tau`` all but never pass."""
    mean, _ = count_mean(size, p, max(tau, 0.0))
    return int(mean + 8 * math.sqrt(mean) + 20)


def count_atoms(sizes: Floats, p: float, mixture: Mixture, highest: float) -> tuple[Floats, Floats]:
    """Points in τ that resolve all final counts from the first that can signal to ``highest``."""
    if highest > _MAX_COUNT:
        raise InputError(
            f"This bias is so wide that the threshold lies beyond {_MAX_COUNT:,.0f} events. "
            "Use a larger alpha, more controls or lighter tails."
        )
    lowest = int(sizes[0] * (p or 1)) + 1
    return mixture.atoms(*resolution(sizes[-1], p, lowest, highest))


def signal_curve(sizes: Floats, p: float, bounds: Ints, mixture: Mixture) -> Floats:
    """P(signal by each look)."""
    step, low, _ = resolution(sizes[-1], p, 1, int(bounds.max()))
    # Early looks are small, so a signal there is not yet certain where a final one is.
    atoms = mixture.atoms(step, low, 60.0)
    return signal_chances(sizes, p, bounds, *atoms, 0)


@dataclass(frozen=True, eq=False)
class ExactCounts:
    sizes: Floats
    p: float
    min_events: int
    fixed: Floats
    mixture: Mixture

    def __post_init__(self) -> None:
        if self.sizes[-1] * (self.p or 1) > MAX_EXACT_EXPECTED:
            raise InputError(
                f"The exact method is limited to {MAX_EXACT_EXPECTED:,.0f} expected events, and "
                f'this design has {self.sizes[-1] * (self.p or 1):,.0f}: use method="monte_carlo".'
            )

    def _atoms(self, highest: float) -> tuple[Floats, Floats]:
        return count_atoms(self.sizes, self.p, self.mixture, highest)

    def threshold(self, alpha: float) -> tuple[float, float]:
        size, p = self.sizes[-1], self.p
        if self.fixed.size:
            spent = ExactCounts(
                self.sizes[:-1], p, self.min_events, self.fixed[:-1], self.mixture
            ).exceeds(self.fixed[-1])
            if spent > alpha:
                return math.inf, spent
        tau = self.mixture.rough_quantile(alpha)
        highest = count_ceiling(size, p, tau + self.mixture.spread / 2) + self.min_events
        mean, _ = count_mean(size, p, tau)
        guess = count_llr(mean, size, p) - math.log(alpha)
        while True:
            ceiling = count_llr(float(min(highest, size) if p else highest), size, p)
            search = alpha, min(guess, ceiling), ceiling
            cv, attained = lowest_threshold(
                self.sizes, p, self.min_events, self.fixed, *search, *self._atoms(highest)
            )
            if math.isfinite(cv):
                return cv, attained
            if p and highest >= size:  # Only rounding in what was spent can lead here.
                return math.inf, alpha
            highest *= 2

    def exceeds(self, c: float) -> float:
        bound = first_signals(self.sizes[-1:], self.p, self.min_events, np.full(1, c))[0]
        atoms = self._atoms(bound)
        return signal_chance(self.sizes, self.p, self.min_events, self.fixed, c, *atoms)[0]

    def stopping(self, c: float) -> tuple[float, float]:
        bounds = first_signals(self.sizes, self.p, self.min_events, np.full(self.sizes.size, c))
        curve = signal_curve(self.sizes, self.p, bounds, self.mixture)
        return curve[-1], float(curve[:-1] @ np.diff(self.sizes))
