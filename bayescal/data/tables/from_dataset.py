"""Validating a Dataset, which may have been edited since it was read, or built by hand."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._support import InputError
from .. import limits
from ..formats import entries
from ..formats.entries import cell_text
from . import controls, looks
from .analyses import OTHER
from .checks import check
from .draft import Draft
from .groups import own_part, report_failures, split_groups, stack_groups
from .looks import look_names
from .request import Request
from .schema import (
    BOUNDS,
    CARRIED_COLUMNS,
    CENSORED_COLUMNS,
    COUNT_COLUMNS,
    ESTIMATE_COLUMNS,
    EXCLUSIONS,
    PROFILE_COLUMNS,
    STRATA,
    VALUE_COLUMNS,
    dims_of,
)


def from_dataset(
    data: xr.Dataset, request: Request, encoding: str | None
) -> tuple[xr.Dataset, list[tuple[str, str]]]:
    """A Dataset in the schema, and the outcome and reason of each cell newly found unusable."""
    data = _with_axes(data, request)
    excluded = controls.requested_exclusions(request, data["outcome"].values)
    if request.negative_controls is not None:
        data = data.assign(negative_control=_requested_flags(data, request, encoding))

    def build(part: xr.Dataset) -> tuple[xr.Dataset, list[tuple[str, str]]]:
        draft = _draft(part)
        unusable = check(draft, request, excluded)
        return draft.to_dataset(), unusable

    if "group" not in data.dims:
        if "group" in data.coords and data["group"].ndim == 0:
            part = own_part(data)
            if isinstance(part, str):
                raise InputError(f"Group {data['group'].item()} could not be read: {part}")
            data = part
        return build(data)

    data = data.assign_coords(group=np.array([str(label) for label in data["group"].values]))
    parts, notes, fresh = split_groups(data), [], {}
    for label, part in parts.items():
        if not isinstance(part, str):
            try:
                parts[label], unusable = build(part)
                notes += unusable
            except InputError as error:
                parts[label] = fresh[label] = str(error)
    if fresh:
        report_failures(fresh | parts)
    return stack_groups(parts, data), notes


def _requested_flags(data: xr.Dataset, request: Request, encoding: str | None) -> xr.Variable:
    """Apply ``negative_controls=``. A file's keys are matched with the groups' coordinates."""
    dims = [dim for dim in ("group", "outcome") if dim in data.dims]
    sizes = {dim: data.sizes[dim] for dim in dims}
    labels = {
        "outcome" if name == "outcome" else f"{OTHER}{name}": coord.variable.set_dims(sizes)
        for name, coord in data.coords.items()
        if set(coord.dims) <= set(dims) and name != "group"
    }
    rows = pd.DataFrame({name: label.values.ravel().astype(str) for name, label in labels.items()})
    flags = controls.requested_flags(request, rows, encoding)
    return xr.Variable(dims, flags.reshape(tuple(sizes.values())))


def _with_axes(data: xr.Dataset, request: Request) -> xr.Dataset:
    """The Dataset with `outcome` and `look` as dimensions of the right type and order."""
    if "outcome" not in data.dims and "outcome" not in data.coords:
        raise InputError(
            f"The Dataset has no 'outcome' dimension, only {list(data.dims)}. Rename one, or "
            "pass a long table instead."
        )
    if "look" not in data.dims and "look" not in data.coords:
        data = data.assign_coords(look=1)
    for dim, convert in (("outcome", _outcomes), ("look", _looks)):
        if dim not in data.dims and data[dim].ndim:
            raise InputError(
                f"In the Dataset, {dim} is not a dimension. Pass data.to_dataframe() instead."
            )
        given = np.atleast_1d(data[dim].values)
        values = convert(given)
        if dim not in data.indexes or values is not given:
            data = data.assign_coords({dim: (dim, values, data[dim].attrs)})
        if not data.indexes[dim].is_unique:
            twice = data.indexes[dim][data.indexes[dim].duplicated()][0]
            raise InputError(f"The Dataset has the {dim} {twice} twice.")
    limits.check_limit(data.sizes["look"], limits.MAX_LOOKS, "looks")
    order = _time_order(data["look"], request)
    if order is not None and (np.diff(order) < 0).any():
        data = data.isel(look=order)
        if request.look_order is not None:  # as labels, lest the next read sort them back
            data = data.assign_coords(
                look=looks.coordinate(np.array(look_names(data["look"].values)))
            )
    return data


def _outcomes(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "iu":
        return values.astype(np.int64, copy=False)
    if values.dtype.kind == "U":
        return values
    if pd.isna(values).any():
        raise InputError("The Dataset's outcome coordinate has a missing value.")
    if values.dtype.kind == "f" and (values % 1 == 0).all():
        return values.astype(np.int64)
    return np.array([cell_text(value) for value in values], dtype=str)


def _looks(values: np.ndarray) -> np.ndarray:
    if pd.isna(values).any():
        raise InputError("The Dataset's look coordinate has a missing value.")
    if values.dtype.kind == "f":
        return values.astype(float, copy=False)
    if values.dtype.kind == "M":
        return values
    return _outcomes(values)


def _time_order(look: xr.DataArray, request: Request) -> np.ndarray | None:
    """The positions that put the looks in time order; None if they are to stay as they are."""
    values = look.values
    if request.look_order is not None:
        return np.argsort(looks.stated_positions(look_names(values), request.look_order))
    if values.dtype.kind != "U":
        return np.argsort(values)
    # Labels keep their order, unless it is the alphabetical one that to_xarray() leaves.
    if look.attrs.get("order") != "stated" and len(values) > 1 and (values[:-1] < values[1:]).all():
        return looks.natural_order(values.tolist())
    return None


def _draft(data: xr.Dataset) -> Draft:
    shape = (data.sizes["outcome"], data.sizes["look"])
    if 0 in shape:
        raise InputError("There are no data for the selected outcomes and looks.")
    sources = _families(data)
    values = {name: _numbers(data, source, dims_of(name)) for name, source in sources.items()}
    values |= {name: _numbers(data, name, dims_of(name)) for name in _carried(data)}
    per_outcome = {}
    if "negative_control" in data.variables:
        flags = _array(data, "negative_control", ("outcome",))
        if flags.dtype != bool:
            flags = entries.flags(pd.Series(flags))[0]
            if np.isnan(flags).any():
                raise InputError(
                    f"The Dataset's negative_control is neither true nor false for outcome "
                    f"{data['outcome'].values[np.isnan(flags)][0]}."
                )
        per_outcome["negative_control"] = flags.astype(bool)
    if "true_log_rr" in data.variables:
        true = per_outcome["true_log_rr"] = _numbers(data, "true_log_rr", ("outcome",))
        per_outcome.setdefault("negative_control", true == 0)
    if "control_group" in data.variables:
        per_outcome["control_group"] = _array(data, "control_group", ("outcome",)).astype(str)
    if "blinded" in data.variables:
        per_outcome["blinded"] = _array(data, "blinded", ("outcome",)) == 1
    draft = Draft(
        outcome=data["outcome"].values,
        look=data["look"].values,
        values=values,
        per_outcome=per_outcome,
        given=np.zeros(shape, bool),
        row=lambda name, i, j: "the Dataset",
        headers=sources,
        earlier={name: _array(data, name, ("exclusion",)) for name in EXCLUSIONS}
        if "exclusion" in data.dims and all(name in data.variables for name in EXCLUSIONS)
        else {},
    )
    # A share given once for all cells does not make a row of each.
    draft.given = draft.holds(
        name for name in VALUE_COLUMNS if name not in ("p", "historical_events")
    )
    return draft


def _carried(data: xr.Dataset) -> list[str]:
    """Those of `CARRIED_COLUMNS` that the Dataset has as numbers over cells."""
    named = {name: data[name] for name in CARRIED_COLUMNS if name in data.data_vars}
    return [n for n, x in named.items() if x.dtype.kind in "iuf" and set(x.dims) <= {*dims_of(n)}]


def _families(data: xr.Dataset) -> dict[str, str]:
    """The Dataset's name for each variable of the likelihood families that it holds."""
    names = set(data.variables)
    wanted: list[str] = []
    share = "null_share" if "null_share" in names else "p"
    if "total" in names and "p_calibrated" in names and share == "p":
        raise InputError("The Dataset's p is a p-value. Give the binomial share as null_share.")
    if {"expected", "total", share} <= names:
        raise InputError("The Dataset has both Poisson (expected) and binomial (total) counts.")
    if "expected" in names:
        wanted += ["observed", "expected"]
    elif "total" in names:
        wanted += ["observed", "total", "p"]
    if "expected" in names and "historical_events" in names:
        wanted.append("historical_events")
    if "total" in wanted and set(STRATA) <= names:
        wanted += STRATA
    if wanted and set(BOUNDS) <= names:
        wanted += BOUNDS + CENSORED_COLUMNS if set(CENSORED_COLUMNS) <= names else BOUNDS
    if set(ESTIMATE_COLUMNS) <= names:
        wanted += ESTIMATE_COLUMNS
    if names & set(PROFILE_COLUMNS[:2]):
        wanted += PROFILE_COLUMNS if "gradient" in names else PROFILE_COLUMNS[:2]
    if "observed" not in names and set(wanted) - set(COUNT_COLUMNS):
        wanted = [name for name in wanted if name != "observed"]
    if "information" in names and set(wanted) - set(COUNT_COLUMNS):
        wanted.append("information")
    sources = {name: share if name == "p" else name for name in wanted}
    if not sources or not names >= set(sources.values()):
        raise InputError(
            "The Dataset needs the variables observed and expected; observed, total and p; log_rr "
            f"and se_log_rr; or point and log_likelihood. It has {list(data.data_vars)[:40]}."
        )
    return sources


