"""A distribution of the bias τ as plain numbers: weighted draws of (μ, σ)."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr, stdtrit

from .._arrays import Floats, floats, hot, kernel

_HERMITE_Z, _HERMITE_W = np.polynomial.hermite_e.hermegauss(12)
_HERMITE_W = _HERMITE_W / _HERMITE_W.sum()
_NEGLIGIBLE = 1e-17
_SUBCELLS = 4


@cache
def normal_scales(df: float) -> tuple[Floats, Floats]:
    """Scales and weights of the normal mixture that equals a standard Student-t.

    A Student-t is a normal whose precision is Gamma(df/2, df/2), so every integral in the
    package need only handle normals. The trapezoid rule in log precision is good to 1e-6.
    """
    if math.isinf(df):
        return np.ones(1), np.ones(1)
    half = df / 2
    log_precision = np.arange(12, -200, -1) / math.sqrt(1.2 * half + 1.6)
    log_weight = half * (log_precision - np.expm1(log_precision))
    keep = log_weight > -23
    weight = np.exp(log_weight[keep])
    return np.exp(-log_precision[keep] / 2), weight / weight.sum()


@dataclass(frozen=True, eq=False)
class Mixture:
    """τ = μ + σ·t, where (μ, σ) is one of the weighted draws and t is normal or Student-t."""

    mu: Floats
    sigma: Floats
    weight: Floats
    df: float = math.inf
    _atoms: dict[tuple[float, int, int], tuple[Floats, Floats]] = field(
        default_factory=dict, repr=False, init=False
    )

    @classmethod
    def of(
        cls, mu: ArrayLike, sigma: ArrayLike, weight: ArrayLike = 1.0, df: float = math.inf
    ) -> "Mixture":
        mus, sigmas, weights = (
            floats(x.ravel().copy()) for x in np.broadcast_arrays(mu, sigma, weight)
        )
        return cls(mus, sigmas, weights / weights.sum(), df)

    def shifted(self, effect: float) -> "Mixture":
        """The distribution of τ plus a true log effect."""
        return Mixture(self.mu + effect, self.sigma, self.weight, self.df)

    @cached_property
    def centre(self) -> float:
        return float(self.weight @ self.mu)

    @cached_property
    def spread(self) -> float:
        """The standard deviation if t is normal; otherwise a scale of the same kind."""
        return math.sqrt(self.weight @ (self.sigma**2 + (self.mu - self.centre) ** 2))

    @cached_property
    def extent(self) -> tuple[float, float]:
        """Limits beyond which τ has no weight to speak of."""
        reach = 9 * self.sigma * normal_scales(self.df)[0].max()
        return float((self.mu - reach).min()), float((self.mu + reach).max())

    def atoms(self, step: float, low: float, high: float) -> tuple[Floats, Floats]:
        """Points and weights with which Σ w·g(τ) is the mean of g(τ), to about 1e-7.

        ``g`` must be smooth over 1.5 steps and constant outside [low, high]. The number of
        points does not grow with the number of draws.
        """
        first, last = self.extent
        low, high = min(max(low, first), last), min(max(high, first), last)
        # Rounding lets designs of about the same size share one result.
        key = (2.0 ** math.floor(math.log2(step)), math.floor(2 * low), math.ceil(2 * high))
        if key not in self._atoms:
            start, stop = math.floor(key[1] / 2 / key[0]), math.ceil(key[2] / 2 / key[0])
            self._atoms[key] = _atoms(
                self.mu, self.sigma, self.weight, *normal_scales(self.df), key[0], start, stop
            )
        return self._atoms[key]

    def survival(self, tau: float) -> float:
        """P(τ > tau)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.nan_to_num(
                (self.mu - tau) / self.sigma, nan=-np.inf, posinf=np.inf, neginf=-np.inf
            )
        return float(self.weight @ (ndtr(z) if math.isinf(self.df) else stdtr(self.df, z)))

    def rough_quantile(self, upper_tail: float) -> float:
        """About the τ exceeded with that probability: a first guess for sizing tables."""
        return self.centre - self.spread * float(stdtrit(min(self.df, 1e6), upper_tail))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        pick = rng.choice(self.weight.size, size, p=self.weight) if self.weight.size > 1 else 0
        t = rng.standard_normal(size) if math.isinf(self.df) else rng.standard_t(self.df, size)
        return self.mu[pick] + self.sigma[pick] * t


