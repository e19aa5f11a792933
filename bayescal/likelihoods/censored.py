"""A count that is known only to lie between two limits: L is the chance that it does.

That sum is tabulated once, with its slopes, and the profile's kernels do the rest.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, gammaln, logit, softmax

from .._support.arrays import Floats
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
    """The log mean count, or the log odds, under no effect.

    Knots are kept with this added, so that they still hold if a user rescales the null.
    """
    with np.errstate(divide="ignore"):
        return np.log(size) if share is None else logit(share)


def knots(low: Floats, high: Floats, size: Floats, share: Floats | None) -> Floats:
    """Points (plus `null_level`), log L and slopes, for independent counts with one effect."""
    count = (low.sum() + high.sum()) / 2 + 0.5
    if share is None:
        level, centre = null_level(size.sum(), None), np.log(count)
    else:
        level = null_level(size, size @ share / size.sum())
        centre = logit(min(count, size.sum() + 0.5) / (size.sum() + 1))
    unit = (low.sum() + 1) ** -0.5
    first, last = np.arcsinh(np.array([-_BELOW, _ABOVE if share is None else _BELOW]) / unit)
    point = centre + unit * np.sinh(np.linspace(first, last, KNOTS))
    value, slope = _log_chance(low, high, size, share, point - level)
    # Where the chance is 1 to within rounding error, that error would pass for a peak.
    return np.array([point, value, slope])[:, value < _LEVEL]


def _log_chance(
    low: Floats, high: Floats, size: Floats, share: Floats | None, beta: Floats
) -> tuple[Floats, Floats]:
    """Over β, from arrays over (β, count, value that it may have)."""
    k = low[:, None] + np.arange((high - low).max() + 1)
    possible = k <= high[:, None]
    natural = (null_level(size, share) + beta[:, None])[..., None]
    if share is None:
        mean = np.exp(natural)
        terms = k * natural - mean - gammaln(k + 1)
    else:
        n = size[:, None]
        mean, possible = n * expit(natural), possible & (k <= n)
        ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(np.maximum(n - k, 0) + 1)
        terms = k * natural - n * np.logaddexp(0, natural) + ways
    terms = np.where(possible, terms, -np.inf)
    slope = (softmax(terms, axis=-1) * (k - mean)).sum((1, 2))
    return np.logaddexp.reduce(terms, axis=-1).sum(1), slope
