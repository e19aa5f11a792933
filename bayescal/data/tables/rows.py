"""A source's table as typed rows under our own column names.

Beside the fields, each row has `source` and `line` (where it came from), `whole` (it stands for
its cell alone, unlike one knot of a long profile), `censored`, and `problem`. A problem is an
error message held back until the row's group is built, so that it stops that group only.
Columns that we do not use keep their header behind the prefix `OTHER`.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from .. import limits
from ..formats import columns, entries
from ..formats.table import Options, Table
from .derived import Flag, derive, doubt_share
from .draft import PROFILE, VALUES

OTHER = "other:"

_NUMERIC = (*VALUES, "z", "rr", "ci_lower", "ci_upper", "true_log_rr", "true_rr")


def to_rows(table: Table, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """The typed rows, and the header that each field came from."""
    found = columns.match(table, options.columns)
    if table.frame.empty:
        raise InputError(f"{table.name} has column names but no rows.")
    whole = np.ones(len(table.frame), bool)
    if "point" in found:
        table, whole = _one_knot_a_row(table, found)
    frame = table.frame
    problem = np.full(len(frame), "", dtype=object)

    def flag(mask: np.ndarray, field: str, cause: str) -> None:
        column = frame[found[field]]
        for at in np.flatnonzero(mask & (problem == "")).tolist():
            problem[at] = (
                f"{table.place(at)}, column {found[field]!r}: "
                f"{entries.text(column.iloc[at])[:60]!r} {cause}"
            )

    fields = _numbers(table, found, options, flag)
    fields = _labels(table, found, flag) | fields
    derive(fields, flag)
    if columns.key(found.get("p")) == "p" and "p" not in options.columns and "z" not in found:
        doubt_share(fields, set(map(columns.key, frame.columns)), flag)
    _controls(fields, frame, found, flag)
    for position, header in enumerate(frame.columns):
        if header and header not in found.values():
            fields[OTHER + header] = frame.iloc[:, position].array
    fields |= {"line": frame.index.to_numpy(), "whole": whole, "problem": problem}
    rows = pd.DataFrame(fields)
    rows["source"] = pd.Series(f"{table.name} {table.unit}", rows.index, dtype=object)
    return rows, found


def place(rows: pd.DataFrame, position: int) -> str:
    """Where the user finds the typed row at this position."""
    return f"{rows['source'].iloc[position]} {rows['line'].iloc[position]}"


def _one_knot_a_row(table: Table, found: dict[str, str]) -> tuple[Table, np.ndarray]:
    """Spread profiles that are packed into one cell, as "a;b;c" or a list, over rows."""
    frame = table.frame
    points = frame[found["point"]]
    if points.dtype.kind in "iuf" or not entries.each(points, _is_packed, bool).any():
        return table, entries.each(points, entries.is_blank, bool)
    headers = [found[name] for name in PROFILE if name in found]
    packed = {header: [_unpack(cell) for cell in frame[header]] for header in headers}
    lengths = np.array([len(parts) for parts in packed[headers[0]]])
    limits.check_limit(int(lengths.sum()), limits.MAX_ROWS, f"profile points in {table.name}")
    spread = frame.iloc[np.repeat(np.arange(len(frame)), lengths)].copy()
    for header, lists in packed.items():
        flat: list[object] = []
        for at, (parts, length) in enumerate(zip(lists, lengths, strict=True)):
            if len(parts) == 1 and entries.is_blank(parts[0]):
                parts = parts * length
            if len(parts) != length:
                raise InputError(
                    f"{table.place(at)}, column {header!r}: {len(parts)} values for "
                    f"{length} points."
                )
            flat += parts
        spread[header] = np.array(flat, dtype=object)
    first = np.zeros(len(spread), bool)
    first[np.cumsum(lengths) - lengths] = True
    return replace(table, frame=spread), first


def _is_packed(cell: object) -> bool:
    return ";" in cell if isinstance(cell, str) else isinstance(cell, list | tuple | np.ndarray)


def _unpack(cell: object) -> list[object]:
    if isinstance(cell, str):
        return list(cell.rstrip("; ").split(";"))
    return (list(cell) or [None]) if isinstance(cell, list | tuple | np.ndarray) else [cell]


def _numbers(
    table: Table, found: dict[str, str], options: Options, flag: Flag
) -> dict[str, np.ndarray]:
    raw = {name: table.frame[found[name]] for name in _NUMERIC if name in found}
    evidence = {found[name]: column for name, column in raw.items()}
    looks = table.frame[found["look"]] if "look" in found else pd.Series()
    if marked := entries.each(looks, entries.reads_both_ways, bool).any():
        evidence[found["look"]] = looks
    mark = options.decimal or entries.decimal_mark(table, evidence)
    keys = {columns.key(header) for header in table.frame.columns}
    ohdsi = bool(keys & {"databaseid", "analysisid"})
    censored = np.zeros(len(table.frame), bool)
    fields = {}
    if marked:
        fields["look"] = entries.each(
            looks, lambda c: entries.text(entries.number(c, mark)), object
        )
        flag(fields["look"] == "", "look", "is not a number, as other looks are.")
    for name, column in raw.items():
        values, unreadable = entries.numbers(column, mark, percent=name == "p")
        if name in ("observed", "total"):
            if unreadable.any():
                hidden = entries.each(column, lambda c: bool(re.fullmatch(r"< ?\d+", str(c))), bool)
                censored |= hidden
                unreadable &= ~hidden
            if ohdsi:
                censored |= values < 0
        flag(unreadable, name, f"is not a number (with {mark!r} as the decimal mark).")
        fields[name] = values
    return fields | {"censored": censored}


def _labels(table: Table, found: dict[str, str], flag: Flag) -> dict[str, np.ndarray]:
    labels: dict[str, np.ndarray] = {}
    for name in ("outcome", "look", "control_group"):
        if name in found:
            written = entries.texts(table.frame[found[name]])
            missing = (written == "") | (written == "NA") | (written == "-")
            # A tool that holds ids as floats writes 101.0 for 101.
            if all(re.fullmatch(r"[1-9]\d*\.0", label) for label in written[~missing]):
                written = np.array([label.removesuffix(".0") for label in written], dtype=object)
            if name != "control_group":
                flag(missing, name, f"names no {name}. Fill it in, or remove the row.")
            labels[name] = np.where(missing, "", written)
    if "outcome" not in found:
        # Any other column might be the id under a name that we do not know.
        spare = [header for header in table.frame.columns if header not in ("", *found.values())]
        if spare or "look" in found or "point" in found:
            raise InputError(
                f"{table.name} has no outcome column. Add one, or name it with "
                f"columns={{'outcome': {spare[0] if spare else 'its_name'!r}}}."
            )
        labels["outcome"] = np.arange(1, len(table.frame) + 1).astype(str).astype(object)
    return labels


def _controls(
    fields: dict[str, np.ndarray], frame: pd.DataFrame, found: dict[str, str], flag: Flag
) -> None:
    """Add `negative_control` as 1, 0 or NaN (not stated), if any column speaks of it."""
    stated = np.full(len(frame), np.nan)
    for name in ("negative_control", "ground_truth"):
        if name in found:
            values, unreadable = entries.flags(frame[found[name]])
            flag(unreadable, name, "is not yes/no, true/false or 1/0.")
            if name == "ground_truth":
                values = 1 - values
                flag(np.abs(values - stated) == 1, name, "contradicts the negative control flag.")
            stated = np.where(np.isnan(stated), values, stated)
            fields["negative_control"] = stated
    if "true_log_rr" in fields:
        true = fields["true_log_rr"]
        fields["negative_control"] = np.where(np.isnan(stated), true == 0, stated)
