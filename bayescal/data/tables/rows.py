"""Typing a table's rows: its cells become numbers, labels and flags under our own column names.

Beside those fields, each row has:

- ``source`` and ``line``: where it came from.
- ``whole``: whether it stands alone for its outcome and look, unlike one knot of a long profile.
- ``total_censored``: whether its total was too small to be published.
- ``problem``: an error message, held back until the row's group is built so that it stops only that
  group.
- ``failed``, if the table has diagnostics: those that the row failed.

Columns that are not fields keep their header, behind the prefix `OTHER`.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support import InputError, warn
from .. import limits, ohdsi
from ..formats import columns, entries
from ..formats.columns import find_header, header_key
from ..formats.entries import cell_text
from ..formats.table import Table, TableOptions
from .analyses import OTHER, SOURCE_OUTCOME, is_study_key
from .designs import Design
from .request import Request
from .schema import BOUNDS, PROFILE_COLUMNS, VALUE_COLUMNS

_NUMERIC = (*VALUE_COLUMNS, "z", "rr", "ci_lower", "ci_upper", "true_log_rr", "true_rr")

_BELOW = re.compile(r"(<=?|≤) ?(\d+)")
_RANGE = re.compile(r"(\d+) ?(?:-|–|to) ?(\d+)")

_INTERVAL_WIDTH = 2 * 1.959963984540054  # of a 95% interval, in standard errors
_TEST_RESULTS = {"rr", "logrr", "selogrr", "onesidedp", "calibratedp", "pcalibrated", "psequential"}

Flag = Callable[[np.ndarray, str, str], None]
"""Records a problem for the masked rows, given the field that it lies in and the cause."""


def to_rows(
    table: Table, options: TableOptions, request: Request
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The typed rows, and the header that each field came from."""
    table = columns.with_grid_packed(table)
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
                f"{cell_text(column.iloc[at])[:60]!r} {cause}"
            )

    fields = _numbers(table, found, options, request.design, flag)
    fields = _labels(table, found, flag) | fields
    _derive(fields, flag)
    # The shares of strata may differ as widely as p-values do.
    vouched = "p" in options.columns or "z" in found or request.strata
    if header_key(found.get("p")) == "p" and not vouched:
        _flag_p_values(fields, set(map(header_key, frame.columns)), flag)
    _controls(fields, table, found, flag)
    fields |= _diagnostics(table, found, options, flag)
    for position, header in enumerate(frame.columns):
        if header and header not in found.values():
            fields[OTHER + header] = frame.iloc[:, position].array
    fields |= {"line": frame.index.to_numpy(), "whole": whole, "problem": problem}
    rows = pd.DataFrame(fields)
    rows["source"] = pd.Series(f"{table.name} {table.unit}", rows.index, dtype=object)
    return rows, found


def place(rows: pd.DataFrame, position: int) -> str:
    """The typed row at this position as a message names it, such as "a.csv line 7"."""
    return f"{rows['source'].iloc[position]} {rows['line'].iloc[position]}"


def _one_knot_a_row(table: Table, found: dict[str, str]) -> tuple[Table, np.ndarray]:
    """Spread profiles that are packed into one cell, as "a;b;c" or a list, over rows.

    Also returns the mask of the rows that are ``whole``.
    """
    frame = table.frame
    points = frame[found["point"]]
    if points.dtype.kind in "iuf" or not entries.each(points, _is_packed, bool).any():
        return table, entries.each(points, entries.is_blank, bool)
    headers = [found[name] for name in PROFILE_COLUMNS if name in found]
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
    table: Table, found: dict[str, str], options: TableOptions, design: Design, flag: Flag
) -> dict[str, np.ndarray]:
    """Parse the numeric fields. A censored count gives its limits in place of ``observed``."""
    raw = {name: table.frame[found[name]] for name in _NUMERIC if name in found}
    evidence = {found[name]: column for name, column in raw.items()}
    looks = table.frame[found["look"]] if "look" in found else pd.Series()
    if marked := entries.each(looks, entries.reads_both_ways, bool).any():
        evidence[found["look"]] = looks
    mark = options.decimal or table.decimal_mark(evidence)
    from_ohdsi = ohdsi.has_ohdsi_keys(table)
    fields = {"total_censored": np.zeros(len(table.frame), bool)}
    if marked:
        fields["look"] = entries.each(looks, lambda c: cell_text(entries.number(c, mark)), object)
        flag(fields["look"] == "", "look", "is not a number, as other looks are.")
    for name, column in raw.items():
        values, unreadable = entries.numbers(column, mark, percent=name == "p")
        if name in ("observed", "total") and (unreadable.any() or (values < 0).any()):
            # OHDSI publishes zeros, and writes -5 for 1 to 4.
            bounds = _written_bounds(column, least=int(from_ohdsi and bool(table.layout)))
            if from_ohdsi:
                minus = values < -1
                bounds[minus] = np.column_stack([np.ones(minus.sum()), -values[minus] - 1])
            censored = ~np.isnan(bounds[:, 0])
            values, unreadable = np.where(censored, np.nan, values), unreadable & ~censored
            if name == "total":
                fields["total_censored"] = censored
            elif censored.any():
                fields |= dict(zip(BOUNDS, bounds.T, strict=True))
        if name == "true_rr" and (from_ohdsi or table.layout):
            values = np.where(values == 0, np.nan, values)  # Some uploads write 0 for unknown.
        if name in design.ignored_columns:
            unreadable = np.zeros(len(values), bool)  # It may be someone's notes.
        flag(unreadable, name, f"is not a number (with {mark!r} as the decimal mark).")
        # A limit may have come from the count's own cell.
        fields[name] = np.where(np.isnan(values), fields.get(name, np.nan), values)
    if BOUNDS[0] in fields and (fields["observed"] == 0).any() and (fields[BOUNDS[0]] == 0).any():
        warn(
            f"{table.name} shows counts of 0, yet a count such as <5 is taken to include 0. If "
            "it never hides one, write it as 1-4."
        )
    return fields


