"""A distribution of the bias τ as plain numbers: weighted draws of (μ, σ)."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtr, stdtrit

from .._support import Floats, floats, hot
from .conditional import rate_error
from .lattice import condense, discretise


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
        return condense(self.mu, self.sigma, self.weight, *normal_scales(self.df))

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
            self._atoms[key] = discretise(self.normals, key[0], start, stop)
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
