"""What a likelihood family provides, and the loops that all families share.

A family packs each likelihood into one row of numbers. Rows start with the columns below and
go on as the family likes. Every log likelihood is shifted so that its supremum is 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support import Bools, Floats, hot, inlined

MODE = 0  # where L peaks; infinite if it levels off instead
CENTRE = 1  # the mode if finite, else about where L starts to fall
WIDTH = 2  # about one standard error
STEP = 3  # a spacing fine enough to integrate over L
LLR = 4  # the MaxSPRT statistic
COMMON = 5

LAST_DROP = -14.0
"""An integral ends where the log of its integrand has fallen so far."""
MOST_STEPS = 3000
UNIT_BEND = 3
"""A curvature in τ that the step of an integral always allows for. Count likelihoods bend over a
unit of τ even where they look flat at the peak."""

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Family:
    """One kind of likelihood: the columns of data that it needs, and its functions of them."""

    name: str
    columns: tuple[str, ...]
    optional_columns: tuple[str, ...]
    usable: Callable[..., Bools]
    """(columns) -> which cells say anything about the effect."""
    pack: Callable[..., Floats]
    """(columns of usable cells) -> rows."""
    evaluate: Callable[[Floats, Floats], Floats]
    """(rows, β) -> log L; see `evaluate_rows`."""
    marginal: Callable[[Floats, Floats, Floats, Floats, Floats], Floats]
    """(rows, μ, σ, scales, shares) -> log marginal likelihood; see `marginal_rows`."""
    replicate: Callable[[Floats, Floats, np.random.Generator], tuple[Floats, Floats]]
    """(rows, β over (draw, row), rng) -> observed and replicated log ratio estimates."""


@inlined
def evaluate_rows(log_l: Callable[[Floats, float], Triple], rows: Floats, beta: Floats) -> Floats:
    """log L over (row, point). ``beta`` has one line per row, or one line for all."""
    out = np.empty((rows.shape[0], beta.shape[1]))
    for i in range(rows.shape[0]):
        row, line = rows[i], min(i, beta.shape[0] - 1)
        for j in range(beta.shape[1]):
            out[i, j] = log_l(row, beta[line, j])[0]
    return out


@inlined
def marginal_rows(
    integral: Callable[[Floats, float, float], Triple],
    rows: Floats,
    mu: Floats,
    sigma: Floats,
    scales: Floats,
    shares: Floats,
) -> Floats:
    """log ∫ L(τ) f(τ | μ, σ) dτ and its derivatives in μ and σ, over (3, row, point)."""
    out = np.empty((3, rows.shape[0], mu.shape[1]))
    for i in range(rows.shape[0]):
        row, line = rows[i], min(i, mu.shape[0] - 1)
        for j in range(mu.shape[1]):
            peak, total, d_mu, d_sigma, previous = -np.inf, 0.0, 0.0, 0.0, -np.inf
            for s in range(scales.size):
                value, by_mu, by_sigma = integral(row, mu[line, j], sigma[line, j] * scales[s])
                if not value > -np.inf:
                    continue
                term, last = 1.0, False
                if scales.size > 1:
                    value += math.log(shares[s])
                    term = math.exp(-abs(value - peak))
                    # The widest components are the slowest, and fall off as a geometric series.
                    last = value < min(peak - 8, previous - 0.3) and scales[s] > 3
                    if last:
                        term /= 1 - math.exp(value - previous)
                    previous = value
                if value > peak:
                    total, d_mu, d_sigma = total * term, d_mu * term, d_sigma * term
                    peak, term = value, 1.0
                total += term
                d_mu += term * by_mu
                d_sigma += term * by_sigma * scales[s]
                if last:
                    break
            total = max(total, 1.0)
            out[0, i, j] = peak + math.log(total)
            out[1, i, j] = d_mu / total
            out[2, i, j] = d_sigma / total
    return out


@inlined
def is_near_peak(numerator: float, denominator: float, bend: float, sigma: float) -> bool:
    """Whether the next Newton step is under a tenth of the integrand's width.

    The step is given as a fraction, so that a caller need not divide.
    """
    return numerator * numerator * (bend + 4 * sigma * sigma) < 0.01 * denominator * denominator


@inlined
def find_peak(
    log_l: Callable[[Floats, float], Triple], row: Floats, mu: float, sigma: float
) -> Triple:
    """Where L·Normal(μ, σ) peaks in z = (τ − μ) / σ, its log there, and a step to integrate by."""
    z, low, high, stride = 0.0, -np.inf, np.inf, 1.0 / max(sigma, 1e-300)
    if math.isfinite(row[MODE]):
        z = sigma * (row[MODE] - mu) / (sigma * sigma + row[WIDTH] ** 2)
    peak, bend = 0.0, 1.0
    for _ in range(200):
        value, slope, curvature = log_l(row, mu + sigma * z)
        peak, bend = value - z * z / 2, 1 + sigma * sigma * max(-curvature, 0.0)
        move = (sigma * slope - z) / bend
        if is_near_peak(move, 1.0, bend, sigma):
            break
        if move > 0:
            low = z
        else:
            high = z
        if not abs(move) < stride:
            move = stride if move > 0 else -stride
            stride *= 2
        z = z + move if low < z + move < high else (low + high) / 2
    return z, peak, 1 / math.sqrt(bend + min(UNIT_BEND * sigma * sigma, 4e4))


@hot
def exp_of_drop(drop: float) -> float:
    """exp, to 1e-9 of the peak for a drop down to `LAST_DROP`: a series at drop / 32, squared
    five times. The library's would take most of a fit's time."""
    x = drop * (1 / 32)
    square = x * x
    power = 1 + x + square * (1 / 2 + x * (1 / 6))
    power += square * square * (1 / 24 + x * (1 / 120) + square * (1 / 720))
    for _ in range(5):
        power *= power
    return power


@inlined
def integrate_concave(
    log_l: Callable[[Floats, float], Triple], row: Floats, mu: float, sigma: float
) -> Triple:
    """Integrate a smooth log-concave L against Normal(μ, σ), to about 1e-6.

    ``log_l`` gives the value, slope and curvature. The trapezoid rule walks outwards from the
    integrand's own peak, so neither a tiny σ nor a precise L troubles it.
    """
    z, peak, step = find_peak(log_l, row, mu, sigma)
    total, d_mu, d_sigma = 0.0, 0.0, 0.0
    for side in range(2):
        for n in range(side, MOST_STEPS):
            at = z + (1 - 2 * side) * n * step
            value, slope, _ = log_l(row, mu + sigma * at)
            drop = value - at * at / 2 - peak
            if not drop > LAST_DROP:
                break
            term = exp_of_drop(drop)
            total += term
            d_mu += term * slope
            d_sigma += term * slope * at
    return peak + math.log(total * step / math.sqrt(2 * math.pi)), d_mu / total, d_sigma / total
