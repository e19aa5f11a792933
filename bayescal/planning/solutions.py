"""A design's boundary as labelled variables."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import xarray as xr

from .._support.arrays import Floats
from .._support.errors import InputError, warn
from ..maxsprt import BoundaryOptions, Design, Solution
from ..maxsprt.designs.process import Process

LONG_NAMES = {
    "cv": "critical value: a signal is an LLR strictly above it",
    "attained_alpha": "chance of a false signal at this critical value",
    "events_to_signal": "fewest cumulative events that signal; infinite if none can",
    "cut": "the boundary's own statistic signals strictly beyond this",
}


def planned_size(design: Design, options: BoundaryOptions) -> float:
    """The size at which all of alpha is spent."""
    stated = None if options.by_accrual is None else options.by_accrual.planned_size
    if isinstance(stated, Mapping):
        raise InputError("A design has no outcomes, so planned_size must be one number.")
    return design.total if stated is None else float(stated)


def checked_process(design: Design, options: BoundaryOptions) -> Process:
    process, first_test = options.process_of(design), options.first_test or 0
    if process.continuous and first_test > design.total:
        raise InputError(
            f"first_test is at {first_test:g} expected events, but the design ends at "
            f"{design.total:g}, so nothing would ever be tested."
        )
    return process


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
    if found.cut is not None:
        values["cut"] = found.cut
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


def warn_if_futile(futile: list[bool], alpha: float | None) -> None:
    if any(futile):
        at = "" if alpha is None else f" at alpha = {alpha:g}"
        warn(
            f"This design can never signal{at}: no possible data exceed its threshold. It needs "
            "more cases, or another boundary."
        )
