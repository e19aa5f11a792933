"""Tables to a Dataset: the shared axes, the groups, and then each group's own draft."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..._support.errors import InputError, warn
from .. import limits
from ..formats import columns, entries
from ..formats.table import Options, Table
from . import controls, looks
from .assemble import assemble
from .checks import check
from .draft import PER_OUTCOME, VALUES
from .groups import report_failures, stack_groups
from .request import Request
from .rows import OTHER, place, to_rows

# Columns that tell analyses apart. Rows that differ in one are never pooled unasked.
_SEPARATING = {
    name + suffix
    for name in (
        *("database", "site", "analysis", "method", "group", "exposure", "drug", "vaccine"),
        *("target", "comparator", "targetcomparator", "covariate", "nestingcohort", "era"),
    )
    for suffix in ("", "id", "name")
} | {"datasource", "cdmsourceabbreviation"}


@dataclass(frozen=True)
class _Group:
    label: str
    keys: tuple[str, ...]
    positions: np.ndarray


def from_tables(
    tables: Sequence[Table], options: Options, request: Request
) -> tuple[xr.Dataset, int]:
    """The Dataset, and the number of rows that could not be used."""
    rows, headers = _typed(tables, options)
    by = _by_columns(rows, request.by)
    groups = _groups(rows, by)
    _refuse_pooling(rows, by, groups, asked=request.by)
    _name_positive_controls(rows, by)
    rows["i"], ids = _codes(rows["outcome"])
    outcomes = _labels(ids)
    _warn_of_lookalikes(ids)
    look_axis = _look_axis(rows, tables[0], headers, request)
    named, excluded = controls.requested(request, ids, options.encoding)
    if named is not None:
        rows = rows.drop(columns="negative_control", errors="ignore")
    elif "negative_control" not in rows:
        raise InputError(controls.NO_CONTROLS)

    def build(part: pd.DataFrame) -> tuple[xr.Dataset, int]:
        draft = assemble(part, outcomes, look_axis, headers, excluded)
        controls.settle(draft.outcome, draft.per_outcome, named)
        unusable = check(draft, cumulative=request.cumulative, exclude=excluded)
        return draft.to_dataset(), unusable

    if not by:
        return build(rows)
    size = len(groups) * len(outcomes) * len(look_axis)
    limits.check_limit(size, limits.MAX_CELLS, "cells (groups × outcomes × looks)")
    parts: dict[str, xr.Dataset | str] = {}
    total = 0
    for group in groups:
        try:
            parts[group.label], unusable = build(rows.iloc[group.positions])
            total += unusable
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
    return stack_groups(parts, xr.Dataset(coords=coords)), total


def _typed(tables: Sequence[Table], options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    limits.check_limit(sum(len(table.frame) for table in tables), limits.MAX_ROWS, "rows")
    present = [header for table in tables for header in table.frame.columns]
    for field, name in options.columns.items():
        if name is not None and columns.find(present, name) is None:
            raise InputError(
                f"columns= gives {name!r} for {field}, but the columns are "
                f"{list(dict.fromkeys(present))[:40]}."
            )
    parts = []
    headers: dict[str, str] = {}
    spelling: dict[str, str] = {}
    for number, table in enumerate(tables):
        rows, found = to_rows(table, options)
        # One file's analysisId and another's analysis_id are one column.
        same = {name: spelling.get(columns.key(name), name) for name in _others(rows)}
        rows = rows.rename(columns=same).assign(table=number)
        spelling |= {columns.key(name): name for name in _others(rows)}
        parts.append(rows.loc[:, ~rows.columns.duplicated()])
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


def _others(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows.columns if name.startswith(OTHER)]


def _by_columns(rows: pd.DataFrame, by: Sequence[str] | None) -> list[str]:
    available = [name.removeprefix(OTHER) for name in _others(rows)]
    chosen = []
    for name in by or ():
        if (header := columns.find(available, name)) is None:
            raise InputError(
                f"by= names {name!r}, but the columns it can use are {available[:40]}."
            )
        chosen.append(OTHER + header)
    return list(dict.fromkeys(chosen))


def _groups(rows: pd.DataFrame, by: list[str]) -> list[_Group]:
    if not by:
        return [_Group("", (), np.arange(len(rows)))]
    keys = pd.DataFrame({name: entries.texts(rows[name]) for name in by}).replace("", "NA")
    grouped = keys.groupby(by, sort=False)
    limits.check_limit(grouped.ngroups, limits.MAX_GROUPS, "groups")
    groups = []
    for values, part in grouped:
        pairs = (f"{n.removeprefix(OTHER)}={v}" for n, v in zip(by, values, strict=True))
        groups.append(_Group(", ".join(pairs), values, part.index.to_numpy()))
    return groups


def _refuse_pooling(
    rows: pd.DataFrame, by: list[str], groups: list[_Group], asked: Sequence[str] | None
) -> None:
    if asked is not None and not asked:
        return
    mixed = []
    for name in _others(rows):
        if name not in by and columns.key(name.removeprefix(OTHER)) in _SEPARATING:
            codes, _ = _codes(entries.texts(rows[name]))
            parts = (codes[group.positions] for group in groups)
            if any(len(np.unique(part[part >= 0])) > 1 for part in parts):
                mixed.append(name)
    if mixed:
        suggestion = [name.removeprefix(OTHER) for name in by + mixed]
        raise InputError(
            f"The data hold several analyses: {', '.join(suggestion[len(by) :])} "
            f"{'varies' if len(mixed) == 1 else 'vary'} between rows, and bias is not shared "
            f"across analyses. Pass by={suggestion} to fit each on its own, or keep the rows of "
            "one. If all rows do share one bias, say so with by=[]."
        )


def _name_positive_controls(rows: pd.DataFrame, by: list[str]) -> None:
    """Give an id of its own to each true effect under which one name recurs at a look."""
    if "true_log_rr" not in rows:
        return
    cell = [name for name in (*by, "outcome", "look") if name in rows]
    effects = rows.groupby(cell, dropna=False, sort=False)["true_log_rr"].transform("nunique")
    recurring = rows["outcome"].isin(rows["outcome"][effects > 1]) & (rows["outcome"] != "")
    if recurring.any():
        if "control_group" not in rows:
            rows["control_group"] = rows["outcome"]
        positive = recurring & (rows["true_log_rr"].abs() > 0)
        ratios = np.exp(rows["true_log_rr"][positive].clip(upper=700))
        rows.loc[positive, "outcome"] += ratios.map(" (RR {:.4g})".format)


def _warn_of_lookalikes(ids: Sequence[str]) -> None:
    """A name typed in two ways would split one outcome's looks in two."""
    seen: dict[str, str] = {}
    for name in ids:
        if (other := seen.setdefault(entries.likeness(name), name)) != name:
            warn(f"{other!r} and {name!r} were read as two outcomes. If they are one, respell it.")
            return


def _codes(labels: pd.Series | np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Positions among the distinct labels, in order of first appearance; -1 for no label."""
    written = np.asarray(labels, dtype=object)
    codes, distinct = pd.factorize(np.where(written == "", np.array(None), written))
    return codes, list(distinct)


def _labels(ids: Sequence[str]) -> np.ndarray:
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
    axis, positions = looks.arrange(labels, where, request.look_order, request.date_format, levels)
    rows["j"] = np.where(codes >= 0, positions[codes], -1)
    return axis


def _coordinate_name(column: str) -> str:
    """A by-column's header, changed only where the Dataset or a netCDF file needs it."""
    name = column.removeprefix(OTHER).replace("/", "_")
    taken = ("group", "error", "knot", "exclusion", "outcome", "look", *VALUES, *PER_OUTCOME)
    return f"by_{name}" if name in taken else name
