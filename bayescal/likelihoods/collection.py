"""Many likelihoods, of any mix of families, behind one array-like interface."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._support import Bools, Floats, Ints, floats, stop_if_cancelled
from .any_event import ANY_EVENT
from .binomial import BINOMIAL
from .censored import CENSORED
from .conditional import CONDITIONAL
from .family import CENTRE, COMMON, LLR, MODE, STEP, WIDTH, Family
from .mixture import normal_scales
from .normal import NORMAL
from .poisson import POISSON
from .profile import PROFILE

# Where a cell has several, the first one gives its likelihood.
FAMILIES = (PROFILE, NORMAL, BINOMIAL, CONDITIONAL, POISSON, CENSORED)


@dataclass(frozen=True, eq=False)
class Part:
    """The likelihoods of one family, and their positions in the collection."""

    family: Family
    rows: Floats
    positions: Ints


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """A sequence of likelihoods for a log ratio β, stored family by family."""

    parts: tuple[Part, ...]

    @classmethod
    def from_columns(cls, columns: Mapping[str, Floats]) -> tuple["Likelihoods", Bools]:
        """The likelihoods of the usable cells, in order, and which cells those are."""
        taken = np.zeros(len(next(iter(columns.values()))), dtype=bool)
        found: list[tuple[Family, Floats, Ints]] = []
        for family in FAMILIES:
            if not all(name in columns for name in family.columns):
                continue
            names = [name for name in family.columns + family.optional_columns if name in columns]
            cells = np.flatnonzero(family.usable(*(columns[name] for name in names)) & ~taken)
            if not cells.size:
                continue
            found.append((family, family.pack(*(columns[name][cells] for name in names)), cells))
            taken[cells] = True
        position = np.cumsum(taken) - 1
        return cls(tuple(Part(f, floats(rows), position[at]) for f, rows, at in found)), taken

    def __len__(self) -> int:
        return sum(len(part.rows) for part in self.parts)

    def take(self, positions: ArrayLike) -> "Likelihoods":
        wanted = np.array(positions, dtype=np.int64, ndmin=1)
        if len(self.parts) == 1 and wanted.size:
            (only,) = self.parts
            return Likelihoods((Part(only.family, only.rows[wanted], np.arange(wanted.size)),))
        parts = []
        for part in self.parts:
            row = np.minimum(np.searchsorted(part.positions, wanted), len(part.rows) - 1)
            here = np.flatnonzero(part.positions[row] == wanted)
            if here.size:
                parts.append(Part(part.family, part.rows[row[here]], here))
        return Likelihoods(tuple(parts))

    @cached_property
    def distinct(self) -> tuple["Likelihoods", Ints]:
        """The different likelihoods, and where among them each one is."""
        if len(self) < 2:
            return Likelihoods(self.parts), np.arange(len(self))
        first = np.empty(len(self), dtype=np.int64)
        for part in self.parts:
            whole_rows = part.rows.view(f"V{part.rows[0].nbytes}").ravel()
            _, index, inverse = np.unique(whole_rows, return_index=True, return_inverse=True)
            first[part.positions] = part.positions[index[inverse]]
        kept, inverse = np.unique(first, return_inverse=True)
        return self.take(kept), inverse

    def without(self, position: int) -> "Likelihoods":
        return self.take(np.delete(np.arange(len(self)), position))

    def _gather(self, compute: Callable[[Part], Floats], shape: tuple[int, ...]) -> Floats:
        """Join per-family results, whose second-to-last axis runs over likelihoods."""
        stop_if_cancelled()  # Every fit and every calibration comes by here.
        if len(self.parts) == 1:
            return compute(self.parts[0])
        out = np.empty(shape)
        for part in self.parts:
            out[..., part.positions, :] = compute(part)
        return out

    @cached_property
    def _common(self) -> Floats:
        return self._gather(lambda part: part.rows[:, :COMMON], (len(self), COMMON))

    @property
    def mode(self) -> Floats:
        return self._common[:, MODE]

    @property
    def centre(self) -> Floats:
        return self._common[:, CENTRE]

    @property
    def width(self) -> Floats:
        return self._common[:, WIDTH]

    @property
    def step(self) -> Floats:
        return self._common[:, STEP]

    @property
    def llr(self) -> Floats:
        return self._common[:, LLR]

    @property
    def family_names(self) -> np.ndarray:
        names = np.empty(len(self), dtype=object)
        for part in self.parts:
            names[part.positions] = part.family.name
        return names

    def log_likelihood(self, beta: ArrayLike) -> Floats:
        """log L over (likelihood, point), at shared points or at a line of points for each."""
        points = floats(np.atleast_2d(beta))
        return self._gather(
            lambda part: part.family.evaluate(
                part.rows, points[part.positions] if len(points) > 1 else points
            ),
            (len(self), points.shape[1]),
        )

    def signed_root(self, beta: ArrayLike) -> Floats:
        """The signed root of the likelihood ratio statistic: a z-score against each β."""
        size = np.sqrt(np.maximum(-2 * self.log_likelihood(beta), 0))
        return np.copysign(size, self.mode[:, None] - np.atleast_2d(beta))

    def marginal(self, mu: ArrayLike, sigma: ArrayLike, df: float = math.inf) -> Floats:
        """Log marginal likelihood and its derivatives in μ and σ, over (3, likelihood, point)."""
        mus, sigmas = (floats(x.reshape(1, -1).copy()) for x in np.broadcast_arrays(mu, sigma))
        # Small counts against one expected number repeat a great deal.
        some, inverse = self.distinct if mus.size > 8 else (self, slice(None))
        return some._gather(
            lambda part: part.family.marginal(part.rows, mus, sigmas, *normal_scales(df)),
            (3, len(some), mus.size),
        )[:, inverse]

    def marginal_each(self, mu: Floats, sigma: Floats) -> Floats:
        """As `marginal`, when each has normal biases of its own, along the first axis."""

        def compute(part: Part) -> Floats:
            mus, sigmas = (floats(x.reshape(len(self), -1)[part.positions]) for x in (mu, sigma))
            return part.family.marginal(part.rows, mus, sigmas, *normal_scales(math.inf))

        return self._gather(compute, (3, len(self), mu[0].size)).reshape(3, *mu.shape)

    def replicate(self, beta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Observed log ratio estimates, and new ones drawn at β over (draw, likelihood)."""
        observed, replicated = np.empty(len(self)), np.empty(beta.shape)
        for part in self.parts:
            at = part.positions
            observed[at], replicated[:, at] = part.family.replicate(part.rows, beta[:, at], rng)
        return observed, replicated


@dataclass(frozen=True, eq=False)
class ZeroTruncated(Likelihoods):
    """Likelihoods of outcomes that are listed only once they have had an event.

    Each marginal likelihood is divided by the marginal chance of at least one event.
    """

    any_event: Likelihoods

    @classmethod
    def of(cls, likelihoods: Likelihoods, cases: Floats, log_odds: Floats) -> "ZeroTruncated":
        """The arrays are over (likelihood, stratum), padded with NaN."""
        part = Part(ANY_EVENT, floats(ANY_EVENT.pack(cases, log_odds)), np.arange(len(cases)))
        return cls(likelihoods.parts, Likelihoods((part,)))

    def take(self, positions: ArrayLike) -> "ZeroTruncated":
        return ZeroTruncated(super().take(positions).parts, self.any_event.take(positions))

    def marginal(self, mu: ArrayLike, sigma: ArrayLike, df: float = math.inf) -> Floats:
        return super().marginal(mu, sigma, df) - self.any_event.marginal(mu, sigma, df)
