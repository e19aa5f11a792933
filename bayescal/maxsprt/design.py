"""What every design provides. A new one need only say how to simulate it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import check
from .._support.arrays import Floats
from .._support.errors import InputError
from .._support.html import card
from .._support.threads import thread_map
from ..likelihoods import Mixture
from .maxima import Maxima

MAX_DESIGN_LOOKS = 100_000
MAX_DESIGN_SIZE = 1e9
NO_THRESHOLDS = np.empty(0)
_CHUNK_CELLS = 2**18
_T = TypeVar("_T")
Case = tuple[Mixture, Floats]
"""A distribution of τ, and the observed LLRs to be judged against it."""


class Exact(Protocol):
    """A design's exact behaviour under one distribution of τ."""

    def threshold(self, alpha: float) -> tuple[float, float]:
        """The lowest c with P(max LLR > c) <= alpha, and that probability."""

    def exceeds(self, c: float) -> float:
        """P(max LLR > c)."""

    def stopping(self, c: float) -> tuple[float, float]:
        """P(signal), and the mean size that signals save: E[final size − size at the stop]."""


class Design(ABC):
    """The planned size of every look, and the fewest events that may signal."""

    min_events: int
    _cumulative: Floats
    _size_name = "expected events"
    _max_total = MAX_DESIGN_SIZE
    _whole_sizes = False
    _continuous = False
    """If set, simulated paths hold only their largest LLR, not when it came."""

    def __init__(self, sizes: ArrayLike, min_events: int) -> None:
        increments = check.vector("sizes", sizes)
        if (negative := np.flatnonzero(increments < 0)).size:
            raise InputError(
                f"sizes are per-look increments and cannot be negative, but look "
                f"{negative[0] + 1} has {increments[negative[0]]:g}."
            )
        self._set(np.cumsum(increments), min_events)

    def _set(self, cumulative: Floats, min_events: int) -> None:
        check.whole("The number of looks", cumulative.size, maximum=MAX_DESIGN_LOOKS)
        if not 0 < cumulative[-1] <= self._max_total:
            raise InputError(
                f"A design's total size must be above 0 and at most {self._max_total:,.0f}, "
                f"not {cumulative[-1]:g}."
            )
        self._cumulative = cumulative
        self.min_events = check.whole("min_events", min_events, maximum=MAX_DESIGN_SIZE)

    @property
    def sizes(self) -> Floats:
        """What each look adds."""
        return self._cumulative - np.concatenate(([0.0], self._cumulative[:-1]))

    @property
    def total(self) -> float:
        """The size at the last look."""
        return float(self._cumulative[-1])

    def _with_cumulative(self, cumulative: Floats) -> Self:
        other = copy.copy(self)
        other._set(cumulative, self.min_events)
        return other

    @property
    def _max_llr(self) -> float:
        """No threshold from here up can be exceeded."""
        return np.inf

    @abstractmethod
    def _sample_llr(self, tau: Floats, rng: np.random.Generator) -> Floats:
        """One path for each τ: its LLR over (path, look), 0 while under ``min_events``."""

    def _exact(self, mixture: Mixture, fixed: Floats = NO_THRESHOLDS) -> Exact | None:
        """The exact engine, if this design has one. The first looks may have fixed thresholds."""
        return None

    def _paths(
        self, mixture: Mixture, paths: int, seed: int, reduce: Callable[[Floats], _T]
    ) -> Iterator[_T]:
        """Simulate in chunks, each with its own seed, so that threads change no result."""
        chunk = max(_CHUNK_CELLS // self._cumulative.size, 1)

        def run(start: int) -> _T:
            rng = np.random.default_rng([seed, start])
            # A ratio of exp(20) already crosses any threshold that a count could be held to.
            tau = np.minimum(mixture.sample(min(chunk, paths - start), rng), 20)
            return reduce(self._sample_llr(tau, rng))

        return thread_map(run, range(0, paths, chunk))

    def _maxima(
        self, cases: Sequence[Case], paths: int, seed: int, fixed: Floats, alpha: float
    ) -> list[Maxima]:
        """Simulate the largest LLR; crossing a ``fixed`` threshold counts as infinity.

        Values above both a case's LLRs and its threshold at ``alpha`` need not be told apart.
        """

        def largest(path: Floats) -> Floats:
            crossed = (path[:, : fixed.size] > fixed).any(1)
            return np.where(crossed, np.inf, path[:, fixed.size :].max(1))

        runs = (np.concatenate(list(self._paths(bias, paths, seed, largest))) for bias, _ in cases)
        return [Maxima.of(*np.unique(run, return_counts=True)) for run in runs]

    def _options(self) -> str:
        return f"min_events={self.min_events}"

    def __repr__(self) -> str:
        sizes = [f"{size:g}" for size in self.sizes.tolist()]
        shown = sizes if len(sizes) <= 12 else [*sizes[:6], "...", *sizes[-3:]]
        return f"{type(self).__name__}([{', '.join(shown)}], {self._options()})"

    def _repr_html_(self) -> str:
        table = pd.DataFrame(
            {self._size_name: self.sizes, "cumulative": self._cumulative},
            index=pd.RangeIndex(1, self._cumulative.size + 1, name="look"),
        )
        return card(type(self).__name__, self._options(), table.map("{:g}".format))


def null_share(p: float | None, z: float | None) -> float:
    if (p is None) == (z is None):
        raise InputError("Give either p, the exposed share under the null, or z = (1 - p) / p.")
    return check.probability("p", p) if z is None else 1 / (1 + check.positive("z", z))
