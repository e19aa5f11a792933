"""A profile that still rises where its grid ends, continued to the estimate beside it."""

import numpy as np

from .._support import Bools, Floats

_RISING, _FALLING = 16, 32
ADDED_KNOTS = _RISING + _FALLING
_SKEWS = np.linspace(-1, 1, 80)  # Without 0, by which `_curve` would divide.
_MAX_ERROR = 3.0  # One event gives about 1, and a failed fit hundreds.


def rising_side(point: Floats, value: Floats, gradient: Floats | None = None) -> Floats:
    """Over all but the last axis: 1 or -1 where the peak is beyond that end of the grid, else 0."""
    last = np.maximum(np.isfinite(point).sum(-1, keepdims=True) - 1, 0)
    top = np.fmax.reduce(value, axis=-1)
    side = np.zeros(top.shape)
    for sign, end in ((-1, 0 * last), (1, last)):
        rises: Bools = np.take_along_axis(value, end, -1)[..., 0] == top
        if gradient is not None:
            rises &= ~(sign * np.take_along_axis(gradient, end, -1)[..., 0] < 0)
        side += sign * rises
    return side


def continued(knots: Floats, side: float, estimate: float, error: float) -> Floats | None:
    """Knots over (point, value[, gradient]) with more past the end; None if the two disagree.

    The added curve peaks at the estimate with its standard error. Its skew, from a Poisson count's
    through a normal estimate's to the mirror image, is the one that best meets the profile's last
    segment. The normal shape alone would overstate the evidence of a few events.
    """
    mirror = np.array([side, 1, side])[: len(knots), None]
    knots, estimate = (knots * mirror)[:, :: int(side)], estimate * side
    before, end = knots[0, -2:]
    if not (before < estimate < end + 30 and error < _MAX_ERROR):
        return None
    rises = np.diff(_curve(knots[0, -2:, None] - estimate, error, _SKEWS)[0], axis=0)[0]
    rise = knots[1, -1] - knots[1, -2]
    best = np.argmin(np.abs(rises - rise))
    if abs(rises[best] - rise) > 0.5 * max(rise, (end - before) / error):
        return None
    start = estimate if estimate > end + error / 100 else end
    point = np.r_[
        np.linspace(end, start, _RISING + 1)[1:] if start > end else [],
        start + error * np.sinh(np.linspace(0, 3, _FALLING + 1)[1:]),
    ]
    value, slope = _curve(np.r_[end, point] - estimate, error, _SKEWS[best])
    added = np.array([point, value[1:] - value[0] + knots[1, -1], slope[1:]])[: len(knots)]
    if np.isnan(knots[2:]).any():
        added[2] = np.nan
    return (np.hstack([knots, added]) * mirror)[:, :: int(side)]


def _curve(gap: Floats, error: float, skew: Floats) -> tuple[Floats, Floats]:
    """Log likelihood and slope at a distance from the peak."""
    growth = np.expm1(np.minimum(skew * gap, 30))
    return (skew * gap - growth) / (skew * error) ** 2, -growth / (skew * error**2)
