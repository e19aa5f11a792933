"""Kernels that put a mixture of normals on a lattice."""

import math

import numpy as np

from .._support import Floats, hot, kernel

_HERMITE_Z, _HERMITE_W = np.polynomial.hermite_e.hermegauss(12)
_HERMITE_W = _HERMITE_W / _HERMITE_W.sum()
_NEGLIGIBLE = 1e-17
_SUBCELLS = 4
_LEVELS = 64


@kernel
def condense(
    mus: Floats, sigmas: Floats, weights: Floats, scales: Floats, shares: Floats
) -> Floats:
    """The same distribution, to 1e-8, from far fewer normals: rows of (mean, sd, weight).

    A normal is a narrower normal, blurred. So all those with an sd between two powers of 2 can
    be written as copies of one normal, centred on the points of one coarse lattice.
    """
    normals, levels = (
        np.empty((mus.size * scales.size, 3)),
        np.empty(mus.size * scales.size, np.int64),
    )
    low, high, members = np.full(_LEVELS, np.inf), np.full(_LEVELS, -np.inf), np.zeros(_LEVELS)
    count = 0
    for i in range(mus.size):
        for j in range(scales.size):
            sd, weight = sigmas[i] * scales[j], weights[i] * shares[j]
            if weight > _NEGLIGIBLE:
                level = math.frexp(sd)[1] + _LEVELS // 2
                level = level if sd > 0 and 0 < level < _LEVELS else 0
                normals[count, 0], normals[count, 1], normals[count, 2] = mus[i], sd, weight
                low[level], high[level] = (
                    min(low[level], mus[i] - 9 * sd),
                    max(high[level], mus[i] + 9 * sd),
                )
                levels[count] = level
                members[level] += 1
                count += 1

    base, first = np.empty(_LEVELS), np.zeros(_LEVELS + 1, np.int64)
    for level in range(_LEVELS):
        base[level] = 0.35 * 2.0 ** (level - _LEVELS // 2)
        points = (high[level] - low[level]) / (0.7 * base[level]) + 2
        first[level + 1] = first[level] + (
            int(points) if level and 0 < points < members[level] else 0
        )
    lattices, kept = np.zeros(first[-1]), 0
    for n in range(count):
        mean, sd, weight, level = normals[n, 0], normals[n, 1], normals[n, 2], levels[n]
        if first[level + 1] == first[level]:
            normals[kept, 0], normals[kept, 1], normals[kept, 2] = mean, sd, weight
            kept += 1
            continue
        step, blur = 0.7 * base[level], math.sqrt(sd * sd - base[level] ** 2)
        _add_wide(
            lattices[first[level] : first[level + 1]],
            (mean - low[level]) / step,
            blur / step,
            weight,
        )
    for level in range(_LEVELS):
        for n in range(first[level], first[level + 1]):
            if lattices[n] > _NEGLIGIBLE:
                normals[kept, 0] = low[level] + 0.7 * base[level] * (n - first[level])
                normals[kept, 1], normals[kept, 2] = base[level], lattices[n]
                kept += 1
    return normals[:kept].copy()


@kernel
def discretise(normals: Floats, step: float, start: int, stop: int) -> tuple[Floats, Floats]:
    """Points and weights between start·step and stop·step; see `Mixture.atoms`."""
    size = stop - start + 1
    lattice = np.zeros(size)
    cell = step / _SUBCELLS
    moments = np.zeros((size * _SUBCELLS, 4))
    for i in range(normals.shape[0]):
        mu, sigma, weight = normals[i, 0], normals[i, 1], normals[i, 2]
        if sigma >= 1.25 * step:
            _add_wide(lattice, mu / step - start, sigma / step, weight)
            continue
        # Too narrow for the lattice: keep four moments of what falls in each small cell.
        for n in range(_HERMITE_Z.size):
            position = (mu + sigma * _HERMITE_Z[n]) / cell - start * _SUBCELLS
            position = min(max(position, 0.0), (size - 1.0) * _SUBCELLS)
            index, term = int(position), weight * _HERMITE_W[n]
            for power in range(4):
                moments[index, power] += term
                term *= position - index

    points, mass = np.empty(size * (1 + 2 * _SUBCELLS)), np.empty(size * (1 + 2 * _SUBCELLS))
    used = 0
    for index in range(size):
        if lattice[index] > 0:
            points[used], mass[used] = (start + index) * step, lattice[index]
            used += 1
    for index in range(moments.shape[0]):
        total = moments[index, 0]
        if total == 0:
            continue
        mean = moments[index, 1] / total
        variance = moments[index, 2] / total - mean * mean
        origin = start * _SUBCELLS + index + mean
        if variance < 1e-8:
            points[used], mass[used] = origin * cell, total
            used += 1
            continue
        # The two-point Gauss rule: it matches all four moments with positive weights.
        skew = (moments[index, 3] / total - 3 * mean * variance - mean**3) / (2 * variance)
        half = math.sqrt(skew * skew + variance)
        for side in (-1.0, 1.0):
            points[used] = (origin + skew + side * half) * cell
            mass[used] = total * (half - side * skew) / (2 * half)
            used += 1
    return points[:used].copy(), mass[:used].copy()


@hot
def _add_wide(lattice: Floats, mean: float, sd: float, weight: float) -> None:
    """Add a normal's trapezoid weights; what lies beyond the lattice goes to its ends."""
    last = lattice.size - 1
    reach = sd * math.sqrt(2 * math.log(weight / _NEGLIGIBLE))
    low, high = mean - reach, mean + reach
    if sd > 30:
        # Too many points to visit: sum each outer tail by the Euler-Maclaurin formula.
        for end, z in ((0, (mean + 0.5) / sd), (last, (last + 0.5 - mean) / sd)):
            if z < 9:
                correction = z * math.exp(-z * z / 2) / (24 * sd * sd * math.sqrt(2 * math.pi))
                lattice[end] += weight * max(math.erfc(z / math.sqrt(2)) / 2 - correction, 0.0)
        low, high = max(low, 0.0), min(high, float(last))
        if low > high:
            return
    first = math.ceil(low)
    z = (first - mean) / sd
    # A recurrence for the normal density: two multiplications a point instead of an exp.
    term = weight * math.exp(-z * z / 2) / (sd * math.sqrt(2 * math.pi))
    ratio, shrink = math.exp(-z / sd - 0.5 / (sd * sd)), math.exp(-1 / (sd * sd))
    below, above = 0.0, 0.0
    for index in range(first, math.floor(high) + 1):
        if index < 0:
            below += term
        elif index > last:
            above += term
        else:
            lattice[np.uint64(index)] += term
        term *= ratio
        ratio *= shrink
    lattice[0] += below
    lattice[last] += above
