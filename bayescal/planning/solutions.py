"""A design's boundary as labelled variables."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import xarray as xr

from .._support.arrays import Floats
from .._support.errors import InputError, warn
from ..maxsprt import AlphaSpending, Design, Solution

LONG_NAMES = {
    "cv": "critical value: a signal is an LLR strictly above it",
    "attained_alpha": "chance of a false signal at this critical value",
    "events_to_signal": "fewest cumulative events that signal; infinite if none can",
}


def planned_size(design: Design, spending: AlphaSpending | None) -> float:
    """The size at which all of alpha is spent."""
    stated = None if spending is None else spending.planned_size
    if isinstance(stated, Mapping):
        raise InputError("A design has no outcomes, so planned_size must be one number.")
    return design.total if stated is None else float(stated)


def over_planned_looks(design: Design, values: Floats | float) -> xr.Variable:
    """A boundary's values, with infinity at the first looks if they have no size yet."""
    if not isinstance(values, np.ndarray):
        # A plain number would cost xarray as long to wrap as the exact engine takes.
        return xr.Variable((), np.array(values), fastpath=True)
    padded = np.concatenate((np.full(design.sizes.size - values.size, np.inf), values))
    return xr.Variable(("planned_look",), padded, fastpath=True)


def as_dataset(design: Design, found: Solution, extra: Mapping[str, float]) -> xr.Dataset:
    values = {"cv": found.cv, "attained_alpha": found.attained_alpha, **extra}
    coords = None
    if found.events_to_signal is not None:
        values["events_to_signal"] = found.events_to_signal
        coords = planned_looks(design.sizes.size)
    return xr.Dataset({name: over_planned_looks(design, x) for name, x in values.items()}, coords)


@lru_cache(8)
def planned_looks(looks: int) -> xr.Coordinates:
    """Kept, since building an index takes as long as an exact threshold."""
    return xr.Coordinates({"planned_look": np.arange(1, looks + 1)})


def warn_if_futile(futile: list[bool], alpha: float) -> None:
    if any(futile):
        warn(
            f"This design can never signal at alpha = {alpha:g}: no possible data exceed its "
            "threshold. It needs more cases."
        )
