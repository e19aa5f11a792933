"""A count that is known only to lie between two limits: L is the chance that it does.

That sum is tabulated once, with its slopes, and the profile's kernels do the rest.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import expit, gammaln, logit, softmax

from .._support import Floats
from .look_shares import LookShares
from .profile import PROFILE

KNOTS = 72
_BELOW, _ABOVE = 18.0, 8.0  # How far the knots reach, as log ratios.
_LEVEL = -1e-9

CENSORED = replace(
    PROFILE,
    name="censored",
    columns=("censored_point", "censored_log_likelihood"),
    optional_columns=("censored_gradient",),
)


def null_level(size: Floats, share: Floats | None) -> Floats:
    """The log mean count, or the log odds, under no effect."""
    with np.errstate(divide="ignore"):
        return np.log(size) if share is None else logit(share)


def increment_knots(low: Floats, high: Floats, size: Floats, share: Floats | None) -> Floats:
    """Points, log L and slopes, for independent counts that each have their own limits.

    The points have `null_level` added, so that they still hold if a user rescales the null.
    """
    k = low[:, None] + np.arange((high - low).max() + 1)
    weights = np.where(k <= high[:, None], _log_weights(k, size, share), -np.inf)
    return _knots(k, weights, size, share)


def cumulative_knots(low: Floats, high: Floats, size: Floats, share: Floats | None) -> Floats:
    """As `increment_knots`, over (3, outcome, look, knot), for limits on the count so far."""
    knots = np.full((3, *low.shape, KNOTS), np.nan)
    shares = None if share is None else LookShares.of(np.rint(size), share)
    for i, j in np.argwhere(np.isfinite(low) & (size > 0)).tolist():
        limits = int(low[i, j]), int(high[i, j])
        if shares is None:  # With the level added, a Poisson count's size makes no difference.
            found = _sum_knots(*limits, (1.0,), None)
        elif shares.varies[i, j] and shares.fixed[i, j]:
            cases, own = (tuple(x[i, : j + 1].tolist()) for x in (shares.cases, shares.own))
            found = _sum_knots(*limits, cases, own)
        else:
            found = _sum_knots(*limits, (size.item(i, j),), (shares.pooled.item(i, j),))
        knots[:, i, j, : found.shape[1]] = found
    return knots


@lru_cache(4096)
def _sum_knots(
    low: int, high: int, sizes: tuple[float, ...], shares: tuple[float, ...] | None
) -> Floats:
    size, share = np.array(sizes), None if shares is None else np.array(shares)
    k = np.arange(high + 1)
    total, *others = _log_weights(np.tile(k.astype(float), (size.size, 1)), size, share)
    for weights in others:  # A convolution, on the log scale.
        pairs = np.where(k[:, None] >= k, total[k[:, None] - k] + weights, -np.inf)
        total = np.logaddexp.reduce(pairs, axis=1)
    return _knots(k[None, low:].astype(float), total[None, low:], size, share)


def _log_weights(k: Floats, size: Floats, share: Floats | None) -> Floats:
    """Over (count, value): log P(k) - log P(0), under no effect."""
    weights = k * null_level(size, share)[:, None] - gammaln(k + 1)
    if share is None:
        return weights
    n = size[:, None]
    ways = gammaln(n + 1) - gammaln(np.maximum(n - k, 0) + 1)
    return np.where(k <= n, weights + ways, -np.inf)


def _knots(k: Floats, weights: Floats, size: Floats, share: Floats | None) -> Floats:
    """L(β) is P(no events) times, for each row of ``k``, the sum of its weights times exp(kβ)."""
    low, high = k[:, 0], np.where(np.isfinite(weights), k, 0).max(1)
    # L bends most sharply just under the upper limit, so the knots are densest there.
    count = np.maximum((low + high) / 2, high - np.sqrt(high)).sum() + 0.5
    unit = min((low.sum() + 1) ** -0.5, 2 * (high.max() + 1) ** -0.5)
    total = np.asarray(size.sum())
    level = null_level(total, None if share is None else np.asarray(size @ share / total))
    centre = np.log(count) if share is None else logit(count / (size.sum() + 1))
    first, last = np.arcsinh(np.array([-_BELOW, _ABOVE if share is None else _BELOW]) / unit)
    point = centre + unit * np.sinh(np.linspace(first, last, KNOTS))

    beta = (point - level)[:, None]
    natural = null_level(size, share) + beta
    terms = weights + k * beta[..., None]
    none = np.exp(natural) if share is None else size * np.logaddexp(0, natural)
    mean = np.exp(natural) if share is None else size * expit(natural)
    value = np.logaddexp.reduce(terms, axis=-1).sum(1) - none.sum(1)
    slope = (softmax(terms, axis=-1) * k).sum((1, 2)) - mean.sum(1)
    return _without_plateau(point, value, slope, falls=not low.any())


def _without_plateau(point: Floats, value: Floats, slope: Floats, falls: bool) -> Floats:
    """Where the chance is all but 1, rounding or a cubic's overshoot would pass for a peak."""
    kept = value < _LEVEL
    if kept.sum() < 2:  # Every possible count is within the limits; a flat profile is unusable.
        ends = point[[0, -1]]
        return np.array([ends, [_LEVEL, 2 * _LEVEL], np.full(2, _LEVEL / np.ptp(ends))])
    point, value, slope = point[kept], value[kept], slope[kept]
    if falls:
        slope[1:] = np.maximum(slope[1:], 3 * np.diff(value) / np.diff(point))
    return np.array([point, value, slope])
