"""Checks on options. Tables are checked in ``data``."""

import math
from collections.abc import Collection
from numbers import Real

import numpy as np

from .arrays import Floats
from .errors import InputError


def number(name: str, value: object, *, minimum: float = -math.inf) -> float:
    """A finite number, at least ``minimum``."""
    if isinstance(value, np.ndarray) or hasattr(value, "dims"):
        # Scalars picked out of an xarray result are the natural thing to pass on.
        value = np.asarray(value).item() if np.size(value) == 1 else value  # type: ignore[arg-type]
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if float(value) < minimum:
        raise InputError(f"{name} must be at least {minimum:g}, not {value}.")
    return float(value)


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be above 0, not {value}.")
    return result


def between(name: str, value: object, low: float, high: float) -> float:
    result = number(name, value)
    if not low <= result <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, not {value}.")
    return result


def probability(name: str, value: object) -> float:
    result = number(name, value)
    if not 0 < result < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value}.")
    return result


def whole(name: str, value: object, *, minimum: int = 0, maximum: float = math.inf) -> int:
    result = number(name, value, minimum=minimum)
    if result != round(result):
        raise InputError(f"{name} must be a whole number, not {value}.")
    if result > maximum:
        raise InputError(f"{name} is {value}, above the limit of {maximum:,.0f}.")
    return round(result)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def vector(name: str, values: object) -> Floats:
    """One or more finite numbers, as a new one-dimensional array."""
    try:
        result = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if result.ndim != 1 or result.size == 0:
        raise InputError(f"{name} must be a flat, non-empty list of numbers.")
    if (bad := np.flatnonzero(~np.isfinite(result))).size:
        raise InputError(f"{name} must be finite, but entry {bad[0] + 1} is {result[bad[0]]}.")
    return result


def seed_or_fresh(seed: int | None) -> int:
    """The seed given, or a new one that results record so that the run can be repeated."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2**63 - 1, not {seed!r}.")
    return int(seed)
