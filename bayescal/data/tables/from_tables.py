"""Building a Dataset from tables: first the axes that all groups share, and then each group."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from ..._support import InputError, warn
from .. import limits
from ..formats import entries
from ..formats.columns import find_header, header_key
from ..formats.table import Table, TableOptions
from . import controls, looks
from .analyses import (
    OTHER,
    by_columns,
    groups_of,
    name_outcomes,
    name_positive_controls,
    other_columns,
    with_blanks_as_values,
)
from .assemble import assemble
from .checks import check
from .groups import report_failures, stack_groups
from .looks import order_looks
from .request import Request
from .rows import place, to_rows
from .schema import PER_OUTCOME, VALUE_COLUMNS
from .strata import summed_strata, with_strata_named


def from_tables(
    tables: Sequence[Table], options: TableOptions, request: Request
) -> tuple[xr.Dataset, list[tuple[str, str]]]:
    """The Dataset, and the outcome and reason of each row that could not be used."""
    rows, headers = _typed_rows(tables, options, request)
    if request.strata:
        rows = with_strata_named(rows, request)
    by = _name_and_flag(rows, headers, request, options.encoding)
    rows["i"], ids = _codes(rows["outcome"])
    outcomes = _labels(ids)
    _warn_of_lookalikes(ids)
    look_axis = _look_axis(rows, tables[0], headers, request)
    excluded = controls.requested_exclusions(request, ids)

    def build(part: pd.DataFrame) -> tuple[xr.Dataset, list[tuple[str, str]]]:
        if request.strata:
            draft = summed_strata(part, outcomes, look_axis, headers, excluded, request)
        else:
            draft = assemble(part, outcomes, look_axis, headers, excluded)
        summed = replace(request, cumulative=True) if request.strata else request
        of_strata = (
            draft.earlier.get(name, ()) for name in ("excluded_outcome", "excluded_reason")
        )
        unusable = [*zip(*of_strata, strict=True), *check(draft, summed, excluded)]
        return draft.to_dataset(), unusable

    if not by:
        return build(rows)
    groups = groups_of(rows, by)
    size = len(groups) * len(outcomes) * len(look_axis)
    limits.check_limit(size, limits.MAX_CELLS, "cells (groups × outcomes × looks)")
    parts: dict[str, xr.Dataset | str] = {}
    notes = []
    for group in groups:
        try:
            parts[group.label], unusable = build(rows.iloc[group.positions])
            notes += unusable
        except InputError as error:
            parts[group.label] = str(error)
    report_failures(parts)
    coords: dict[str, object] = {
        "group": list(parts),
        "outcome": outcomes,
        "look": looks.coordinate(look_axis),
    }
    for position, name in enumerate(by):
        values = _labels([group.keys[position] for group in groups])
        coords[_coordinate_name(name)] = ("group", values)
    return stack_groups(parts, xr.Dataset(coords=coords)), notes


def _name_and_flag(
    rows: pd.DataFrame, headers: dict[str, str], request: Request, encoding: str | None
) -> list[str]:
    """Settle each row's outcome and whether it is a control, and return the columns to group by.

    The order matters. Flags show whether the controls are exposures, which may rename the outcomes,
    and ids can only be matched to the final names.
    """
    by_key = controls.flags_by_key(request, rows, encoding)
    if by_key is not None:
        positive = rows["true_log_rr"].abs() > 0 if "true_log_rr" in rows else False
        rows["negative_control"] = np.where(positive, 0.0, by_key)
    header, asked = headers.get("outcome", "outcome"), request.by or ()
    stated = find_header(list(asked), header) is not None or controls.names_exposures(request, rows)
    keys = name_outcomes(rows, header, asked, exposure_controls=stated)
    by = by_columns(rows, keys, request.by)
    name_positive_controls(rows, by)
    if by_key is None and request.negative_controls is not None:
        rows["negative_control"] = controls.requested_flags(request, rows, encoding).astype(float)
    if "negative_control" not in rows:
        raise InputError(controls.NO_CONTROLS)
    return by


def _typed_rows(
    tables: Sequence[Table], options: TableOptions, request: Request
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The typed rows of all the tables together, and the header that each field came from."""
    limits.check_limit(sum(len(table.frame) for table in tables), limits.MAX_ROWS, "rows")
    present = [header for table in tables for header in table.frame.columns]
    for field, name in options.columns.items():
        if name is not None and find_header(present, name) is None:
            raise InputError(
                f"columns= gives {name!r} for {field}, but the columns are "
                f"{list(dict.fromkeys(present))[:40]}."
            )
    parts = []
    headers: dict[str, str] = {}
    spelling: dict[str, str] = {}
    for number, table in enumerate(tables):
        rows, found = to_rows(table, options, request)
        # One file's analysisId and another's analysis_id are one column.
        same = {name: spelling.get(header_key(name), name) for name in other_columns(rows)}
        rows = rows.rename(columns=same).assign(table=number)
        spelling |= {header_key(name): name for name in other_columns(rows)}
        parts.append(with_blanks_as_values(rows.loc[:, ~rows.columns.duplicated()]))
        headers |= found
    for field, name in options.columns.items():
        if name is not None and field not in headers:
            raise InputError(
                f"columns= gives {name!r} for {field}, but the other columns of its family are "
                "missing, or another column already does its job."
            )
    if len({"look" in part for part in parts}) > 1:
        raise InputError("Some of the tables have a look column and some have none.")
    if "expected" in headers and "total" in headers:
        raise InputError("Poisson counts and binomial counts cannot be read together.")
    for ours, theirs in (("log_rr", "rr"), ("p", "z"), ("true_log_rr", "true_rr")):
        headers.setdefault(ours, headers.get(theirs, ours))
    headers.setdefault("negative_control", headers.get("ground_truth", "negative_control"))
    return pd.concat(parts, ignore_index=True), headers


