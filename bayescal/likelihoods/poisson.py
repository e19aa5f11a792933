"""An observed count against an expected one."""

import math

import numpy as np
from scipy.special import xlogy

from .._support import Bools, Floats, floats, hot, kernel
from .count_llr import poisson_llrs
from .family import (
    CENTRE,
    COMMON,
    LAST_DROP,
    MOST_STEPS,
    Family,
    Triple,
    evaluate_rows,
    exp_of_drop,
    find_peak,
    integrate_concave,
    marginal_rows,
)
from .poisson_lanes import integrate_lanes

_OBSERVED, _EXPECTED, _PEAK = range(COMMON, COMMON + 3)


def _usable(observed: Floats, expected: Floats) -> Bools:
    return np.isfinite(observed) & (expected > 0)


def _pack(observed: Floats, expected: Floats) -> Floats:
    events = np.maximum(observed, 1)
    centre = np.log(events / expected)
    mode = np.where(observed > 0, centre, -np.inf)
    llr = poisson_llrs(floats(observed), floats(expected))
    peak = xlogy(observed, observed / expected) - observed
    step = 0.6 / np.sqrt(observed + 2)
    return np.column_stack([mode, centre, events**-0.5, step, llr, observed, expected, peak])


@hot
def _log_l(row: Floats, beta: float) -> Triple:
    mean = row[_EXPECTED] * math.exp(min(beta, 300.0))
    return row[_OBSERVED] * min(beta, 300.0) - mean - row[_PEAK], row[_OBSERVED] - mean, -mean


@kernel
def _integral(row: Floats, mu: float, sigma: float) -> Triple:
    """As `integrate_concave`, but the mean goes from one point to the next by a constant ratio."""
    z, peak, step = find_peak(_log_l, row, mu, sigma)
    beta, observed = mu + sigma * z, row[_OBSERVED]
    if not (sigma < 50 and abs(beta) < 200):  # That ratio, or the mean, could overflow.
        return integrate_concave(_log_l, row, mu, sigma)
    mean, ratio, offset = row[_EXPECTED] * math.exp(beta), math.exp(sigma * step), row[_PEAK] + peak
    total, d_mu, d_sigma = 0.0, 0.0, 0.0
    sides = (z, mean, step, ratio), (z - step, mean / ratio, -step, 1 / ratio)
    for at, mean_at, move, factor in sides:
        for _ in range(MOST_STEPS):
            drop = observed * (mu + sigma * at) - mean_at - offset - at * at / 2
            if not drop > LAST_DROP:
                break
            term = exp_of_drop(drop)
            total += term
            d_mu += term * (observed - mean_at)
            d_sigma += term * (observed - mean_at) * at
            at, mean_at = at + move, mean_at * factor
    return peak + math.log(total * step / math.sqrt(2 * math.pi)), d_mu / total, d_sigma / total


@kernel
def _evaluate(rows: Floats, beta: Floats) -> Floats:
    return evaluate_rows(_log_l, rows, beta)


@kernel
def _marginal(rows: Floats, mu: Floats, sigma: Floats, scales: Floats, shares: Floats) -> Floats:
    if scales.size > 1:
        return marginal_rows(_integral, rows, mu, sigma, scales, shares)
    out = integrate_lanes(rows[:, _OBSERVED], rows[:, _EXPECTED], rows[:, CENTRE], mu, sigma)
    for i in range(rows.shape[0]):
        line = min(i, mu.shape[0] - 1)
        for j in range(mu.shape[1]):
            if math.isfinite(out[0, i, j]):
                out[0, i, j] -= rows[i, _PEAK]
            else:
                out[:, i, j] = _integral(rows[i], mu[line, j], sigma[line, j])
    return out


def _replicate(rows: Floats, beta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    expected = rows[:, _EXPECTED]
    # Heavy-tailed priors draw rates beyond what the sampler can represent.
    counts = rng.poisson(np.exp(np.minimum(np.log(expected) + beta, 40)))
    # Half an event keeps the estimate of a zero count finite.
    return np.log((rows[:, _OBSERVED] + 0.5) / expected), np.log((counts + 0.5) / expected)


POISSON = Family(
    "poisson", ("observed", "expected"), (), _usable, _pack, _evaluate, _marginal, _replicate
)
