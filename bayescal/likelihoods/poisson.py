"""The Poisson likelihood of an observed count against an expected one.

Most fits spend their time integrating it against a normal, so the trapezoid rule of
`integrate_concave` has two quicker forms here. `_integral` takes one integral at a time.
`_integrate_lanes` takes many side by side, as the lanes of the processor's vector instructions.
"""

import math
from typing import Any

import numpy as np
from scipy.special import xlogy

from .._support import Bools, Floats, floats, hot, kernel
from .count_llr import poisson_llrs
from .family import (
    CENTRE,
    COMMON,
    LAST_DROP,
    MOST_STEPS,
    UNIT_BEND,
    Family,
    Triple,
    evaluate_rows,
    exp_of_drop,
    find_peak,
    integrate_concave,
    is_near_peak,
    marginal_rows,
)

_OBSERVED, _EXPECTED, _PEAK = range(COMMON, COMMON + 3)

_LANES = 32
_GIVEN = ("observed", "expected", "mu", "sigma")
_AT_PEAK = ("z", "mean", "peak", "step")  # The peak is infinite if the integral is unusual.
_ON_THE_WAY = ("z_now", "mean_now", "ratio", "total", "d_mu", "d_sigma")
# Only with fixed places in one record can the compiler tell that the arrays do not overlap.
_RECORD = np.dtype([(name, float, _LANES) for name in (*_GIVEN, *_AT_PEAK, *_ON_THE_WAY)], True)
_Lanes = Any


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
    """`integrate_concave` without an exp at each point: the mean grows by a constant ratio."""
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
    out = _integrate_lanes(rows[:, _OBSERVED], rows[:, _EXPECTED], rows[:, CENTRE], mu, sigma)
    for i in range(rows.shape[0]):
        line = min(i, mu.shape[0] - 1)
        for j in range(mu.shape[1]):
            if math.isfinite(out[0, i, j]):
                out[0, i, j] -= rows[i, _PEAK]
            else:
                out[:, i, j] = _integral(rows[i], mu[line, j], sigma[line, j])
    return out


@kernel
def _integrate_lanes(
    observed: Floats, expected: Floats, centre: Floats, mu: Floats, sigma: Floats
) -> Floats:
    """log ∫ exp(kτ − e·exp τ) Normal(τ | μ, σ) dτ and its two derivatives, over (3, row, point).

    The inner loops have no branch or library call, so that the compiler can vectorise them. An
    unusual integral, whose peak is hard to find or whose numbers are extreme, gets a log that is
    not finite, and `_marginal` gives it to `_integral`. ``mu`` and ``sigma`` are as in
    `marginal_rows`, and ``centre`` is the likelihood's peak if it has one.
    """
    rows, points = observed.size, mu.shape[1]
    out, records = np.empty((3, rows * points)), np.zeros(1, _RECORD)
    row, point = 0, 0
    for first in range(0, rows * points, _LANES):
        # A record does not keep its array alive, so is taken anew in each round.
        lanes, used = records[0], min(_LANES, rows * points - first)
        for i in range(used):
            line = min(row, mu.shape[0] - 1)
            k, middle, spread = observed[row], mu[line, point], sigma[line, point]
            lanes.observed[i], lanes.expected[i] = k, expected[row]
            lanes.mu[i], lanes.sigma[i] = middle, spread
            lanes.z[i] = k * spread * (centre[row] - middle) / (k * spread * spread + 1)
            row, point = (row, point + 1) if point + 1 < points else (row + 1, 0)
        _integrate(lanes)
        for i in range(used):
            area = lanes.total[i] * lanes.step[i] / math.sqrt(2 * math.pi)
            out[0, first + i] = lanes.peak[i] + math.log(area)
            out[1, first + i] = lanes.d_mu[i] / lanes.total[i]
            out[2, first + i] = lanes.d_sigma[i] / lanes.total[i]
    return out.reshape(3, rows, points)


@hot
def _integrate(lanes: _Lanes) -> None:
    """Fill in every lane's sums, working outwards from its peak on each side in turn."""
    _find_peaks(lanes)
    for side in (1.0, -1.0):
        for i in range(_LANES):
            lanes.z_now[i], lanes.mean_now[i] = lanes.z[i], lanes.mean[i]
            lanes.ratio[i] = _exp(side * lanes.sigma[i] * lanes.step[i])
        while _add_next_points(lanes, side):
            pass


@hot
def _find_peaks(lanes: _Lanes) -> None:
    """Take two Newton steps towards each integrand's peak, and start its sums at that point."""
    for _ in range(2):
        for i in range(_LANES):
            sigma, z = lanes.sigma[i], lanes.z[i]
            mean = lanes.expected[i] * _exp(lanes.mu[i] + sigma * z)
            lanes.z[i] += (sigma * (lanes.observed[i] - mean) - z) / (1 + sigma * sigma * mean)
    for i in range(_LANES):
        k, sigma, z = lanes.observed[i], lanes.sigma[i], lanes.z[i]
        tau = lanes.mu[i] + sigma * z
        mean = lanes.expected[i] * _exp(tau)
        slope, bend = sigma * (k - mean) - z, 1 + sigma * sigma * mean
        is_near = is_near_peak(slope, bend, bend, sigma)
        is_usual = is_near & (abs(tau) < 10) & (sigma < 5) & (mean < 1e6)
        lanes.peak[i] = k * tau - mean - z * z / 2 if is_usual else np.inf
        lanes.mean[i], lanes.step[i] = mean, 1 / math.sqrt(bend + UNIT_BEND * sigma * sigma)
        lanes.total[i], lanes.d_mu[i], lanes.d_sigma[i] = 1.0, k - mean, (k - mean) * z


@hot
def _add_next_points(lanes: _Lanes, side: float) -> int:
    """Add one point to each lane's sums. Returns how many of those points were not negligible."""
    going = 0
    for i in range(_LANES):
        k, z = lanes.observed[i], lanes.z_now[i] + side * lanes.step[i]
        mean = lanes.mean_now[i] * lanes.ratio[i]
        drop = k * (lanes.mu[i] + lanes.sigma[i] * z) - mean - z * z / 2 - lanes.peak[i]
        term = exp_of_drop(drop) if drop > LAST_DROP else 0.0
        lanes.z_now[i], lanes.mean_now[i] = z, mean
        lanes.total[i] += term
        lanes.d_mu[i] += term * (k - mean)
        lanes.d_sigma[i] += term * (k - mean) * z
        going += drop > LAST_DROP
    return going


@hot
def _exp(x: float) -> float:
    """exp, to 1e-12 for x within ±10: a series at x / 64, squared six times."""
    power = 0.0
    for factorial in (362880.0, 40320.0, 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0):
        power = power * (x * (1 / 64)) + 1 / factorial
    for _ in range(6):
        power *= power
    return power


def _replicate(rows: Floats, beta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    expected = rows[:, _EXPECTED]
    # Heavy-tailed priors draw rates beyond what the sampler can represent.
    counts = rng.poisson(np.exp(np.minimum(np.log(expected) + beta, 40)))
    # Half an event keeps the estimate of a zero count finite.
    return np.log((rows[:, _OBSERVED] + 0.5) / expected), np.log((counts + 0.5) / expected)


POISSON = Family(
    "poisson", ("observed", "expected"), (), _usable, _pack, _evaluate, _marginal, _replicate
)