def _written_bounds(column: pd.Series, least: int) -> np.ndarray:
    """The limits of cells such as <5 or 1-4, over (row, 2); NaN for other cells.

    `least` is the lower limit of a cell such as <5.
    """

    def bounds(cell: object) -> tuple[float, float]:
        written = cell_text(cell)
        low = high = np.nan
        if below := _BELOW.fullmatch(written):
            low, high = least, int(below[2]) - (below[1] == "<")
        elif between := _RANGE.fullmatch(written):
            low, high = int(between[1]), int(between[2])
        return (low, high) if low <= high else (np.nan, np.nan)

    return entries.each(column, bounds, float).reshape(-1, 2)


def _labels(table: Table, found: dict[str, str], flag: Flag) -> dict[str, np.ndarray]:
    """The outcome, look and control group of each row as text, or "" where it is missing."""
    labels: dict[str, np.ndarray] = {}
    headers = list(table.frame.columns)
    for name in ("outcome", "look", "control_group"):
        if name in found:
            written = table.texts(found[name])
            missing = (written == "") | (written == "NA") | (written == "-")
            # A tool that holds ids as floats writes 101.0 for 101.
            if all(re.fullmatch(r"[1-9]\d*\.0", label) for label in written[~missing]):
                written = np.array([label.removesuffix(".0") for label in written], dtype=object)
            if name == "outcome" and (source := find_header(headers, SOURCE_OUTCOME)):
                # A control that was never synthesised has no id of its own.
                written = np.where(missing, table.ids(source), written)
                missing = written == ""
            if name != "control_group":
                flag(missing, name, f"names no {name}. Fill it in, or remove the row.")
            labels[name] = np.where(missing, "", written)
    if "outcome" not in found:
        labels["outcome"] = _unnamed_outcomes(table, found)
    return labels


def _unnamed_outcomes(table: Table, found: dict[str, str]) -> np.ndarray:
    """Outcome ids for a table without them. Bare rows are numbered, and one series is outcome 1."""
    frame = table.frame.loc[:, ~table.frame.columns.duplicated()]
    spare = [header for header in frame.columns if header not in ("", *found.values())]
    series = [found[name] for name in ("look", "point") if name in found]
    if not spare and not series:
        return np.arange(1, len(frame) + 1).astype(str).astype(object)
    series += [header for header in spare if is_study_key(header)]
    rows = pd.DataFrame({header: entries.texts(frame[header]) for header in series})
    # Rows that nothing else tells apart must have an id, under a name that we do not know.
    if rows.duplicated().any() or (not series and len(frame) > 1):
        raise InputError(
            f"{table.name} has no outcome column. Add one, or name it with "
            f"columns={{'outcome': {spare[0] if spare else 'its_name'!r}}}."
        )
    return np.full(len(frame), "1", dtype=object)


