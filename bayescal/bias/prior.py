"""`Prior`: the description of the bias model, apart from any code that fits it."""

import json
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from .._support import Floats, InputError, check
from ..likelihoods import Likelihoods

MIN_CONTROLS = 5
"""The fewest usable controls that a bias is fitted to, by default."""
PRIOR_DF = 3
REFERENCE = "reference"
REFERENCE_LIMIT = 6.0
"""The largest σ that the reference prior allows, which makes it proper."""
# Each is a SciPy distribution, its shape arguments, and whether it is folded at zero.
_MU = {
    "normal": (stats.norm, (), False),
    "student_t": (stats.t, (PRIOR_DF,), False),
    "cauchy": (stats.cauchy, (), False),
}
_SIGMA = {
    "half_normal": (stats.norm, (), True),
    "half_student_t": (stats.t, (PRIOR_DF,), True),
    "half_cauchy": (stats.cauchy, (), True),
    "exponential": (stats.expon, (), False),
    "log_normal": (stats.lognorm, (1,), False),
}


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The bias model: τ ~ bias_family(μ, σ), with independent priors on μ and σ.

    Parameters
    ----------
    mu_location, mu_scale : float
        Centre and scale of the prior on μ, on the log ratio scale.
    mu_distribution : {"normal", "student_t", "cauchy"}
        The Student-t has 3 degrees of freedom.
    sigma_scale : float
        Scale of the prior on σ: the mean of an exponential, the median of a log-normal.
    sigma_distribution : str
        "half_normal", "half_student_t" (3 degrees of freedom), "half_cauchy", "exponential",
        "log_normal" (log σ has standard deviation 1) or "reference". That one has no scale to
        choose, and keeps near alpha with few controls and a wide bias: p(σ) ∝ σ / (σ² + s²) up to
        σ = 6, with s the controls' median standard error.
    bias_family : {"normal", "student_t"}
        The distribution of τ across outcomes. A Student-t allows for outlying controls;
        σ is then its scale, not its standard deviation.
    df : float, optional
        Degrees of freedom of a Student-t bias: 4 unless given, and at least 2.
    """

    mu_location: float = 0.0
    mu_scale: float = 2.0
    mu_distribution: str = "normal"
    sigma_scale: float = 0.5
    sigma_distribution: str = "half_normal"
    bias_family: str = "normal"
    df: float | None = None

    def __post_init__(self) -> None:
        check.choice("mu_distribution", self.mu_distribution, _MU)
        check.choice("sigma_distribution", self.sigma_distribution, (*_SIGMA, REFERENCE))
        check.choice("bias_family", self.bias_family, ("normal", "student_t"))
        cleaned = {
            "mu_location": check.number("mu_location", self.mu_location),
            "mu_scale": check.positive("mu_scale", self.mu_scale),
            "sigma_scale": check.positive("sigma_scale", self.sigma_scale),
        }
        if self.bias_family == "student_t":
            cleaned["df"] = check.number("df", 4 if self.df is None else self.df, minimum=2)
        elif self.df is not None:
            raise InputError('df applies only with bias_family="student_t".')
        for name, value in cleaned.items():
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        scale = "" if self.sigma_distribution == REFERENCE else f"({self.sigma_scale:g})"
        return (
            f"{describe_family(self)}, "
            f"mu ~ {self.mu_distribution}({self.mu_location:g}, {self.mu_scale:g}), "
            f"sigma ~ {self.sigma_distribution}{scale}"
        )


def describe_family(prior: Prior) -> str:
    df = "" if prior.df is None else f"{prior.df:g}, "
    return f"tau ~ {prior.bias_family}({df}mu, sigma)"


def tail_df(prior: Prior) -> float:
    """Degrees of freedom of τ; a normal has infinitely many."""
    return math.inf if prior.df is None else prior.df


def with_tails(df: float | None) -> Prior:
    """A normal bias, or a Student-t with finite ``df``."""
    return Prior() if df in (None, math.inf) else Prior(bias_family="student_t", df=df)


def family_only(prior: Prior) -> Prior:
    """The part of a model that maximum likelihood uses."""
    return Prior(bias_family=prior.bias_family, df=prior.df)


def scaled_to(prior: Prior, controls: Likelihoods) -> Prior:
    """The reference prior gets its s from the controls, as ``sigma_scale``.

    A mean precision would follow one very precise control, which alone says nothing of σ.
    """
    if prior.sigma_distribution != REFERENCE:
        return prior
    return replace(prior, sigma_scale=float(np.median(controls.width)))


def largest_sigma(prior: Prior) -> float:
    return REFERENCE_LIMIT if prior.sigma_distribution == REFERENCE else math.inf


def reference_quantile(share: Floats, scale: Floats | float) -> Floats:
    """The σ below which the reference prior has this share: log(1 + σ²/s²) is uniform."""
    return scale * np.sqrt(np.expm1(share * np.log1p((REFERENCE_LIMIT / scale) ** 2)))


def log_prior_mu(prior: Prior, mu: Floats) -> Floats:
    return _log_density(_MU[prior.mu_distribution], mu - prior.mu_location, prior.mu_scale)


def log_prior_sigma(prior: Prior, sigma: Floats) -> Floats:
    """The log density of σ. It holds only up to `largest_sigma`, which callers keep within."""
    if prior.sigma_distribution == REFERENCE:
        total = math.log1p((REFERENCE_LIMIT / prior.sigma_scale) ** 2) / 2
        return np.log(sigma / (sigma**2 + prior.sigma_scale**2) / total)
    return _log_density(_SIGMA[prior.sigma_distribution], sigma, prior.sigma_scale)


def _log_density(entry: tuple[Any, tuple[int, ...], bool], x: Floats, scale: float) -> Floats:
    distribution, shape, folded = entry
    return distribution.logpdf(x, *shape, scale=scale) + folded * math.log(2)


def sample_prior(
    prior: Prior, size: tuple[int, ...], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    def standard(entry: tuple[Any, tuple[int, ...], bool]) -> Floats:
        return entry[0].rvs(*entry[1], size=size, random_state=rng)

    mu = prior.mu_location + prior.mu_scale * standard(_MU[prior.mu_distribution])
    if prior.sigma_distribution == REFERENCE:
        return mu, reference_quantile(rng.random(size), prior.sigma_scale)
    return mu, prior.sigma_scale * np.abs(standard(_SIGMA[prior.sigma_distribution]))


@lru_cache(64)  # Every result records one, and a threshold takes under a millisecond.
def to_json(prior: Prior) -> str:
    return json.dumps(vars(prior))


def from_json(text: str) -> Prior:
    return Prior(**json.loads(text))
