"""A boundary that the user states, rather than one that is solved for."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, InputError
from ..maxsprt import (
    UP,
    BoundaryOptions,
    ContinuationRegion,
    CountProcess,
    Design,
    Process,
    Solution,
    StatisticProcess,
    is_rising_count,
    region_cv,
    statistic_process,
)


def is_events(boundary: object) -> bool:
    return isinstance(boundary, list | tuple | range) or getattr(boundary, "ndim", 0) > 0


def given_solution(
    design: Design,
    process: Process,
    options: BoundaryOptions,
    events: ArrayLike | None,
    cv: ArrayLike | None,
) -> Solution | None:
    """None unless ``events`` or ``cv`` state one. It has no attained alpha, which needs a bias."""
    if (events is not None) + (cv is not None) + (not options.is_flat) > 1:
        raise InputError("Give only one of boundary, spending and cv.")
    if events is not None:
        return _from_events(design, process, events, options)
    return None if cv is None else _from_cv(design, process, cv, options)


def _from_events(
    design: Design, process: Process, events: ArrayLike, options: BoundaryOptions
) -> Solution:
    if isinstance(process, StatisticProcess) and not is_rising_count(process):
        raise InputError(
            "A list of events to signal states a test for an increase in a count. Give cv instead."
        )
    process = cast(CountProcess, statistic_process(process, "A list of events to signal"))
    values = _by_look("boundary", events, design)
    if (bad := np.flatnonzero((values < 1) | (values != np.round(values)))).size:
        raise InputError(
            f"boundary must be whole numbers of events from 1 up, or inf for no test, but look "
            f"{bad[0] + 1} has {values[bad[0]]:g}."
        )
    bounds = np.maximum(values[-process.looks :], process.min_events)
    bounds[(process.numbers < (options.first_test or 1)) | (bounds > process.most)] = np.inf
    region = ContinuationRegion.one_sided(UP, bounds)
    return Solution(region_cv(process, region), np.nan, region)


def _from_cv(design: Design, process: Process, cv: ArrayLike, options: BoundaryOptions) -> Solution:
    values = _by_look("cv", cv, design)
    if values.min() < 0:
        raise InputError(f"cv is a threshold for the LLR and cannot be negative: {values.min():g}.")
    values = values[-process.sizes.size :]
    shown = values.item(0) if np.size(cv) == 1 else values
    if not isinstance(process, StatisticProcess):
        if process.continuous and values[0] == np.inf:
            raise InputError("cv must be finite for a continuous design.")
        return Solution(shown, np.nan, None)
    region = ContinuationRegion.open(process.looks)
    tested = (values < 1e12) & (process.numbers >= (options.first_test or 1))
    for cut in np.unique(values[tested]).tolist():
        looks = tested & (values == cut)
        for side in process.sides:
            region.on(side)[looks] = process.llr_bounds(side, cut)[looks]
    return Solution(shown, np.nan, region)


def _by_look(name: str, given: ArrayLike, design: Design) -> Floats:
    looks = design.sizes.size
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if values.ndim != 1 or values.size not in (1, looks):
        raise InputError(
            f"{name} must be one number, or one for each of {looks} looks, not {np.shape(given)}."
        )
    if (missing := np.flatnonzero(np.isnan(values))).size:
        raise InputError(f"{name} is missing at look {missing[0] + 1}; inf stands for no test.")
    return np.broadcast_to(values, looks).copy()
