"""A design's boundary as labelled variables."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import xarray as xr

from .._support import Floats, InputError, warn
from ..likelihoods import Mixture
from ..maxsprt import (
    DOWN,
    BoundaryOptions,
    Design,
    Hypothesis,
    NormalWalk,
    Process,
    Solution,
    Walk,
    exits_on,
)

LONG_NAMES = {
    "cv": "critical value: a signal is an LLR strictly above it",
    "attained_alpha": "chance of a false signal at this critical value",
    "events_to_signal": "fewest cumulative events that signal; infinite if none can",
    "events_to_signal_decrease": "most cumulative events that signal a decrease; -inf if none can",
    "estimate_to_signal": "lowest estimate (log ratio) that signals",
    "estimate_to_signal_decrease": "highest estimate (log ratio) that signals a decrease",
    "attained_alpha_decrease": "the part of attained_alpha that signals a decrease, exactly",
    "cut": "the boundary's own statistic signals strictly beyond this",
}


def planned_size(design: Design, process: Process, options: BoundaryOptions) -> float:
    """The size at which all of alpha is spent, in the process's units: a margin may change them."""
    stated = None if options.by_accrual is None else options.by_accrual.planned_size
    if isinstance(stated, Mapping):
        raise InputError("A design has no outcomes, so planned_size must be one number.")
    return process.sizes.item(-1) * (1 if stated is None else stated / design.total)


def checked_process(design: Design, options: BoundaryOptions, hypothesis: Hypothesis) -> Process:
    process, first_test = options.process_of(design, hypothesis), options.first_test or 0
    if process.continuous and first_test > design.total:
        raise InputError(
            f"first_test is at {first_test:g} expected events, but the design ends at "
            f"{design.total:g}, so nothing would ever be tested."
        )
    return process


def over_planned_looks(
    design: Design, values: Floats | float, never: float = np.inf
) -> tuple[tuple[str, ...], Floats]:
    """Dimensions and values of a boundary: infinite at the first looks if they have no size yet."""
    if not isinstance(values, np.ndarray):
        return (), np.array(values)
    return ("planned_look",), np.concatenate(
        (np.full(design.sizes.size - values.size, never), values)
    )


def of_corridor(walk: Process, found: Solution, mixture: Mixture) -> dict[str, Floats | float]:
    """A walk's boundary, in events or as estimates. Nothing for other processes."""
    if not isinstance(walk, Walk) or found.corridor is None:
        return {}
    name, (low, high) = "events_to_signal", found.corridor
    if isinstance(walk, NormalWalk):
        name, low, high = "estimate_to_signal", walk.log_ratios(low), walk.log_ratios(high)
    values: dict[str, Floats | float] = {name: high}
    if DOWN in walk.sides:
        values[f"{name}_decrease"] = low
    if len(walk.sides) > 1:
        values["attained_alpha_decrease"] = exits_on(DOWN, walk, found.corridor, mixture).sum()
    return values


def as_dataset(design: Design, found: Solution, extra: Mapping[str, Floats | float]) -> xr.Dataset:
    values = {"cv": found.cv, "attained_alpha": found.attained_alpha, **extra}
    if found.events_to_signal is not None:
        values["events_to_signal"] = found.events_to_signal
    if found.cut is not None:
        values["cut"] = found.cut
    arrays = {
        name: over_planned_looks(design, value, -np.inf if name.endswith("_decrease") else np.inf)[
            1
        ]
        for name, value in values.items()
    }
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
