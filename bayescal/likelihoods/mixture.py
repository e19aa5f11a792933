"""A distribution of the bias τ as a mixture of normals, and quadrature rules for its means.

A posterior has thousands of weighted draws of (μ, σ). The kernels here reduce them to a few
normals, and those to weighted points in τ, so that later work does not grow with the draws.
"""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr, stdtrit

from .._support import Floats, floats, hot, kernel
from .conditional import rate_error

_HERMITE_Z, _HERMITE_W = np.polynomial.hermite_e.hermegauss(12)
_HERMITE_W = _HERMITE_W / _HERMITE_W.sum()
_NEGLIGIBLE = 1e-17
_SUBCELLS = 4
_LEVELS = 64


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


@hot
def _summarise(
    mu: Floats, sigma: Floats, weight: Floats, scales: Floats
) -> tuple[float, float, float, float]:
    centre, variance, low, high, reach = 0.0, 0.0, np.inf, -np.inf, 9 * scales.max()
    for i in range(mu.size):
        centre += weight[i] * mu[i]
    for i in range(mu.size):
        variance += weight[i] * (sigma[i] ** 2 + (mu[i] - centre) ** 2)
        low, high = min(low, mu[i] - reach * sigma[i]), max(high, mu[i] + reach * sigma[i])
    return centre, math.sqrt(variance), low, high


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
    _with_rate_error: dict[float, "Mixture"] = field(default_factory=dict, repr=False, init=False)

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

    def scaled(self, factor: float) -> "Mixture":
        """The distribution of a multiple of τ."""
        return Mixture(self.mu * factor, self.sigma * abs(factor), self.weight, self.df)

    def with_rate_error(self, historical_events: float) -> "Mixture":
        """The distribution of τ plus the log error of a rate that rests on so many events."""
        if math.isinf(historical_events):
            return self
        if historical_events not in self._with_rate_error:
            shifts, blur, shares = rate_error(historical_events)
            mu, sigma, weight = self.normals.T[..., None]
            both = Mixture.of(mu + shifts, np.hypot(sigma, blur), weight * shares)
            self._with_rate_error.setdefault(historical_events, Mixture.of(*both.normals.T))
        return self._with_rate_error[historical_events]

    @property
    def centre(self) -> float:
        return self._summary[0]

    @property
    def spread(self) -> float:
        """The standard deviation if t is normal; otherwise a scale of the same kind."""
        return self._summary[1]

    @property
    def extent(self) -> tuple[float, float]:
        """Limits beyond which τ has no weight to speak of."""
        return self._summary[2:]

    @cached_property
    def _summary(self) -> tuple[float, float, float, float]:
        return _summarise(self.mu, self.sigma, self.weight, normal_scales(self.df)[0])

    @cached_property
    def normals(self) -> Floats:
        """The same distribution from few normals: rows of (mean, sd, weight)."""
        return _condense(self.mu, self.sigma, self.weight, *normal_scales(self.df))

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
            self._atoms[key] = _discretise(self.normals, key[0], start, stop)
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

    def upper_limit(self, chance: float) -> float:
        """A τ that is exceeded with less than this chance, unless that takes an absurd one."""
        tau = start = self.rough_quantile(chance)
        while self.survival(tau) > chance and tau < start + 10:
            tau += self.spread / 4 + 0.01
        return tau

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        pick = rng.choice(self.weight.size, size, p=self.weight) if self.weight.size > 1 else 0
        t = rng.standard_normal(size) if math.isinf(self.df) else rng.standard_t(self.df, size)
        return self.mu[pick] + self.sigma[pick] * t


NO_BIAS = Mixture.of(0.0, 0.0)


@kernel
def _condense(
    mus: Floats, sigmas: Floats, weights: Floats, scales: Floats, shares: Floats
) -> Floats:
    """The same distribution, to 1e-8, from far fewer normals: rows of (mean, sd, weight).

    A normal is a narrower normal, blurred. So all those with an sd between two powers of 2 can
    be written as copies of one normal, centred on the points of one coarse lattice.
    """
    normals, levels = (
        np.empty((mus.size * scales.size, 3)),
        np.empty(mus.size * scales.size, np.int64),
    )
    low, high, members = np.full(_LEVELS, np.inf), np.full(_LEVELS, -np.inf), np.zeros(_LEVELS)
    count = 0
    for i in range(mus.size):
        for j in range(scales.size):
            sd, weight = sigmas[i] * scales[j], weights[i] * shares[j]
            if weight > _NEGLIGIBLE:
                level = math.frexp(sd)[1] + _LEVELS // 2
                level = level if sd > 0 and 0 < level < _LEVELS else 0
                normals[count, 0], normals[count, 1], normals[count, 2] = mus[i], sd, weight
                low[level], high[level] = (
                    min(low[level], mus[i] - 9 * sd),
                    max(high[level], mus[i] + 9 * sd),
                )
                levels[count] = level
                members[level] += 1
                count += 1

    base, first = np.empty(_LEVELS), np.zeros(_LEVELS + 1, np.int64)
    for level in range(_LEVELS):
        base[level] = 0.35 * 2.0 ** (level - _LEVELS // 2)
        points = (high[level] - low[level]) / (0.7 * base[level]) + 2
        first[level + 1] = first[level] + (
            int(points) if level and 0 < points < members[level] else 0
        )
    lattices, kept = np.zeros(first[-1]), 0
    for n in range(count):
        mean, sd, weight, level = normals[n, 0], normals[n, 1], normals[n, 2], levels[n]
        if first[level + 1] == first[level]:
            normals[kept, 0], normals[kept, 1], normals[kept, 2] = mean, sd, weight
            kept += 1
            continue
        step, blur = 0.7 * base[level], math.sqrt(sd * sd - base[level] ** 2)
        _add_wide(
            lattices[first[level] : first[level + 1]],
            (mean - low[level]) / step,
            blur / step,
            weight,
        )
    for level in range(_LEVELS):
        for n in range(first[level], first[level + 1]):
            if lattices[n] > _NEGLIGIBLE:
                normals[kept, 0] = low[level] + 0.7 * base[level] * (n - first[level])
                normals[kept, 1], normals[kept, 2] = base[level], lattices[n]
                kept += 1
    return normals[:kept].copy()


@kernel
def _discretise(normals: Floats, step: float, start: int, stop: int) -> tuple[Floats, Floats]:
    """Points and weights between start·step and stop·step; see `Mixture.atoms`."""
    size = stop - start + 1
    lattice = np.zeros(size)
    cell = step / _SUBCELLS
    moments = np.zeros((size * _SUBCELLS, 4))
    for i in range(normals.shape[0]):
        mu, sigma, weight = normals[i, 0], normals[i, 1], normals[i, 2]
        if sigma >= 1.25 * step:
            _add_wide(lattice, mu / step - start, sigma / step, weight)
            continue
        # Too narrow for the lattice: keep four moments of what falls in each small cell.
        for n in range(_HERMITE_Z.size):
            position = (mu + sigma * _HERMITE_Z[n]) / cell - start * _SUBCELLS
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
