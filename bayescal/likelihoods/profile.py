"""A log likelihood given on a grid: linear between points, or cubic where gradients are given."""

import math

import numpy as np

from .._support import Bools, Floats, floats, hot, kernel
from .family import (
    CENTRE,
    COMMON,
    LLR,
    MODE,
    STEP,
    WIDTH,
    Family,
    Triple,
    evaluate_rows,
    integrate_concave,
    marginal_rows,
)
from .normal import replicate_estimate

# After these come (point, value, gradient) for each knot.
_KNOTS, _CUBIC, _SMOOTH, _LEFT_SLOPE, _RIGHT_SLOPE, _FIRST = range(COMMON, COMMON + 6)
_ROOT_2PI = math.sqrt(2 * math.pi)


def _usable(point: Floats, log_likelihood: Floats, gradient: Floats | None = None) -> Bools:
    # A flat profile says nothing about the effect.
    highest = np.fmax.reduce(log_likelihood, axis=-1, initial=-np.inf)
    varies = highest > np.fmin.reduce(log_likelihood, axis=-1, initial=np.inf)
    return varies if gradient is None else varies | (np.abs(gradient) > 0).any(axis=-1)


def _pack(point: Floats, log_likelihood: Floats, gradient: Floats | None = None) -> Floats:
    gradient = np.full_like(point, np.nan) if gradient is None else gradient
    knots = np.stack([point, log_likelihood, gradient], axis=-1).reshape(len(point), -1)
    rows = floats(np.hstack([np.zeros((len(point), _FIRST)), knots]))
    rows[:, _KNOTS] = np.isfinite(point).sum(axis=1)
    rows[:, _CUBIC] = np.isfinite(gradient[:, 0])
    _describe(rows)
    return rows


@hot
def _within(row: Floats, at: int, beta: float) -> Triple:
    """Value, slope and curvature in the segment that starts at column ``at``."""
    inverse, x = 1 / (row[at + 3] - row[at]), beta - row[at]
    secant = (row[at + 4] - row[at + 1]) * inverse
    if row[_CUBIC] == 0:
        return row[at + 1] + secant * x, secant, 0.0
    slope = row[at + 2]
    square = (3 * secant - 2 * slope - row[at + 5]) * inverse
    cube = (slope + row[at + 5] - 2 * secant) * inverse * inverse
    value = row[at + 1] + x * (slope + x * (square + x * cube))
    return value, slope + x * (2 * square + 3 * x * cube), 2 * square + 6 * x * cube


@hot
def _log_l(row: Floats, beta: float) -> Triple:
    low, high = 0, int(row[_KNOTS]) - 1
    last = _FIRST + 3 * high
    if beta <= row[_FIRST]:
        return row[_FIRST + 1] + row[_LEFT_SLOPE] * (beta - row[_FIRST]), row[_LEFT_SLOPE], 0.0
    if beta >= row[last]:
        return row[last + 1] + row[_RIGHT_SLOPE] * (beta - row[last]), row[_RIGHT_SLOPE], 0.0
    while high > 1:  # Bisection without a branch to mispredict; high counts the segments left.
        half = high >> 1
        low += half * (row[np.uint64(_FIRST + 3 * (low + half))] <= beta)
        high -= half
    return _within(row, _FIRST + 3 * low, beta)


@kernel
def _describe(rows: Floats) -> None:
    """Fill in each row's summary columns and shift its peak to 0."""
    for i in range(rows.shape[0]):
        row = rows[i]
        last = _FIRST + 3 * (int(row[_KNOTS]) - 1)
        left, right = _within(row, _FIRST, row[_FIRST])[1], _within(row, last - 3, row[last])[1]
        row[_LEFT_SLOPE], row[_RIGHT_SLOPE] = max(left, 0.0), min(right, 0.0)
        smooth = row[_CUBIC] == 1 and left > -0.01 and right < 0.01
        mode, peak = row[_FIRST], row[_FIRST + 1]
        for at in range(_FIRST, last, 3):
            span = row[at + 3] - row[at]
            _, slope, curvature = _within(row, at, row[at])
            secant = (row[at + 4] - row[at + 1]) / span
            smooth = smooth and slope + 1e-6 >= secant >= row[at + 5] - 1e-6
            # The cubic's local maximum, in the form that also holds when it is a parabola.
            third = (_within(row, at, row[at + 3])[2] - curvature) / span
            root = math.sqrt(max(curvature * curvature - 2 * third * slope, 0.0))
            x = 2 * slope / (root - curvature) if curvature < 0 else -(root + curvature) / third
            if 0 < x < span and _within(row, at, row[at] + x)[0] > peak:
                mode, peak = row[at] + x, _within(row, at, row[at] + x)[0]
            if row[at + 4] > peak:
                mode, peak = row[at + 3], row[at + 4]
        for at in range(_FIRST, last + 1, 3):
            row[at + 1] -= peak

        width = 1e3
        for side in (-1.0, 1.0):
            near, far = 1e-9, 1e3
            for _ in range(14):
                middle = math.sqrt(near * far)
                if _log_l(row, mode + side * middle)[0] > -0.5:
                    near = middle
                else:
                    far = middle
            width = min(width, far)
        row[MODE], row[CENTRE], row[WIDTH], row[_SMOOTH] = mode, mode, width, smooth
        if mode == row[_FIRST] and left <= 0:
            row[MODE] = -np.inf
        elif mode == row[last] and right >= 0:
            row[MODE] = np.inf
        if math.isinf(row[MODE]) and width > 1:
            # A long plateau: where L starts to fall says more than the grid's edge does.
            row[CENTRE], row[WIDTH] = mode - math.copysign(min(width, 20.0), row[MODE]), 1.0
        row[STEP] = min(row[WIDTH], 1.0) * (0.3 if smooth else 0.04)
        row[LLR] = max(-_log_l(row, 0.0)[0], 0.0) if row[MODE] > 0 else 0.0


