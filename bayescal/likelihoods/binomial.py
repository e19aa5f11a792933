"""Exposed cases among all cases, against a null share."""

import math

import numpy as np
from scipy.special import expit, logit, xlogy

from .._support.arrays import Bools, Floats, floats
from .._support.compiling import hot, kernel
from .count_llr import binomial_llrs
from .family import COMMON, Family, Triple, evaluate_rows, integrate_concave, marginal_rows

_OBSERVED, _TOTAL, _OFFSET, _PEAK = range(COMMON, COMMON + 4)


def _usable(observed: Floats, total: Floats, p: Floats) -> Bools:
    return np.isfinite(observed) & (total > 0) & np.isfinite(p)


def _pack(observed: Floats, total: Floats, p: Floats) -> Floats:
    others, offset = total - observed, logit(p)
    with np.errstate(divide="ignore"):
        mode = np.log(observed) - np.log(others) - offset
    centre = np.where(np.isfinite(mode), mode, _estimate(observed, total, offset))
    information = np.maximum(observed * others / total, 0.5)
    llr = binomial_llrs(floats(observed), floats(total), floats(p))
    peak = xlogy(observed, observed / total) + xlogy(others, others / total)
    step = 0.6 / np.sqrt(information + 2)
    return np.column_stack(
        [mode, centre, information**-0.5, step, llr, observed, total, offset, peak]
    )


def _estimate(observed: Floats, total: Floats, offset: Floats) -> Floats:
    """The log odds ratio, kept finite by half a case on each side."""
    return np.log((observed + 0.5) / (total - observed + 0.5)) - offset


@hot
def _log_l(row: Floats, beta: float) -> Triple:
    x, observed, total = row[_OFFSET] + beta, row[_OBSERVED], row[_TOTAL]
    odds = math.exp(-abs(x))
    minor = odds / (1 + odds)
    value = (observed - total if x > 0 else observed) * x - total * math.log(1 + odds)
    slope = observed - total + total * minor if x > 0 else observed - total * minor
    return value - row[_PEAK], slope, -total * minor * (1 - minor)


@kernel
def _integral(row: Floats, mu: float, sigma: float) -> Triple:
    return integrate_concave(_log_l, row, mu, sigma)


@kernel
def _evaluate(rows: Floats, beta: Floats) -> Floats:
    return evaluate_rows(_log_l, rows, beta)


@kernel
def _marginal(rows: Floats, mu: Floats, sigma: Floats, scales: Floats, shares: Floats) -> Floats:
    return marginal_rows(_integral, rows, mu, sigma, scales, shares)


def _replicate(rows: Floats, beta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    total, offset = np.ceil(rows[:, _TOTAL]), rows[:, _OFFSET]
    counts = rng.binomial(total.astype(np.int64), expit(offset + beta)).astype(float)
    return _estimate(rows[:, _OBSERVED], total, offset), _estimate(counts, total, offset)


BINOMIAL = Family(
    "binomial", ("observed", "total", "p"), (), _usable, _pack, _evaluate, _marginal, _replicate
)
