"""Poisson counts in an exposed and a comparator arm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Floats
from ...likelihoods import binomial_llrs
from .design import Design, null_share
from .process import Process


class PoissonRegressionDesign(Design):
    """Two arms with an unknown common baseline rate. It has only the Monte Carlo engine.

    Bias and a true effect multiply the exposed arm's rate; the comparator's stays as planned.

    Parameters
    ----------
    sizes : array_like
        The expected events, in both arms together, that each look adds under the null.
    p : float
        The exposed arm's share of the time at risk.
    z : float
        Instead of ``p``: comparator time per unit of exposed time, (1 − p) / p.
    min_events : int
        The fewest cumulative exposed events that may signal.
    """

    def __init__(
        self,
        sizes: ArrayLike,
        p: float | None = None,
        *,
        z: float | None = None,
        min_events: int = 1,
    ) -> None:
        self.p = null_share(p, z)
        super().__init__(sizes, min_events)

    def _process(self, null_ratio: float) -> Process:
        growth = 1 + self.p * (null_ratio - 1)
        return _TwoArms(self._cumulative * growth, self.min_events, self.p * null_ratio / growth)

    def _options(self) -> str:
        return f"p={self.p:g}, {super()._options()}"


@dataclass(frozen=True, eq=False)
class _TwoArms(Process):
    p: float

    def delayed(self, first_test: float) -> Self:
        return replace(self, sizes=self.sizes[int(first_test) - 1 :])

    def sample_scores(self, tau: Floats, rng: np.random.Generator) -> Floats:
        added = np.diff(self.sizes, prepend=0)
        exposed = rng.poisson(np.exp(tau)[:, None] * self.p * added).cumsum(1, dtype=float)
        others = rng.poisson((1 - self.p) * added, exposed.shape).cumsum(1, dtype=float)
        # With the baseline rate profiled out, the LLR is the binomial one given the total.
        llr = binomial_llrs(
            exposed.ravel(), (exposed + others).ravel(), np.full(exposed.size, self.p)
        )
        return llr.reshape(exposed.shape) * (exposed >= self.min_events)
