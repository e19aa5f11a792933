"""Intervals for a report: of the calibrated ratio, and of the excess cases.

The first is `calibrate`'s, except for a count at the end of its range. The signed root is poor
there: with no cases it would rule out a mean of 1.92, which gives none 15% of the time. Such a
count takes its mid-p instead, half the chance of that count, and so a limit of 3.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._support import Bools, Floats
from ..calibration import calibrated_interval, interval_targets, invert, with_atoms
from ..likelihoods import Likelihoods, Mixture

_LOG2_DRAWS = 13
_GRID = np.sinh(np.linspace(-4, 4, 321))
"""In standard errors, closest where most of the weight is."""
_FURTHEST = 12.0
_STEP = 1e-3


def mid_p(counts: Likelihoods, log_ratio: Floats) -> Floats:
    """Upper tails of counts that are 0, or all the cases. Their likelihood is their chance."""
    half = np.exp(counts.log_likelihood(log_ratio)) / 2
    return np.where(counts.mode[:, None] < 0, 1 - half, half)


def scores(count: Likelihoods, log_ratio: Floats) -> Floats:
    """The upper tail of one count at these log ratios, as z-scores that rise with them."""
    if np.isinf(count.mode[0]):
        return special.ndtri(mid_p(count, log_ratio)[0].clip(1e-15, 1 - 1e-15))
    return -count.signed_root(log_ratio)[0]


def intervals_of(
    likelihoods: Likelihoods, counted: Bools, mixture: Mixture, level: float
) -> Floats:
    """Over (likelihood, 3): the estimate and its limits, as log ratios."""
    found = calibrated_interval(likelihoods, mixture, level)
    if not (ends := np.flatnonzero(counted & np.isinf(likelihoods.mode))).size:
        return found
    for which, some, points, weights in with_atoms(likelihoods.take(ends), mixture):

        def p_at(
            effect: Floats, some: Likelihoods = some, at: Floats = points, w: Floats = weights
        ) -> Floats:
            tails = mid_p(some, (effect[..., None] + at).reshape(len(some), -1))
            return tails.reshape(*effect.shape, -1) @ w

        found[ends[which]] = invert(p_at, some.centre - mixture.centre, interval_targets(level))
    return found


@cache
def _normals() -> Floats:
    """Even draws of three standard normals, the same every time."""
    points = qmc.Sobol(3, scramble=False).random_base2(_LOG2_DRAWS)
    return special.ndtri(points + 0.5**_LOG2_DRAWS / 2).T.copy()


@lru_cache(maxsize=4)
def _bias_draws(mixture: Mixture) -> Floats:
    mean, sd, weight = mixture.normals.T
    at = mixture.centre + max(mixture.spread, 1e-9) * _GRID
    below = special.ndtr((at[:, None] - mean) / np.maximum(sd, 1e-12)) @ weight
    return np.interp(_normals()[1], special.ndtri(below.clip(1e-15, 1 - 1e-15)), at)


def excess_cases(
    likelihood: Likelihoods, observed: float, total: float, mixture: Mixture, level: float
) -> Floats:
    """The cases after exposure less those that would have occurred anyway, with limits.

    With b the raw log ratio and τ the bias, the mean exposed count is m(b), of which
    m(b)·exp(τ − b) would have occurred anyway. The limits are quantiles of the difference, with b
    drawn from the confidence distribution that the calibrated interval uses, so both exclude no
    effect together.

    ``total`` is the number of cases that a binomial likelihood takes as fixed, or infinite.
    """
    at = likelihood.centre[0] + np.unique((likelihood.width[0] * _GRID).clip(-_FURTHEST, _FURTHEST))
    below, above = likelihood.log_likelihood(np.r_[at - _STEP, at + _STEP])[0].reshape(2, -1)
    # The slope of a count's log likelihood is the count less its mean.
    log_mean = np.log(np.maximum(observed - (above - below) / (2 * _STEP), 1e-300))
    roots, (chance, _, size) = scores(likelihood, at), _normals()
    raw = np.interp(chance, roots, at)
    mean = np.exp(np.interp(raw, at, log_mean))
    if np.isfinite(total):
        # The total is a Poisson count too, and independent of how it splits (Wilson and Hilferty).
        shape = total + 1 / 3
        mean *= np.maximum(1 - 1 / (9 * shape) + size / (3 * shape**0.5), 0) ** 3 * shape / total
    return np.quantile(-mean * np.expm1(_bias_draws(mixture) - raw), interval_targets(level))
