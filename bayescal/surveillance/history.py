"""New data against a result's plan and history. Both come on the same axes."""

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Bools
from .._support.errors import InputError
from .._support.labels import look_label, look_list
from ..calibration.cellwise import CELL
from ..data.cells import COLUMNS, Cells
from .analysis import KEPT_COLUMNS
from .plans import size_column


def check_flags(result: xr.Dataset, data: xr.Dataset) -> None:
    before, now = xr.align(result["negative_control"], data["negative_control"], join="inner")
    if (switched := before["outcome"].values[before.values != now.values]).size:
        raise InputError(
            f"Outcome {switched[0]}, column negative_control: it differs from the result's. "
            "To stop using a control, read the new data with exclude=."
        )


def check_plan(
    old: xr.Dataset, new: xr.Dataset, fresh: Bools, known: Bools, planned_looks: int
) -> None:
    looks, column = old["look"].values, size_column(old)
    if looks.dtype.kind in "ifM" and (np.diff(looks) <= np.diff(looks) * 0).any():
        raise InputError(
            f"The plan has no {look_list(looks[planned_looks:])}, and a look cannot be put in "
            "between: the earlier thresholds did not allow for it."
        )
    if not fresh.any():
        raise InputError("The data hold no look after the last one in the result.")
    if column is None:
        return
    allowed = old[column].notnull().values
    # A look after the last planned size, not a gap before it, would extend the plan.
    allowed = np.logical_or.accumulate(allowed[:, ::-1], axis=1)[:, ::-1]
    allowed[~known | old[column].isnull().all("look").values, :planned_looks] = True
    if old.attrs["boundary"] != "flat":
        reached = old[column].where(old["llr"].notnull(), 0).max("look") >= old["planned_size"]
        allowed |= ~reached.values[:, None]
    to_come = np.arange(looks.size) >= fresh.any(0).argmax()
    beyond = np.argwhere((fresh | new[column].notnull().values) & to_come & ~allowed)
    if beyond.size:
        outcome, look = old["outcome"].values[beyond[0, 0]], look_label(looks[beyond[0, 1]])
        raise InputError(
            f"Look {look} of outcome {outcome} is beyond the plan. The earlier thresholds spent "
            "alpha on the planned looks alone, so more looks would raise the type 1 error. "
            "Planned looks (rows with a size and no observed count) must be given from the start."
        )


def find_revisions(old: xr.Dataset, new: xr.Dataset, cells: Cells, past: Bools) -> np.ndarray:
    """For each past cell that the new data restate differently, what changed."""
    text = np.full(cells.position.shape, "", dtype=object)
    pairs = {c: (old[kept].values, new[c].values) for c, kept in KEPT_COLUMNS.items() if c in new}
    likelihoods = cells.likelihoods
    fallback = {"estimate": likelihoods.mode, "llr": likelihoods.llr}
    for columns in (pairs, {n: (old[n].values, cells.spread(v)) for n, v in fallback.items()}):
        unexplained = text == ""
        for name, (was, now) in columns.items():
            differs = (
                past & unexplained & ~np.isnan(now) & ~np.isclose(now, was, rtol=1e-9, atol=1e-12)
            )
            for i, j in np.argwhere(differs):
                _note(text, i, j, name, was[i, j], now[i, j])
    return text


def _note(text: np.ndarray, i: int, j: int, name: str, was: float, now: float) -> None:
    before = "missing" if np.isnan(was) else f"{was:.10g}"
    text[i, j] += f"{'; ' if text[i, j] else ''}{name} was {before}, now {now:.10g}"


def merge_looks(old: xr.Dataset, new: xr.Dataset, past: Bools, revisions: np.ndarray) -> xr.Dataset:
    """The new looks' data, with sizes at every look. Changes of plan join ``revisions``."""
    merged, column = new.copy(), size_column(new)
    for name in COLUMNS:
        if name in KEPT_COLUMNS and name in new:
            merged[name] = new[name].fillna(old[KEPT_COLUMNS[name]])
    if column is not None:
        seen = np.where(past, merged["observed"].values, np.nan)
        for name, history in (
            ("observed", seen),
            (column, np.where(past, merged[column].values, np.nan)),
        ):
            last = pd.DataFrame(history).ffill(axis=1).values[:, -1:]
            if (fell := np.argwhere(~past & (new[name].values < last))).size:
                i, j = fell[0]
                raise InputError(
                    f"Outcome {new['outcome'].values[i]}, look "
                    f"{look_label(new['look'].values[j])}, column {name}: "
                    f"{new[name].values[i, j]:g} is below the earlier {last[i, 0]:g}. "
                    "Counts are cumulative; if history was revised, include the revised rows."
                )
        # Accrual that runs ahead overtakes the next planned sizes.
        sizes = merged[column].values
        merged[column] = CELL, np.where(np.isnan(sizes), np.nan, np.fmax.accumulate(sizes, axis=1))
        was, now = (np.fmax.reduce(d[column].values, axis=1) for d in (old, merged))
        if old.attrs["boundary"] == "flat":
            for i in np.flatnonzero(np.abs(now - was) > 1e-9 * was).tolist():
                _note(
                    revisions,
                    i,
                    np.flatnonzero(np.isfinite(sizes[i]))[-1],
                    "final size",
                    was[i],
                    now[i],
                )
    for name in COLUMNS:
        if name in merged and name not in (column, "p"):
            merged[name] = merged[name].where(xr.DataArray(~past, dims="look"))
    return merged
