"""Each look's plan as it stood.

A result's sizes are those of each look when it was decided, and then the newest plan's. The text
variable ``plan_then`` takes them back in time. At a look it holds, as JSON, the sizes and shares
by look that differ from the plan of the look after it; at the newest, from the result's own.
"""

import json

import numpy as np
import xarray as xr

from ..._support import Floats, look_label
from ...data import CELL, design_attribute, design_of
from ..designs.base import KEPT_COLUMNS
from ..designs.choice import design_for

PLAN_THEN = "plan_then"


def plan_at(result: xr.Dataset, look: int) -> xr.Dataset:
    """Sizes and shares under their names in data, as they stood at a look."""
    plan = {
        name: result[KEPT_COLUMNS[name]].values.copy() for name in design_for(result).plan_columns
    }
    if PLAN_THEN in result:
        place = {look_label(label): j for j, label in enumerate(result["look"].values)}
        texts = result[PLAN_THEN].values
        for later, outcome in np.argwhere(texts.T[look:] != "")[::-1].tolist():
            for label, values in json.loads(texts[outcome, look + later]).items():
                for column, value in zip(plan.values(), values, strict=True):
                    if label in place:
                        column[outcome, place[label]] = np.nan if value is None else value
    coords = {dim: result[dim] for dim in CELL}
    variables = {name: (CELL, values) for name, values in plan.items()}
    return xr.Dataset(variables, coords, design_attribute(design_of(result)))


def superseded(
    result: xr.Dataset, plan: xr.Dataset, today: xr.Dataset, last: int, *, whole: bool
) -> xr.Dataset:
    """The result with today's sizes, and with ``plan`` as that of its ``last`` look.

    Unless the ``whole`` plan bore on that look, only its sizes up to then are kept.
    """
    texts = np.full(result["llr"].shape, "", dtype=object)
    if PLAN_THEN in result:
        texts[:] = result[PLAN_THEN].values
    if last >= 0:
        begun = result["cv"].notnull().any("look").values
        texts[:, last] = np.where(begun, _differences(plan, today, None if whole else last), "")
    sizes = {KEPT_COLUMNS[name]: today[name].variable for name in design_for(today).plan_columns}
    return result.assign(sizes | {PLAN_THEN: (CELL, texts)})


def with_history(
    result: xr.Dataset, history: xr.Dataset, today: xr.Dataset, newest: int
) -> xr.Dataset:
    """Add `PLAN_THEN`, from what `superseded` gave, if any plan differs from the result's sizes."""
    texts = history[PLAN_THEN].values.copy()
    texts[:, newest] = _differences(today, plan_at(result, 0), None)
    return result.assign({PLAN_THEN: (CELL, texts.astype(str))}) if (texts != "").any() else result


def _differences(plan: xr.Dataset, other: xr.Dataset, until: int | None) -> np.ndarray:
    """Over outcome: the text that turns ``other`` into ``plan``, for looks up to ``until``."""
    texts = np.full(plan.sizes["outcome"], "", dtype=object)
    if not (names := design_for(plan).plan_columns):
        return texts
    then, now = (np.stack([x[name].values for name in names], axis=-1) for x in (plan, other))
    differs = ~((then == now) | (np.isnan(then) & np.isnan(now))).all(-1)
    if until is not None:
        differs[:, until + 1 :] = False
    labels = [look_label(label) for label in plan["look"].values]
    for i in np.flatnonzero(differs.any(1)):
        texts[i] = json.dumps({labels[j]: _listed(then[i, j]) for j in np.flatnonzero(differs[i])})
    return texts


def _listed(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