def _warn_of_lookalikes(ids: Sequence[str]) -> None:
    """Warn of the first name that is typed in two ways, which splits one outcome's looks in two."""
    for other, name in islice(entries.lookalikes(ids), 1):
        warn(f"{other!r} and {name!r} were read as two outcomes. If they are one, respell it.")


def _codes(labels: pd.Series | np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Positions among the distinct labels, in order of first appearance; -1 for no label."""
    written = np.asarray(labels, dtype=object)
    codes, distinct = pd.factorize(np.where(written == "", np.array(None), written))
    return codes, list(distinct)


def _labels(ids: Sequence[str]) -> np.ndarray:
    """Ids as a coordinate: whole numbers if all of them are, and otherwise text."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,18}", name) and abs(int(name)) < 2**63 for name in ids):
        return np.array([int(name) for name in ids], dtype=np.int64)
    limits.check_limit(max(map(len, ids)), limits.MAX_NAME_LENGTH, "characters in a name")
    return np.array(ids, dtype=str)


def _look_axis(
    rows: pd.DataFrame, table: Table, headers: dict[str, str], request: Request
) -> np.ndarray:
    """The looks in time order. Adds each row's position among them as the column `j`."""
    if "look" not in rows:
        if request.look_order is not None or request.date_format is not None:
            raise InputError("look_order= and date_format= need a look column, and there is none.")
        rows["j"] = 0
        return np.array([1], dtype=np.int64)
    codes, labels = _codes(rows["look"])
    if not labels:
        raise InputError(rows["problem"].iloc[0])

    def where(label: str) -> str:
        return f"{place(rows, int(np.argmax(rows['look'] == label)))}, column {headers['look']!r}"

    dtype = table.frame.dtypes.get(headers["look"])
    levels = list(dtype.categories) if getattr(dtype, "ordered", False) else []
    axis, positions = order_looks(labels, where, request.look_order, request.date_format, levels)
    rows["j"] = np.where(codes >= 0, positions[codes], -1)
    return axis


def _coordinate_name(column: str) -> str:
    """A by-column's header, changed only where the Dataset or a netCDF file needs it."""
    name = column.removeprefix(OTHER).replace("/", "_")
    taken = (
        "group",
        "error",
        "knot",
        "censored_knot",
        "exclusion",
        "outcome",
        "look",
        *VALUE_COLUMNS,
        *PER_OUTCOME,
    )
    return f"by_{name}" if name in taken else name
