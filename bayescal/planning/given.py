"""A boundary that the user states, rather than one that is solved for."""

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, InputError
from ..maxsprt import (
    BoundaryOptions,
    Corridor,
    CountProcess,
    Design,
    Process,
    Solution,
    Walk,
    counts_of,
)


def is_events(boundary: object) -> bool:
    return isinstance(boundary, list | tuple | range) or getattr(boundary, "ndim", 0) > 0


def solution(
    design: Design,
    process: Process,
    options: BoundaryOptions,
    events: ArrayLike | None,
    cv: ArrayLike | None,
) -> Solution | None:
    """Its attained alpha is missing, since that depends on the bias."""
    if (events is not None) + (cv is not None) + (not options.is_flat) > 1:
        raise InputError("Give only one of boundary, spending and cv.")
    if events is not None:
        return _from_events(design, process, events, options)
    return None if cv is None else _from_cv(design, process, cv, options)


def _from_events(
    design: Design, process: Process, events: ArrayLike, options: BoundaryOptions
) -> Solution:
    if isinstance(process, Walk):
        raise InputError(
            "A list of events to signal states a test for an increase in a count. Give cv instead."
        )
    process = counts_of(process, "A list of events to signal")
    values = _by_look("boundary", events, design)
    if (bad := np.flatnonzero((values < 1) | (values != np.round(values)))).size:
        raise InputError(
            f"boundary must be whole numbers of events from 1 up, or inf for no test, but look "
            f"{bad[0] + 1} has {values[bad[0]]:g}."
        )
    bounds = _attainable(process, np.maximum(values[-process.looks :], process.min_events), options)
    cv = np.array([process.cv_at(look, bound) for look, bound in enumerate(bounds.tolist())])
    return Solution(cv, np.nan, bounds)


def _from_cv(design: Design, process: Process, cv: ArrayLike, options: BoundaryOptions) -> Solution:
    values = _by_look("cv", cv, design)
    if values.min() < 0:
        raise InputError(f"cv is a threshold for the LLR and cannot be negative: {values.min():g}.")
    values = values[-process.sizes.size :]
    shown = values.item(0) if np.size(cv) == 1 else values
    if isinstance(process, Walk):
        corridor = Corridor.open(process.looks)
        for look in np.flatnonzero(
            (values < 1e12) & (process.numbers >= (options.first_test or 1))
        ):
            for side in process.sides:
                corridor.on(side)[look] = process.llr_bounds(side, values[look])[look]
        return Solution(shown, np.nan, None, corridor=corridor)
    if not isinstance(process, CountProcess):
        if process.continuous and values[0] == np.inf:
            raise InputError("cv must be finite for a continuous design.")
        return Solution(shown, np.nan, None)
    bounds = [
        process.statistic.first_above(look, cut) if cut < 1e12 else np.inf
        for look, cut in enumerate(values.tolist())
    ]
    return Solution(shown, np.nan, _attainable(process, np.array(bounds, dtype=float), options))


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


def _attainable(process: CountProcess, bounds: Floats, options: BoundaryOptions) -> Floats:
    tested = process.numbers >= (options.first_test or 1)
    return np.where(tested & (bounds <= process.most), bounds, np.inf)
