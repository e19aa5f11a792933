"""The binomial design."""

import numpy as np
from numpy.typing import ArrayLike

from ..._support.arrays import Floats, floats
from ..._support.errors import warn
from .constant_share import ConstantShareLaw
from .counts import CountProcess
from .design import Design, null_share

ROUNDED = "Totals that are not whole numbers were rounded, look by look, on the cumulative scale."


def whole_totals(cumulative: Floats) -> Floats:
    """Round halves up, including those that summing left a hair short."""
    return np.floor(cumulative + 0.5 + 1e-9)


def binomial_process(totals: Floats, p: float, min_events: int) -> CountProcess:
    return CountProcess.of(totals, min_events, ConstantShareLaw(floats(totals), p))


class BinomialDesign(Design):
    """Exposed cases among all cases, as in a self-controlled or matched study.

    Parameters
    ----------
    sizes : array_like
        The cases, exposed or not, that each look adds. Fractional cumulative totals are
        rounded, with a warning.
    p : float
        The share of cases that are exposed, under no effect and no bias.
    z : float
        Instead of ``p``: unexposed time (or controls) per unit of exposed, (1 − p) / p.
    min_events : int
        The fewest cumulative exposed cases that may signal.
    """

    _size_name = "cases"
    _whole_sizes = True

    def __init__(
        self,
        sizes: ArrayLike,
        p: float | None = None,
        *,
        z: float | None = None,
        min_events: int = 1,
    ) -> None:
        self._p = null_share(p, z)
        super().__init__(sizes, min_events)
        if np.abs(np.cumsum(np.asarray(sizes, dtype=float)) - self._cumulative).max() > 1e-6:
            warn(ROUNDED)

    def _set(self, cumulative: Floats, min_events: int) -> None:
        super()._set(whole_totals(cumulative), min_events)

    @property
    def p(self) -> float:
        """The exposed share under the null."""
        return self._p

    def _process(self) -> CountProcess:
        return binomial_process(self._cumulative[self._cumulative > 0], self._p, self.min_events)

    def _options(self) -> str:
        return f"p={self._p:g}, {super()._options()}"
