"""`update`: this month's look, added to last month's result."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Floats
from .._support.errors import InputError, warn
from .._support.labels import look_label
from ..bias.bias import Bias, fit_of
from ..bias.fit import BiasFit
from ..calibration.cellwise import CELL, NOT_TESTED
from ..data import read, split_groups
from ..data.cells import Cells
from .analysis import fit_for, run_tests
from .groups import for_each_group
from .history import check_flags, check_plan, find_revisions, merge_looks
from .plans import size_column
from .rates import checked_result
from .settings import Settings
from .verdicts import PLANNED, conclude

_EXCLUSION = "exclusion"


def update(
    result: xr.Dataset,
    data: object,
    *,
    bias: Bias | None = None,
    client: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Add new looks to a result, with the same settings. Past decisions stay as they were.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`, perhaps by way of `load`.
    data
        Cumulative data for the new looks. Earlier looks may be included, and are compared
        with those that were analysed. Planned looks that it lacks come from ``result``.
    bias : Bias, optional
        By default the bias is fitted at the new looks as before. Needed if ``result`` used one
        bias for all looks.
    client, progress
        As for `surveil`.

    Returns
    -------
    xarray.Dataset
        Like ``result``, with ``revision`` over (outcome, look): what has since changed in the
        data of a past look, or in the planned final size.

    Raises
    ------
    InputError
        For looks beyond the plan, because the earlier thresholds did not allow for them.
    """
    result, table = checked_result(result), read(data)
    if "group" not in result.dims and "group" not in table.dims:
        if client is not None:
            raise InputError("client shares out groups, and this result has none.")
        return _update_one(result, table, bias, progress)
    if (
        "group" not in result.dims
        or "group" not in table.dims
        or not result.indexes["group"].equals(table.indexes["group"])
    ):
        raise InputError(
            "The result and the new data must have the same groups: read with the same by=."
        )
    jobs: dict[str, tuple[Any, ...] | str] = {}
    for (label, old), new in zip(
        split_groups(result).items(), split_groups(table).values(), strict=True
    ):
        if isinstance(old, str):
            jobs[label] = old
        elif isinstance(new, str):
            # Carrying on would replace this group's past decisions with an error.
            raise InputError(f"The new data of group {label} could not be read: {new}")
        else:
            jobs[label] = old.drop_vars("warnings"), new, bias, False
    axes = {dim: _union(result[dim].values, table[dim].values) for dim in CELL}
    like = xr.Dataset(
        coords={**{n: c for n, c in table.coords.items() if c.dims == ("group",)}, **axes}
    )
    out = for_each_group(_update_one, jobs, like, client, progress)
    for label, before, after in zip(jobs, result["error"].values, out["error"].values, strict=True):
        if after and not before:
            raise InputError(f"Group {label} could not be updated: {after}")
    return out


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first, second[pd.Index(first).get_indexer(pd.Index(second)) < 0]])


def _update_one(
    result: xr.Dataset, data: xr.Dataset, bias: Bias | None, progress: bool
) -> xr.Dataset:
    if size_column(data) != size_column(result):
        raise InputError("The new data must have the same count columns as those of the result.")
    if result["outcome"].dtype.kind != data["outcome"].dtype.kind:
        result, data = (
            d.assign_coords(outcome=d["outcome"].values.astype(str)) for d in (result, data)
        )
    check_flags(result, data)
    axes = {dim: _union(result[dim].values, data[dim].values) for dim in CELL}
    known = pd.Index(axes["outcome"]).isin(result["outcome"].values)
    old, new = _widened(result, axes), _widened(data, axes)
    new["negative_control"] = old["negative_control"] | new["negative_control"]
    analysed = np.flatnonzero(old["llr"].notnull().any("outcome"))
    past = np.arange(old.sizes["look"]) <= analysed.max(initial=-1)
    cells = Cells.of(new)
    check_plan(old, new, cells.usable & ~past, known, result.sizes["look"])

    revisions = find_revisions(old, new, cells, past)
    merged = merge_looks(old, new, past, revisions)
    planned = _planned_sizes(old, merged)
    settings = Settings.from_attributes(result.attrs, planned)
    fit = _bias_for(result, merged, bias, settings, progress)
    rows = known | bool(result.attrs["all_outcomes"])
    old, merged, revisions = old.isel(outcome=rows), merged.isel(outcome=rows), revisions[rows]
    out = run_tests(merged, fit, settings, progress, earlier=old)

    before = xr.DataArray(past, dims="look")
    for name, variable in list(out.items()):
        if "look" in variable.dims and name in old:
            out[name] = variable.where(~before, old[name])
    for name in ("status", "status_uncalibrated"):
        out[name] = out[name].where(~(before & (out[name] == PLANNED)), NOT_TESTED)
    if changed := np.argwhere(revisions != "").tolist():
        outcome, look = changed[0]
        warn(
            f"{len(changed)} rows of history or plan were revised; past decisions stand, and the "
            f"variable 'revision' lists the changes. For outcome {out['outcome'].values[outcome]} "
            f"at look {look_label(out['look'].values[look])}: {revisions[outcome, look]}."
        )
    earlier = old["revision"].values if "revision" in old else ""
    out["revision"] = CELL, np.where(revisions != "", revisions, earlier).astype(str)
    return conclude(_with_exclusions(out, result).assign_attrs(result.attrs | out.attrs))


def _widened(data: xr.Dataset, axes: dict[str, np.ndarray]) -> xr.Dataset:
    fill: dict[Any, object] = {}
    for name, variable in data.items():
        if variable.dtype.kind in "biUOT":
            text = NOT_TESTED if str(name).startswith("status") else ""
            fill[name] = {"b": False, "i": 0}.get(variable.dtype.kind, text)
    return data.reindex(axes, fill_value=fill)


def _planned_sizes(old: xr.Dataset, merged: xr.Dataset) -> dict[object, float]:
    column = size_column(merged)
    sizes: Floats = old["planned_size"].fillna(merged[column].max("look") if column else 0).values
    return {name: size for name, size in zip(old["outcome"].values, sizes, strict=True) if size > 0}


def _bias_for(
    result: xr.Dataset, data: xr.Dataset, bias: Bias | None, settings: Settings, progress: bool
) -> BiasFit:
    if bias is None:
        if not result.attrs["bias_per_look"]:
            raise InputError("This result used one bias for all looks: pass it again as bias=.")
        return fit_for(data, settings, progress)
    fit = fit_of(bias)
    if (fit.inference, fit.prior) != (settings.inference, settings.prior):
        raise InputError("bias must use the same inference and prior as the result did.")
    return fit


def _with_exclusions(out: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """List the rows left out then as well as now."""
    names = [
        name for name in {**result.data_vars, **out.data_vars} if str(name).startswith("excluded_")
    ]
    lists = [d[names].to_dataframe() for d in (result, out) if d.sizes.get(_EXCLUSION)]
    if not lists:
        return out
    table = pd.concat(lists).drop_duplicates()
    joined = {
        name: (
            _EXCLUSION,
            table[name].to_numpy(dtype=str),
            (result if name in result else out)[name].attrs,
        )
        for name in names
    }
    return out.drop_vars(names, errors="ignore").assign(joined)