def _array(data: xr.Dataset, name: str, dims: tuple[str, ...]) -> np.ndarray:
    """A variable over exactly these dimensions, repeated along those it lacks."""
    variable = data.variables[name]
    if len(dims) == 1 and dims[0] in variable.dims and variable.ndim > 1:
        # where() and to_xarray() spread such a variable over other dimensions, with gaps.
        spread = variable.transpose(*dims, ...).values
        rows = [pd.unique(row[pd.notna(row)]) for row in map(np.ravel, spread)]
        for at, row in enumerate(rows):
            if len(row) > 1:
                raise InputError(
                    f"The Dataset's {name} has several values for {dims[0]} "
                    f"{data[dims[0]].values[at]}."
                )
        return np.array([row[0] if len(row) else np.nan for row in rows])
    if variable.dims != dims:
        if not set(variable.dims) <= set(dims) <= set(data.dims):
            raise InputError(f"The Dataset's {name} is over {variable.dims}, not over {dims}.")
        variable = variable.set_dims({dim: data.sizes[dim] for dim in dims})
    limits.check_limit(variable.size, limits.MAX_CELLS, f"cells in {name}")
    return variable.values


def _numbers(data: xr.Dataset, name: str, dims: tuple[str, ...]) -> np.ndarray:
    array = _array(data, name, dims)
    if array.dtype.kind not in "iuf":
        raise InputError(f"The Dataset's {name} must hold numbers, not {array.dtype}.")
    return np.array(array, dtype=float, order="C")
