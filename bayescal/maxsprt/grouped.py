"""Poisson and binomial counts, examined at planned looks."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from .._support.arrays import Floats
from .._support.errors import warn
from ..likelihoods import Mixture
from ..likelihoods.counts import count_llr, count_llrs
from .count_law import count_law, first_signals
from .design import NO_THRESHOLDS, Case, Design, Exact, null_share
from .exact import ExactCounts, count_atoms, count_ceiling
from .maxima import Maxima
from .thinning import count_maxima

_MAX_TABLE_COUNTS = 2_000_000
ROUNDED = "Totals that are not whole numbers were rounded, look by look, on the cumulative scale."


def whole_totals(cumulative: Floats) -> Floats:
    """Round halves up, including those that summing left a hair short."""
    return np.floor(cumulative + 0.5 + 1e-9)


class GroupedDesign(Design):
    """A design whose cumulative count is sufficient for τ, which makes both engines fast."""

    _columns: ClassVar[tuple[str, ...]]
    """The table columns that give this design: the size, then the null share if it has one."""
    _p = 0.0

    @classmethod
    def _from_table(cls, cumulative: Floats, p: float, min_events: int) -> Self:
        # Not by way of increments: summing them again would move the LLR in its last digit.
        design = cls.__new__(cls)
        design._p = p
        design._set(cumulative, min_events)
        return design

    def _llr(self, counts: Floats) -> Floats:
        sizes = np.tile(self._cumulative, len(counts))
        llr = count_llrs(counts.ravel(), sizes, np.full(sizes.size, self._p))
        return llr.reshape(counts.shape) * (counts >= self.min_events)

    def _tested(self, fixed: Floats) -> tuple[Floats, Floats]:
        """Sizes and fixed thresholds, less the looks at which nothing can happen."""
        keep = self._cumulative > 0
        keep[: fixed.size] &= np.isfinite(fixed)
        return self._cumulative[keep], fixed[keep[: fixed.size]]

    def _exact(self, mixture: Mixture, fixed: Floats = NO_THRESHOLDS) -> Exact:
        sizes, fixed = self._tested(fixed)
        return ExactCounts(sizes, self._p, self.min_events, fixed, mixture)

    def _maxima(
        self, cases: Sequence[Case], paths: int, seed: int, fixed: Floats, alpha: float
    ) -> list[Maxima]:
        found = self._thinned(cases, paths, seed, fixed, alpha, 1)
        if found is not None:
            return found
        if len(cases) == 1:
            return super()._maxima(cases, paths, seed, fixed, alpha)
        return [self._maxima([case], paths, seed, fixed, alpha)[0] for case in cases]

    def _thinned(
        self, cases: Sequence[Case], paths: int, seed: int, fixed: Floats, alpha: float, reach: int
    ) -> list[Maxima] | None:
        """The fast kernel's result, or None if counts are too large for its tables."""
        (sizes, kept), p, total = self._tested(fixed), self._p, self.total
        tops = [reach * self._highest_needed(*case, alpha) for case in cases]
        if max(tops) * len(cases) > _MAX_TABLE_COUNTS:
            return None
        finals, beyond = np.zeros((len(cases), max(tops) + 1), dtype=np.int64), []
        for row, (mixture, _), top in zip(finals, cases, tops, strict=True):
            law = count_law(total, p, 0, top + 1, *count_atoms(sizes, p, mixture, top))
            drawn = np.random.default_rng(seed).multinomial(paths, law / law.sum())
            row[: top + 1] = drawn[:-1]
            beyond.append(drawn[-1])
        counted = count_maxima(sizes, p, self.min_events, kept, finals, seed)
        if counted is None:
            return None
        values, found = np.append(counted[0], np.inf), []
        for case, counts, top, rest in zip(cases, counted[1], tops, beyond, strict=True):
            # Paths that end above the top count are only known to have a large LLR.
            maxima = Maxima.of(values, np.append(counts, rest))
            spent = counts[np.isinf(counted[0])].sum() > alpha * paths
            if rest and not spent and maxima.threshold(alpha)[0] > count_llr(float(top), total, p):
                wider = self._thinned([case], paths, seed, fixed, alpha, 2 * reach)
                if wider is None:
                    return None
                maxima = wider[0]
            found.append(maxima)
        return found

    def _highest_needed(self, mixture: Mixture, llr: Floats, alpha: float) -> int:
        total, p, largest = self.total, self._p, np.full(1, llr.max(initial=0.0))
        observed = first_signals(self._cumulative[-1:].copy(), p, self.min_events, largest)[0]
        return max(
            count_ceiling(total, p, mixture.rough_quantile(alpha / 2)) + self.min_events,
            min(int(observed), count_ceiling(total, p, mixture.extent[1])),
        )


class PoissonDesign(GroupedDesign):
    """Events counted against an expected number, as with a historical comparator.

    Parameters
    ----------
    sizes : array_like
        The expected events that each look adds, under no effect and no bias.
    min_events : int
        The fewest cumulative events that may signal.
    """

    _columns = ("expected",)

    def __init__(self, sizes: ArrayLike, *, min_events: int = 1) -> None:
        super().__init__(sizes, min_events)

    def _sample_llr(self, tau: Floats, rng: np.random.Generator) -> Floats:
        counts = rng.poisson(np.exp(tau)[:, None] * self.sizes)
        return self._llr(counts.cumsum(1, dtype=float))


class BinomialDesign(GroupedDesign):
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

    _columns = ("total", "p")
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

    @property
    def _max_llr(self) -> float:
        return count_llr(self.total, self.total, self._p) if self.total >= self.min_events else 0.0

    def _sample_llr(self, tau: Floats, rng: np.random.Generator) -> Floats:
        counts = rng.binomial(self.sizes.astype(np.int64), expit(logit(self._p) + tau)[:, None])
        return self._llr(counts.cumsum(1, dtype=float))

    def _options(self) -> str:
        return f"p={self._p:g}, {super()._options()}"


TABLE_DESIGNS: tuple[type[GroupedDesign], ...] = (BinomialDesign, PoissonDesign)


def table_design(columns: Mapping) -> type[GroupedDesign] | None:
    """The kind of design that a table with these columns states, if any."""
    return next((d for d in TABLE_DESIGNS if all(name in columns for name in d._columns)), None)