@kernel
def _mills(x: float) -> float:
    """The normal tail beyond x >= 0 over the density at x."""
    if x > 25:
        y = 1 / (x * x)
        return (1 - y * (1 - 3 * y * (1 - 5 * y))) / x
    return math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) * _ROOT_2PI / 2


@kernel
def _add_line(
    sums: Floats, a: float, b: float, at_a: float, slope: float, mu: float, sigma: float
) -> None:
    """Add the exact integral over [a, b] of a log-linear L to (log scale, total, ∂μ, ∂σ)."""
    low, high, tilt = (a - mu) / sigma, (b - mu) / sigma, slope * sigma
    top = min(max(tilt, low), high)
    height = at_a + tilt * (top - low) - top * top / 2
    if height < sums[0] - 25:
        return
    if height > sums[0]:
        shrink = math.exp(sums[0] - height)
        sums[0] = height
        for n in range(1, 4):
            sums[n] *= shrink
    start = math.exp(at_a - low * low / 2 - sums[0])
    end = math.exp(at_a + slope * (b - a) - high * high / 2 - sums[0])
    # Each end contributes the normal tail that points away from the peak.
    area = math.copysign(start * _mills(abs(low - tilt)), low - tilt)
    area -= math.copysign(end * _mills(abs(high - tilt)), high - tilt)
    if low - tilt < 0 <= high - tilt:
        area += _ROOT_2PI * math.exp(height - sums[0])
    sums[1] += area
    sums[2] += slope * area
    sums[3] += slope * (tilt * area + start - end)


@kernel
def _integrate_lines(row: Floats, mu: float, sigma: float) -> Triple:
    """Integrate a kinked or many-peaked profile piece by piece."""
    value, slope, _ = _log_l(row, mu)
    if sigma < 1e-10:
        return value, slope, 0.0
    # L is at most 1, so τ further than this from μ cannot rival τ = μ.
    reach = sigma * math.sqrt(2 * (25 - value))
    sums = np.zeros(4)
    sums[0] = value
    last = _FIRST + 3 * (int(row[_KNOTS]) - 1)
    if mu - reach < row[_FIRST]:
        # Mirrored, so that the line is anchored at its end nearest the data.
        _add_line(sums, -row[_FIRST], reach - mu, row[_FIRST + 1], -row[_LEFT_SLOPE], -mu, sigma)
        sums[2] = -sums[2]
    if mu + reach > row[last]:
        _add_line(sums, row[last], mu + reach, row[last + 1], row[_RIGHT_SLOPE], mu, sigma)
    for at in range(_FIRST, last, 3):
        a, b = max(row[at], mu - reach), min(row[at + 3], mu + reach)
        if a >= b:
            continue
        start, _, bend = _within(row, at, a)
        bend = max(abs(bend), abs(_within(row, at, b)[2]))
        # Chords this short stay within 2e-4 of a cubic, and resolve its bend within σ.
        density = max(math.sqrt(bend / 1.6e-3), 2 / sigma) if bend > 0 else 0.0
        pieces = int(min((b - a) * density, 2000)) + 1
        span = (b - a) / pieces
        for n in range(pieces):
            end = _within(row, at, a + (n + 1) * span)[0]
            _add_line(
                sums, a + n * span, a + (n + 1) * span, start, (end - start) / span, mu, sigma
            )
            start = end
    return sums[0] + math.log(sums[1] / _ROOT_2PI), sums[2] / sums[1], sums[3] / sums[1]


@kernel
def _integral(row: Floats, mu: float, sigma: float) -> Triple:
    if row[_SMOOTH] == 0:
        return _integrate_lines(row, mu, sigma)
    return integrate_concave(_log_l, row, mu, sigma)


@kernel
def _evaluate(rows: Floats, beta: Floats) -> Floats:
    return evaluate_rows(_log_l, rows, beta)


@kernel
def _marginal(rows: Floats, mu: Floats, sigma: Floats, scales: Floats, shares: Floats) -> Floats:
    return marginal_rows(_integral, rows, mu, sigma, scales, shares)


# A profile does not say how its data arose, so replicates use its normal approximation.
PROFILE = Family(
    "profile",
    ("point", "log_likelihood"),
    ("gradient",),
    _usable,
    _pack,
    _evaluate,
    _marginal,
    replicate_estimate,
)