NO_BIAS = Mixture.of(0.0, 0.0)


@kernel
def _atoms(
    mus: Floats,
    sigmas: Floats,
    weights: Floats,
    scales: Floats,
    shares: Floats,
    step: float,
    start: int,
    stop: int,
) -> tuple[Floats, Floats]:
    size = stop - start + 1
    lattice = np.zeros(size)
    cell = step / _SUBCELLS
    moments = np.zeros((size * _SUBCELLS, 4))
    for i in range(mus.size):
        for j in range(scales.size):
            weight, sigma = weights[i] * shares[j], sigmas[i] * scales[j]
            if weight < _NEGLIGIBLE:
                continue
            if sigma >= 1.25 * step:
                _add_wide(lattice, mus[i] / step - start, sigma / step, weight)
                continue
            # Too narrow for the lattice: keep four moments of what falls in each small cell.
            for n in range(_HERMITE_Z.size):
                position = (mus[i] + sigma * _HERMITE_Z[n]) / cell - start * _SUBCELLS
                position = min(max(position, 0.0), (size - 1.0) * _SUBCELLS)
                index, term = int(position), weight * _HERMITE_W[n]
                for power in range(4):
                    moments[index, power] += term
                    term *= position - index

    points, mass = np.empty(size * (1 + 2 * _SUBCELLS)), np.empty(size * (1 + 2 * _SUBCELLS))
    used = 0
    for index in range(size):
        if lattice[index] > 0:
            points[used], mass[used] = (start + index) * step, lattice[index]
            used += 1
    for index in range(moments.shape[0]):
        total = moments[index, 0]
        if total == 0:
            continue
        mean = moments[index, 1] / total
        variance = moments[index, 2] / total - mean * mean
        origin = start * _SUBCELLS + index + mean
        if variance < 1e-8:
            points[used], mass[used] = origin * cell, total
            used += 1
            continue
        # The two-point Gauss rule: it matches all four moments with positive weights.
        skew = (moments[index, 3] / total - 3 * mean * variance - mean**3) / (2 * variance)
        half = math.sqrt(skew * skew + variance)
        for side in (-1.0, 1.0):
            points[used] = (origin + skew + side * half) * cell
            mass[used] = total * (half - side * skew) / (2 * half)
            used += 1
    return points[:used].copy(), mass[:used].copy()


@hot
def _add_wide(lattice: Floats, mean: float, sd: float, weight: float) -> None:
    """Add a normal's trapezoid weights; what lies beyond the lattice goes to its ends."""
    last = lattice.size - 1
    reach = sd * math.sqrt(2 * math.log(weight / _NEGLIGIBLE))
    low, high = mean - reach, mean + reach
    if sd > 30:
        # Too many points to visit: sum each outer tail by the Euler-Maclaurin formula.
        for end, z in ((0, (mean + 0.5) / sd), (last, (last + 0.5 - mean) / sd)):
            if z < 9:
                correction = z * math.exp(-z * z / 2) / (24 * sd * sd * math.sqrt(2 * math.pi))
                lattice[end] += weight * max(math.erfc(z / math.sqrt(2)) / 2 - correction, 0.0)
        low, high = max(low, 0.0), min(high, float(last))
        if low > high:
            return
    first = math.ceil(low)
    z = (first - mean) / sd
    # A recurrence for the normal density: two multiplications a point instead of an exp.
    term = weight * math.exp(-z * z / 2) / (sd * math.sqrt(2 * math.pi))
    ratio, shrink = math.exp(-z / sd - 0.5 / (sd * sd)), math.exp(-1 / (sd * sd))
    below, above = 0.0, 0.0
    for index in range(first, math.floor(high) + 1):
        if index < 0:
            below += term
        elif index > last:
            above += term
        else:
            lattice[np.uint64(index)] += term
        term *= ratio
        ratio *= shrink
    lattice[0] += below
    lattice[last] += above
