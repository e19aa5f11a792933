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


def over_planned_looks(design: Design, values: Floats | float) -> tuple[tuple[str, ...], Floats]:
    """Dimensions and values of a boundary: infinite at the first looks if they have no size yet."""
    if not isinstance(values, np.ndarray):
        return (), np.array(values)
    return ("planned_look",), np.concatenate(
        (np.full(design.sizes.size - values.size, np.inf), values)
    )


def as_dataset(design: Design, found: Solution, extra: Mapping[str, float]) -> xr.Dataset:
    values = {"cv": found.cv, "attained_alpha": found.attained_alpha, **extra}
    if found.events_to_signal is not None:
        values["events_to_signal"] = found.events_to_signal
    arrays = {name: over_planned_looks(design, value)[1] for name, value in values.items()}
    shapes = tuple((name, array.shape) for name, array in arrays.items())
    return _template(shapes).copy(data=arrays)


@lru_cache(16)
def _template(shapes: tuple[tuple[str, tuple[int, ...]], ...]) -> xr.Dataset:
    """Kept, since building a Dataset takes as long as an exact threshold."""
    out = xr.Dataset(
        {name: (("planned_look",) * len(shape), np.empty(shape)) for name, shape in shapes}
    )
    return out.assign_coords({dim: np.arange(1, size + 1) for dim, size in out.sizes.items()})


def warn_if_futile(futile: list[bool], alpha: float) -> None:
    if any(futile):
        warn(
            f"This design can never signal at alpha = {alpha:g}: no possible data exceed its "
            "threshold. It needs more cases."
        )
