"""Wald spending: what the flat boundary would have spent by now, testing at every event.

That is taken without bias, so that the function is fixed in advance like any other.
"""

from functools import lru_cache

import numpy as np

from ..._support import Floats, Ints
from ...likelihoods import NO_BIAS, Mixture
from ..designs.constant_share import ConstantShareLaw
from ..designs.continuous import ContinuousProcess
from ..designs.counts import CountProcess
from ..designs.poisson import PoissonLaw
from ..engines.engine import ROUNDING
from ..engines.exact_continuous import ExactContinuous
from ..engines.exact_counts import ExactCounts, boundary_curve
from ..engines.recursion import signal_chances
from .boundary import LookTest

MAX_WALD_SIZE = 1000
"""Expected events, or cases. A larger plan spends by the same fractions as one of this size."""


class WaldAllowance:
    exact = False

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def share(self, test: LookTest, mixture: Mixture) -> float:
        process, fraction = test.process, min(test.fraction, 1.0)
        # A stand-in's plan changes at every look, and is only approximate anyway.
        digits = 12 if process.stand_in_scale is None else 1
        planned = min(process.sizes.item(test.look) / test.fraction, MAX_WALD_SIZE)
        planned, fewest = float(f"{planned:.{digits}g}"), max(process.min_events, 1)
        if np.isinf(process.most[0]):
            spent = _poisson_spent(planned, fewest, self._alpha, fraction)
        else:
            # The first look's share is the only one that no later data can change.
            null_share = float(f"{process.expected[0] / process.sizes[0]:.12g}")
            curve = _binomial_curve(max(round(planned), 1), null_share, fewest, self._alpha)
            spent = curve[max(round(fraction * curve.size), 1) - 1]
        return spent / self._alpha


@lru_cache(4096)
def _poisson_spent(planned: float, fewest: int, alpha: float, fraction: float) -> float:
    times, counts = _deadlines(planned, fewest, alpha)
    # The event with the next deadline may have come already, so now is one more look.
    now = fraction * planned
    coming = int(times.searchsorted(now * (1 - 1e-12)))
    law, atom = PoissonLaw(np.append(times[:coming], now)), (np.zeros(1), np.ones(1))
    return signal_chances(law, counts[: coming + 1], *atom, coming)[0]


@lru_cache(1024)
def _deadlines(planned: float, fewest: int, alpha: float) -> tuple[Floats, Ints]:
    process = ContinuousProcess(np.array([planned]), fewest)
    return process.deadlines(ExactContinuous(process, NO_BIAS).cut(alpha)[0])


@lru_cache(1024)
def _binomial_curve(cases: int, null_share: float, fewest: int, alpha: float) -> Floats:
    totals = np.arange(1.0, cases + 1)
    process = CountProcess.of(totals, fewest, ConstantShareLaw(totals, null_share))
    cut, _ = ExactCounts(process, NO_BIAS).cut(alpha * ROUNDING)
    return boundary_curve(process, process.events_to_signal(cut), NO_BIAS)