def _diagnostics(
    table: Table, found: dict[str, str], options: TableOptions, flag: Flag
) -> dict[str, np.ndarray]:
    """The fields ``blinded`` and ``failed``, if the table has OHDSI's diagnostics."""
    fields = {}
    if "unblind" in found:
        fields["blinded"] = 1 - _yes_no(table, found, "unblind", flag)
    verdicts = ohdsi.verdict_columns(table)
    if "diagnostics" in options.columns:
        verdicts = [found["diagnostics"]] if "diagnostics" in found else []
    if verdicts:
        fields["failed"] = ohdsi.failures(table.frame, verdicts)
    return fields


def _controls(
    fields: dict[str, np.ndarray], table: Table, found: dict[str, str], flag: Flag
) -> None:
    """Add `negative_control` as 1, 0 or NaN (not stated), if any column speaks of it."""
    stated = np.full(len(table.frame), np.nan)
    for name in ("negative_control", "ground_truth"):
        if name in found:
            values = _yes_no(table, found, name, flag)
            if name == "ground_truth":
                values = 1 - values
                flag(np.abs(values - stated) == 1, name, "contradicts the negative control flag.")
            stated = np.where(np.isnan(stated), values, stated)
            fields["negative_control"] = stated
    if "true_log_rr" in fields:
        true = fields["true_log_rr"]
        fields["negative_control"] = np.where(np.isnan(stated), true == 0, stated)


def _yes_no(table: Table, found: dict[str, str], field: str, flag: Flag) -> np.ndarray:
    values, unreadable = table.flags(found[field])
    flag(unreadable, field, "is not yes/no, true/false or 1/0.")
    return values


def _flag_p_values(fields: dict[str, np.ndarray], header_keys: Collection[str], flag: Flag) -> None:
    """Flag the rows whose column p seems to hold p-values, not the null share."""
    share = fields["p"]
    suspect = np.zeros(len(share), bool)
    if "log_rr" in fields or _TEST_RESULTS & set(header_keys):
        # Beside test results, only a p that holds still while the data move is surely a share.
        frame = pd.DataFrame({name: fields[name] for name in ("outcome", "p", "total")}).dropna()
        distinct = frame.groupby("outcome").nunique()
        steady = frame["p"].nunique() == 1 and frame["total"].nunique() > 1
        steady |= (distinct["p"] == 1).all() and (distinct["total"] > 1).any()
        suspect = ~np.isnan(share) & (not steady)
    else:
        # A share drifts between looks; a p-value falls by orders of magnitude.
        positive = pd.Series(np.where(share > 0, share, np.nan))
        suspect = share * 20 < positive.groupby(fields["outcome"]).transform("max").to_numpy()
        suspect &= fields["total"] > 0
    flag(
        suspect,
        "p",
        "may be one of a column of p-values, not the share of cases exposed under the null. Give "
        "the share in a column null_share or z, or, if p is the share, pass columns={'p': 'p'}.",
    )


def _derive(fields: dict[str, np.ndarray], flag: Flag) -> None:
    """Replace ratios, confidence intervals and matching ratios with the fields that they imply."""
    for name in ("rr", "ci_lower", "ci_upper"):
        if name in fields:
            flag(fields[name] < 0, name, "is negative: it must be a ratio, not its logarithm.")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if "rr" in fields:
            fields["log_rr"] = np.log(fields["rr"])
        if "ci_lower" in fields:
            lower, upper = np.log(fields.pop("ci_lower")), np.log(fields.pop("ci_upper"))
            flag(lower > upper, "ci_lower", "is above the upper limit.")
            estimate = np.where(np.isfinite(fields["log_rr"]), fields["log_rr"], np.nan)
            outside = "leaves the ratio outside its interval, which must be on the ratio scale."
            flag(estimate < lower - 0.01, "ci_lower", outside)
            flag(estimate > upper + 0.01, "ci_upper", outside)
            fields["se_log_rr"] = (upper - lower) / _INTERVAL_WIDTH
        fields.pop("rr", None)
        if "z" in fields:
            ratio = fields.pop("z")
            flag(ratio <= 0, "z", "is not a matching ratio, which is above 0.")
            share = 1 / (1 + ratio)
            if "p" in fields:
                flag(
                    np.abs(fields["p"] - share) > 0.005,
                    "p",
                    "is not 1 / (1 + z), so one of the two is a test result. Say which gives the "
                    "null share with columns={'z': 'z'} or columns={'p': 'p'}.",
                )
                share = np.where(np.isnan(share), fields["p"], share)
            fields["p"] = share
        if "true_rr" in fields:
            true = fields.pop("true_rr")
            flag((true <= 0) | np.isinf(true), "true_rr", "is not a ratio above 0.")
            fields.setdefault("true_log_rr", np.log(true))
