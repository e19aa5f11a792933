"""Datasets with a leading `group` dimension: taking them apart and putting them together."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..._support import InputError, warn
from .. import limits
from .looks import look_names
from .schema import EXCLUSIONS, VALUE_COLUMNS, without_empty_exclusions


def split_groups(data: xr.Dataset) -> dict[str, xr.Dataset | str]:
    """Each group's Dataset with only its own outcomes, looks and exclusions, or its error."""
    labels = [str(label) for label in data["group"].values]
    if len(set(labels)) < len(labels):
        raise InputError("The Dataset's group coordinate names a group twice.")
    return {label: own_part(data.isel(group=at)) for at, label in enumerate(labels)}


def own_part(data: xr.Dataset) -> xr.Dataset | str:
    """One selected group without the others' outcomes, looks and exclusions; or its error."""
    if "error" in data and (message := str(data["error"].item())):
        return message
    if "excluded_group" in data:
        data = data.isel(exclusion=data["excluded_group"].values == str(data["group"].item()))
    keep = {}
    for dim in ("outcome", "look"):
        if dim not in data.dims:
            continue
        own = np.zeros(data.sizes[dim], bool)
        if f"excluded_{dim}" in data:
            axis = data[dim].values
            written = look_names(axis) if dim == "look" else axis.astype(str)
            own |= np.isin(written, data[f"excluded_{dim}"].values)
        for name in VALUE_COLUMNS:
            if (variable := data.variables.get(name)) is not None:
                others = tuple(axis for axis, other in enumerate(variable.dims) if other != dim)
                own |= pd.notna(variable.values).any(axis=others)
        keep[dim] = own
    labels = {name for name, coord in data.coords.items() if not coord.dims} - {"outcome", "look"}
    data = data.isel(keep).drop_vars([*labels, "error", "excluded_group"], errors="ignore")
    return without_empty_exclusions(data)


def stack_groups(parts: Mapping[str, xr.Dataset | str], like: xr.Dataset) -> xr.Dataset:
    """Put per-group Datasets, or the messages of groups that failed, along `group`.

    `like` gives the groups' coordinates and the order of outcomes and looks. Where a group has
    no value, floats are NaN, dates NaT, integers 0, booleans False and text "", or "not tested"
    in variables whose name starts with "status". Attributes on which the parts agree are kept.
    """
    labels = [str(label) for label in like["group"].values]
    good = {
        at: part for at, label in enumerate(labels) if not isinstance(part := parts[label], str)
    }
    coords = {
        name: coord.variable
        for name, coord in like.coords.items()
        if coord.dims == ("group",) or name in ("outcome", "look")
    }
    indexes = {dim: like.indexes[dim] for dim in ("outcome", "look")}
    for dim in {dim for part in good.values() for dim in part.indexes} - {*indexes, "exclusion"}:
        values = pd.unique(np.concatenate([p[dim].values for p in good.values() if dim in p.dims]))
        indexes[dim] = pd.Index(values)
        coords[dim] = xr.Variable(dim, values)
    sizes: dict[Hashable, int] = {dim: len(index) for dim, index in indexes.items()}
    sizes["group"] = len(labels)
    positions: dict[int, dict[Hashable, np.ndarray]] = {at: {} for at in good}
    for at, part in good.items():
        for dim, size in part.sizes.items():
            if dim in indexes:
                positions[at][dim] = indexes[dim].get_indexer(part.indexes[dim])
                if (positions[at][dim] < 0).any():
                    raise InputError(f"Group {labels[at]} has a {dim} that the data do not have.")
            else:
                positions[at][dim] = np.arange(size)
                sizes[dim] = max(size, sizes.get(dim, 0))

    variables: dict[Hashable, xr.Variable] = {}
    names = (name for part in good.values() for name in part.variables)
    for name in dict.fromkeys(names):
        pieces = {at: part.variables[name] for at, part in good.items() if name in part.variables}
        if name not in coords and "exclusion" not in next(iter(pieces.values())).dims:
            stacked = _stack(str(name), pieces, positions, sizes)
            is_coord = any(name in part.coords for part in good.values())
            (coords if is_coord else variables)[name] = stacked
    variables |= _exclusions({labels[at]: part for at, part in good.items()})
    errors = [part if isinstance(part := parts[label], str) else "" for label in labels]
    variables["error"] = xr.Variable(
        "group", np.array(errors, dtype=str), {"long_name": "why the group failed"}
    )
    attrs = [part.attrs for part in good.values()] or [{}]
    shared = {k: v for k, v in attrs[0].items() if all(_same(v, a.get(k)) for a in attrs)}
    return without_empty_exclusions(xr.Dataset(variables, coords=coords, attrs=shared))


def report_failures(parts: Mapping[str, xr.Dataset | str]) -> None:
    """Warn of the groups that could not be read; with no other group left, raise."""
    failed = {label: part for label, part in parts.items() if isinstance(part, str)}
    if failed:
        label, message = next(iter(failed.items()))
        if len(failed) == len(parts):
            raise InputError(f"No group could be read. For {label}: {message}")
        warn(
            f"{len(failed)} of {len(parts)} groups could not be read; the variable 'error' says "
            f"why. For {label}: {message}"
        )


def _same(one: object, other: object) -> bool:
    return one is other or np.array_equal(np.asarray(one), np.asarray(other))


def _stack(
    name: str,
    pieces: Mapping[int, xr.Variable],
    positions: Mapping[int, Mapping[Hashable, np.ndarray]],
    sizes: Mapping[Hashable, int],
) -> xr.Variable:
    first = next(iter(pieces.values()))
    dims = ("group", *first.dims)
    shape = [sizes[dim] for dim in dims]
    limits.check_limit(math.prod(shape), limits.MAX_CELLS, f"cells in {name} over all groups")
    arrays = {at: piece.transpose(*first.dims).values for at, piece in pieces.items()}
    if first.dtype.kind in "UOT":
        arrays = {at: array.astype(object).astype(str) for at, array in arrays.items()}
        fill = np.array("not tested" if name.startswith("status") else "")
        dtype = np.result_type(fill, *{array.dtype for array in arrays.values()})
    else:
        dtype = np.result_type(*{array.dtype for array in arrays.values()})
        fill = np.array({"f": np.nan, "M": "NaT", "m": "NaT"}.get(dtype.kind, 0), dtype=dtype)
    stacked = np.full(shape, fill, dtype=dtype)
    for at, array in arrays.items():
        own = [positions[at][dim] for dim in first.dims]
        stacked[np.ix_(np.array([at]), *own)] = array
    return xr.Variable(dims, stacked, first.attrs)


def _exclusions(parts: Mapping[str, xr.Dataset]) -> dict[Hashable, xr.Variable]:
    listed = {label: part for label, part in parts.items() if EXCLUSIONS[0] in part}
    variables: dict[Hashable, xr.Variable] = {}
    for name in EXCLUSIONS:
        pieces = [part.variables[name] for part in listed.values()]
        column = np.array([entry for piece in pieces for entry in piece.values], dtype=str)
        variables[name] = xr.Variable("exclusion", column, pieces[0].attrs if pieces else {})
    whose = [label for label, part in listed.items() for _ in range(part.sizes["exclusion"])]
    variables["excluded_group"] = xr.Variable(
        "exclusion", np.array(whose, dtype=str), {"long_name": "group of the excluded row"}
    )
    return variables
