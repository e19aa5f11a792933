"""One-sided p-values: p(τ) from the signed root, averaged over the bias."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special, stats

from .._support import Floats, Ints
from ..likelihoods import Likelihoods, Mixture, normal_scales

_REACH = 40.0  # On the log ratio scale, nothing changes further out than this.
_FAR_TAIL = 1e-13


def uncalibrated_p(likelihoods: Likelihoods) -> Floats:
    return special.ndtr(-likelihoods.signed_root([0.0])[:, 0])


def two_sided(p: Floats, lowest: Floats | None = None) -> Floats:
    """Twice the smaller tail.

    For a censored count, ``p`` is the p-value at its least and ``lowest`` that at its most.
    """
    return np.minimum(2 * np.minimum(p, 1 - (p if lowest is None else lowest)), 1)


def with_atoms(
    likelihoods: Likelihoods, mixture: Mixture
) -> Iterator[tuple[Ints, Likelihoods, Floats, Floats]]:
    """Likelihoods of similar precision, each set with points and weights that resolve it."""
    # Beside a far wider bias a likelihood is just a step, whose place alone matters.
    level = np.floor(np.log2(np.maximum(likelihoods.step, mixture.spread / 5000)))
    for power in set(level.tolist()):
        which = np.flatnonzero(level == power)
        atoms = mixture.atoms(2.0**power, mixture.centre - _REACH, mixture.centre + _REACH)
        yield which, likelihoods.take(which), *atoms


def calibrated_p(likelihoods: Likelihoods, mixture: Mixture) -> Floats:
    """The one-sided p-value averaged over the bias, to about 1e-15 in absolute terms.

    See `calibrated_log_p` for smaller values.
    """
    likelihoods, inverse = likelihoods.distinct
    p = np.empty(len(likelihoods))
    for which, some, points, weights in with_atoms(likelihoods, mixture):
        p[which] = special.ndtr(-some.signed_root(points)) @ weights
    return np.minimum(p, 1.0)[inverse]


def calibrated_log_p(likelihoods: Likelihoods, mixture: Mixture) -> Floats:
    """The log of `calibrated_p`, which stays accurate far into the tail."""
    p = calibrated_p(likelihoods, mixture)
    log_p = np.log(np.maximum(p, _FAR_TAIL))
    for i in np.flatnonzero(p < _FAR_TAIL):
        log_p[i] = _far_tail(likelihoods.take(i), mixture)
    return log_p


def _far_tail(likelihood: Likelihoods, mixture: Mixture) -> float:
    """log p from the likeliest way in which bias and chance together explain the data.

    This is exact for a normal estimate, and otherwise right to first order in log p.
    """
    scales, shares = normal_scales(mixture.df)
    sigma = np.outer(mixture.sigma, scales).ravel()
    mu, weight = np.repeat(mixture.mu, scales.size), np.outer(mixture.weight, shares).ravel()

    def cost(z: Floats) -> Floats:
        return np.maximum(likelihood.signed_root(mu + sigma * z)[0], 0) ** 2 + z * z

    low = np.zeros(mu.size)
    to_mode = np.maximum(likelihood.mode[0] - mu, 0) / np.maximum(sigma, 1e-100)
    high = np.minimum(np.sqrt(cost(low)), to_mode)
    for _ in range(45):
        third = (high - low) / 3
        falls = cost(low + third) > cost(high - third)
        low, high = np.where(falls, low + third, low), np.where(falls, high, high - third)
    return special.logsumexp(
        special.log_ndtr(-np.sqrt(np.minimum(cost(low), cost(high)))), b=weight
    )


def p_given(likelihoods: Likelihoods, mu: Floats, sigma: Floats, df: float = math.inf) -> Floats:
    """p under each single (μ, σ), which are over (likelihood, draw) like the result."""
    step = np.clip(likelihoods.step.min() / (2 * sigma.max() + 1e-300), 0.003, 0.15)
    half = np.arange(step / 2, 2.8 if math.isinf(df) else 9, step)
    x = np.r_[-half, half]
    weights = np.cosh(x) * stats.t.pdf(np.sinh(x), df)
    tau = mu[..., None] + sigma[..., None] * np.sinh(x)
    roots = likelihoods.signed_root(tau.reshape(len(tau), -1)).reshape(tau.shape)
    return special.ndtr(-roots) @ weights / weights.sum()


def invert(p_at: Callable[[Floats], Floats], centre: Floats, targets: Floats) -> Floats:
    """The effects, over (likelihood, target), at which a p that rises with them meets a target.

    They are infinite where it never does, as below a count of zero.
    """
    start = np.repeat(centre[:, None], targets.size, axis=1)
    low, high = start - _REACH, start + _REACH
    never_below, never_above = p_at(low) >= targets - 1e-7, p_at(high) <= targets + 1e-7
    for _ in range(32):
        middle = (low + high) / 2
        below = p_at(middle) < targets
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.select([never_below, never_above], [-np.inf, np.inf], (low + high) / 2)


def interval_targets(level: float) -> Floats:
    """The p-values at the estimate and at an interval's lower and upper limits."""
    return np.array([0.5, (1 - level) / 2, (1 + level) / 2])


def calibrated_interval(likelihoods: Likelihoods, mixture: Mixture, level: float) -> Floats:
    """Estimate, lower and upper limit: the effects that the calibrated test does not reject."""
    out = np.empty((len(likelihoods), 3))
    for which, some, points, weights in with_atoms(likelihoods, mixture):

        def p_at(
            effect: Floats, some: Likelihoods = some, at: Floats = points, w: Floats = weights
        ) -> Floats:
            roots = some.signed_root((effect[..., None] + at).reshape(len(some), -1))
            return special.ndtr(-roots).reshape(*effect.shape, -1) @ w

        out[which] = invert(p_at, some.centre - mixture.centre, interval_targets(level))
    return out
