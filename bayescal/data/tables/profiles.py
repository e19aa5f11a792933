"""Likelihood profiles brought to increasing points, finite values and padding at the end."""

import numpy as np

from .draft import PROFILE, Draft

# Exports round their values, so one point may recur with a slightly different value.
_SAME_VALUE = 1e-3
# A likelihood this many log units down is zero for every purpose.
_FALL = 100.0


def check_profiles(draft: Draft) -> None:
    """Mend the profiles that can be mended without loss, and set aside the others."""
    point, value = draft.values["point"], draft.values["log_likelihood"]
    used = ~(np.isnan(point) & np.isnan(value))
    faulty = (used & ~(np.isfinite(point) & np.isfinite(value))).any(axis=2)
    faulty |= (used[..., 1:] & ~(point[..., 1:] > point[..., :-1])).any(axis=2)
    faulty |= used.sum(axis=2) == 1
    if (gradient := draft.values.get("gradient")) is not None:
        gradient[~used] = np.nan
        faulty |= (used & ~np.isfinite(gradient)).any(axis=2) & ~np.isnan(gradient).all(axis=2)
    for i, j in np.argwhere(faulty).tolist():
        _mend(draft, i, j, used[i, j])

    if gradient is not None and np.isnan(gradient).all():
        del draft.values["gradient"]
    knots = max(2, int((~np.isnan(point)).any(axis=(0, 1)).sum()))
    if knots != point.shape[2]:
        for name in draft.values.keys() & set(PROFILE):
            resized = np.full((*point.shape[:2], knots), np.nan)
            resized[..., : point.shape[2]] = draft.values[name][..., :knots]
            draft.values[name] = resized


def _mend(draft: Draft, i: int, j: int, used: np.ndarray) -> None:
    names = [name for name in PROFILE if name in draft.values]
    knots = np.array([draft.values[name][i, j, used] for name in names])
    for name in names:
        draft.values[name][i, j] = np.nan
    if not np.isfinite(knots[0]).all():
        return draft.note("point", i, j, "the profile has a missing or infinite point")
    if not (knots[1] < np.inf).all():
        return draft.note("point", i, j, "the profile has a missing or +inf log likelihood")

    knots = knots[:, np.argsort(knots[0], kind="stable")]
    repeated = np.diff(knots[0]) == 0
    clash = repeated & ~np.isclose(knots[1, 1:], knots[1, :-1], rtol=0, atol=_SAME_VALUE)
    if clash.any():
        at = int(np.argmax(clash))
        raise draft.error(
            "log_likelihood",
            i,
            j,
            f"the profile has two values at the point {knots[0, at]:g}: {knots[1, at]:g} and "
            f"{knots[1, at + 1]:g}. If these are two analyses, tell them apart with by=.",
        )
    knots = knots[:, np.append(True, ~repeated)]
    if np.isfinite(knots[1]).sum() < 2:
        return draft.note("point", i, j, "the profile has fewer than two finite points")
    if np.isinf(knots[1]).any():
        knots[1] = _steep_fall(knots[0], knots[1])
        knots[2:] = np.nan
    elif not (np.isfinite(knots[2:]).all() or np.isnan(knots[2:]).all()):
        knots[2:] = np.nan
        draft.note("point", i, j, "the profile's gradients are incomplete")
    for name, row in zip(names, knots, strict=True):
        draft.values[name][i, j, : len(row)] = row
    return None


def _steep_fall(point: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Values with each -inf made finite, far down and falling faster than the rest."""
    finite = np.isfinite(value)
    x, y = point[finite], value[finite]
    slope = max(_FALL, 2 * np.abs(np.diff(y) / np.diff(x)).max())
    right = np.searchsorted(x, point).clip(1, len(x) - 1)
    distance = np.minimum(np.abs(point - x[right - 1]), np.abs(point - x[right]))
    return np.where(finite, value, y.min() - _FALL - slope * distance)
