"""Poisson likelihoods integrated against normals, many side by side.

It is the rule of `integrate_concave`, in loops that have no branch or library call, so that the
processor takes several integrals in each instruction. Unusual ones are left for that function.
"""

import math
from typing import Any

import numpy as np

from .._support import Floats, hot, kernel
from .family import LAST_DROP, exp_of_drop

_LANES = 32
_GIVEN = ("observed", "expected", "mu", "sigma")
_AT_PEAK = ("z", "mean", "peak", "step")  # The peak is infinite if the integral is unusual.
_ON_THE_WAY = ("z_now", "mean_now", "ratio", "total", "d_mu", "d_sigma")
# Only with fixed places in one record can the compiler tell that the arrays do not overlap.
_RECORD = np.dtype([(name, float, _LANES) for name in (*_GIVEN, *_AT_PEAK, *_ON_THE_WAY)], True)
_Lanes = Any


@kernel
def integrate_lanes(
    observed: Floats, expected: Floats, centre: Floats, mu: Floats, sigma: Floats
) -> Floats:
    """log ∫ exp(kτ − e·exp τ) Normal(τ | μ, σ) dτ and its two derivatives, over (3, row, point).

    The log is not finite where the integral is unusual. ``mu`` and ``sigma`` are as in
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
    _find_peaks(lanes)
    for side in (1.0, -1.0):
        for i in range(_LANES):
            lanes.z_now[i], lanes.mean_now[i] = lanes.z[i], lanes.mean[i]
            lanes.ratio[i] = _exp(side * lanes.sigma[i] * lanes.step[i])
        while _add_next_points(lanes, side):
            pass


@hot
def _find_peaks(lanes: _Lanes) -> None:
    """By two of Newton's steps. The sums start with the point that these reach."""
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
        is_near = slope * slope * (bend + 4 * sigma * sigma) < 0.01 * bend * bend
        is_usual = is_near & (abs(tau) < 10) & (sigma < 5) & (mean < 1e6)
        lanes.peak[i] = k * tau - mean - z * z / 2 if is_usual else np.inf
        lanes.mean[i], lanes.step[i] = mean, 1 / math.sqrt(bend + 3 * sigma * sigma)
        lanes.total[i], lanes.d_mu[i], lanes.d_sigma[i] = 1.0, k - mean, (k - mean) * z


@hot
def _add_next_points(lanes: _Lanes, side: float) -> int:
    """Gives the number of integrals to which theirs still mattered."""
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
    """To 1e-12 for x within ±10: a series at x / 64, squared six times."""
    power = 0.0
    for factorial in (362880.0, 40320.0, 5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0):
        power = power * (x * (1 / 64)) + 1 / factorial
    for _ in range(6):
        power *= power
    return power
