"""Poisson events, tested as each one arrives."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .._support import check
from .._support.arrays import Floats, Ints
from .._support.compiling import kernel
from .._support.errors import InputError
from ..likelihoods import Mixture
from ..likelihoods.counts import count_llr
from .count_law import first_signals
from .design import NO_THRESHOLDS, Design, Exact
from .exact import count_atoms, signal_curve
from .recursion import signal_chances

MAX_CONTINUOUS_EXPECTED = 10_000
_MAX_EVENTS = 1_000_000
_TINY = 1e-9


class ContinuousPoissonDesign(Design):
    """The continuous Poisson MaxSPRT of Kulldorff et al. (2011).

    Parameters
    ----------
    expected : float
        The expected events, under no effect and no bias, at which surveillance ends.
    min_events : int
        The fewest events that may signal.
    """

    _max_total = MAX_CONTINUOUS_EXPECTED
    _continuous = True

    def __init__(self, expected: float, *, min_events: int = 1) -> None:
        super().__init__(check.positive("expected", expected), min_events)

    def _sample_llr(self, tau: Floats, rng: np.random.Generator) -> Floats:
        counts = rng.poisson(self.total * np.exp(tau))
        return _largest_llr(counts, self.total, max(self.min_events, 1), rng)[:, None]

    def _exact(self, mixture: Mixture, fixed: Floats = NO_THRESHOLDS) -> Exact:
        return _ExactContinuous(self.total, max(self.min_events, 1), mixture)

    def __repr__(self) -> str:
        return f"ContinuousPoissonDesign({self.total:g}, {self._options()})"


@kernel
def _largest_llr(counts: Ints, total: float, min_events: int, rng: np.random.Generator) -> Floats:
    """The LLR peaks at events, whose times are uniform order statistics: walk them backwards."""
    out = np.zeros(counts.size)
    for i in range(counts.size):
        time = total
        for count in range(counts[i], min_events - 1, -1):
            time *= math.exp(-rng.standard_exponential() / count)
            llr = count_llr(float(count), time, 0.0)
            out[i] = max(out[i], llr)
            # A likelihood ratio recovers a fall of 30 with probability about exp(-30).
            if llr < out[i] - 30:
                break
    return out


@dataclass(frozen=True, eq=False)
class _ExactContinuous:
    """Event k signals if it comes before its deadline, so deadlines act as looks."""

    total: float
    min_events: int
    mixture: Mixture

    def _deadlines(self, c: float) -> tuple[Floats, Ints]:
        c = max(c, _TINY)
        last = first_signals(np.full(1, self.total), 0.0, self.min_events, np.full(1, c))[0]
        if last > _MAX_EVENTS:
            raise InputError(
                f"Under this bias a continuous design must follow over {_MAX_EVENTS:,} events. "
                "Use planned looks: PoissonDesign."
            )
        counts = np.arange(self.min_events, last + 1)
        times = -counts * special.lambertw(-np.exp(-1 - c / counts)).real
        times[-1] = self.total
        keep = times > 1e-30 * self.total
        return np.minimum(times[keep], self.total), counts[keep]

    def exceeds(self, c: float) -> float:
        times, counts = self._deadlines(c)
        atoms = count_atoms(times, 0.0, self.mixture, counts[-1])
        return signal_chances(times, 0.0, counts, *atoms, times.size - 1)[0]

    def threshold(self, alpha: float) -> tuple[float, float]:
        if (at_zero := self.exceeds(0.0)) <= alpha:
            return 0.0, at_zero
        low, high = 0.0, 4.0
        while self.exceeds(high) > alpha:
            low, high = high, 2 * high
        cv = optimize.brentq(lambda c: self.exceeds(c) - alpha, low, high, xtol=1e-10)
        return cv, alpha

    def stopping(self, c: float) -> tuple[float, float]:
        # Between deadlines P(signal so far) is smooth: integrate it by Gauss-Legendre, with
        # each node as one more look.
        times, counts = self._deadlines(c)
        nodes, weights = np.polynomial.legendre.leggauss(6)
        spans = np.diff(times, prepend=0)[:, None]
        looks = np.hstack([times[:, None] - spans * (1 - nodes) / 2, times[:, None]])
        bounds = np.repeat(counts, nodes.size + 1)
        curve = signal_curve(looks.ravel(), 0.0, bounds, self.mixture).reshape(looks.shape)
        return curve[-1, -1], float((curve[:, :-1] * spans * weights / 2).sum())
