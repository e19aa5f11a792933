"""Laying out one analysis's typed rows over (outcome, look)."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from ..._support import InputError
from .. import limits
from ..formats.entries import cell_text
from .analyses import OTHER
from .draft import Draft
from .rows import place
from .schema import COUNT_COLUMNS, ESTIMATE_COLUMNS, PROFILE_COLUMNS


def assemble(
    rows: pd.DataFrame,
    outcomes: np.ndarray,
    looks: np.ndarray,
    headers: Mapping[str, str],
    excluded: Collection[str],
) -> Draft:
    """Make a draft of rows, refusing those that are faulty, repeated or in conflict.

    The rows' columns ``i`` and ``j`` are positions in `outcomes` and `looks`. The values of
    `excluded` outcomes are ignored, and so are faults in them.
    """
    ignored = rows["outcome"].isin(excluded).to_numpy()
    placed = ((rows["i"] >= 0) & (rows["j"] >= 0)).to_numpy()
    problems = rows["problem"][(rows["problem"] != "").to_numpy() & ~(ignored & placed)]
    if len(problems):
        raise InputError(problems.iloc[0])
    i, own_outcomes = pd.factorize(rows["i"].to_numpy())
    own_looks, j = np.unique(rows["j"].to_numpy(), return_inverse=True)
    shape = (len(own_outcomes), len(own_looks))
    limits.check_limit(shape[0] * shape[1], limits.MAX_CELLS, "cells (outcomes × looks)")
    cell = i * shape[1] + j
    whole = rows["whole"].to_numpy() & ~ignored
    _refuse_duplicates(rows, whole, cell * (rows["table"].max() + 1) + rows["table"].to_numpy())

    first = {"": _first(cell, np.ones(len(rows), bool), shape[0] * shape[1])}
    censored = rows["total_censored"].to_numpy() & ~ignored
    values = {}
    for name in (*COUNT_COLUMNS, *ESTIMATE_COLUMNS, "point", "information"):
        if name not in rows:
            continue
        column = rows[name].to_numpy()
        present = ~np.isnan(column) & ~ignored
        _refuse_duplicates(rows, whole & present, cell)
        first[name] = _first(cell, present, len(first[""]))
        if name != "point":
            values[name] = _agreed(rows, name, cell, present, first[name], headers).reshape(shape)
    if "point" in rows:
        values |= _profiles(rows, cell, ~ignored, shape)
    source, line = rows["source"].to_numpy(), rows["line"].to_numpy()

    def row(name: str, i: int, j: int) -> str:
        at = first.get("point" if name in PROFILE_COLUMNS else name, first[""])[i * shape[1] + j]
        at = at if at >= 0 else first[""][i * shape[1] + j]
        return f"{source[at]} {line[at]}"

    draft = Draft(
        outcome=outcomes[own_outcomes],
        look=looks[own_looks],
        values=values,
        per_outcome=per_outcome(rows, i, shape[0], headers),
        given=(first[""] >= 0).reshape(shape),
        row=row,
        headers=headers,
    )
    hidden = (_first(cell, censored, len(first[""])) >= 0).reshape(shape)
    draft.drop(hidden, COUNT_COLUMNS, "the total is censored (too small to be published)")
    if "failed" in rows:
        failed = rows["failed"].fillna("").to_numpy(dtype=object)
        at = _first(cell, failed != "", len(first[""]))
        draft.failed = np.where(at >= 0, failed[at], "").reshape(shape)
    return draft


def _first(slot: np.ndarray, mask: np.ndarray, size: int) -> np.ndarray:
    """For each slot the position of its first masked row, or -1."""
    first = np.full(size, -1, dtype=np.int32)
    slots, at = np.unique(slot[mask], return_index=True)
    first[slots] = np.flatnonzero(mask)[at]
    return first


def _agreed(
    rows: pd.DataFrame,
    name: str,
    slot: np.ndarray,
    present: np.ndarray,
    first: np.ndarray,
    headers: Mapping[str, str],
) -> np.ndarray:
    """Each slot's one value, which all of its rows that state a value must share."""
    column = rows[name].to_numpy()
    differs = present & (column != column[first[slot]])
    if differs.any():
        at = int(np.argmax(differs))
        other = first[slot[at]]
        raise InputError(
            f"{place(rows, at)}, column {headers.get(name, name)!r}: outcome "
            f"{rows['outcome'].iloc[at]} has another value at {place(rows, other)}, and these "
            "rows must agree."
        )
    return np.where(first >= 0, column[first], np.nan)


def _refuse_duplicates(rows: pd.DataFrame, mask: np.ndarray, slot: np.ndarray) -> None:
    positions = np.flatnonzero(mask)
    again = pd.Index(slot[mask]).duplicated()
    if not again.any():
        return
    at = positions[np.argmax(again)]
    before = positions[np.argmax(slot[mask] == slot[at])]
    differing = [
        name.removeprefix(OTHER)
        for name in rows.columns
        if name.startswith(OTHER)
        and cell_text(rows[name].iloc[at]) != cell_text(rows[name].iloc[before])
    ]
    look = f" at look {rows['look'].iloc[at]}" if "look" in rows else ""
    advice = "Keep one of the two."
    if differing and rows["outcome"].nunique() == 1:
        advice = (
            f"They differ in {differing[:8]}. If that names the controls, pass "
            f"columns={{'outcome': {differing[0]!r}}}; if it is the look, "
            f"columns={{'look': {differing[0]!r}}}."
        )
        if look:
            advice += " If it tells analyses apart, name it in by=."
    elif differing:
        advice = f"They differ in {differing[:8]}: if that tells analyses apart, name it in by=."
        if not look:
            advice += f" If it is the look, pass columns={{'look': {differing[0]!r}}}."
    if differing and "observed" in rows and "stratum" not in rows:
        advice += " If it tells strata apart, name it in strata=."
    raise InputError(
        f"{place(rows, at)}: duplicate row for outcome {rows['outcome'].iloc[at]}{look}, first "
        f"given at {place(rows, before)}. {advice}"
    )


def _profiles(
    rows: pd.DataFrame, cell: np.ndarray, keep: np.ndarray, shape: tuple[int, int]
) -> dict[str, np.ndarray]:
    """The profiles over (outcome, look, knot), each in the order of its points."""
    at = np.flatnonzero(keep & rows[["point", "log_likelihood"]].notna().any(axis=1).to_numpy())
    at = at[np.lexsort((rows["point"].to_numpy()[at], cell[at]))]
    knot = np.arange(len(at)) - np.searchsorted(cell[at], cell[at])
    knots = int(knot.max(initial=1)) + 1
    limits.check_limit(
        shape[0] * shape[1] * knots, limits.MAX_CELLS, "cells (outcomes × looks × profile points)"
    )
    values = {}
    for name in PROFILE_COLUMNS:
        if name in rows:
            dense = np.full((shape[0] * shape[1], knots), np.nan)
            dense[cell[at], knot] = rows[name].to_numpy()[at]
            values[name] = dense.reshape(*shape, knots)
    return values


def per_outcome(
    rows: pd.DataFrame, i: np.ndarray, size: int, headers: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """The variables over outcome, on which all of an outcome's rows must agree."""
    arrays = {}
    for name in ("true_log_rr", "negative_control", "control_group"):
        if name in rows:
            present = (rows[name].notna() & (rows[name] != "")).to_numpy()
            arrays[name] = _agreed(rows, name, i, present, _first(i, present, size), headers)
    if "negative_control" in arrays:
        unstated = np.isnan(arrays["negative_control"])
        # Where only the controls are ticked, a blank means no; beside a written no it is a gap.
        if unstated.all() or (unstated.any() and (arrays["negative_control"] == 0).any()):
            at = int(np.argmax(unstated[i]))
            raise InputError(
                f"{place(rows, at)}, column {headers.get('negative_control', 'negative_control')!r}"
                f": nothing says whether outcome {rows['outcome'].iloc[at]} is a negative "
                "control. Fill it in, or name the controls with negative_controls=."
            )
        arrays["negative_control"] = arrays["negative_control"] == 1
    if "blinded" in rows:
        arrays["blinded"] = np.bincount(i, rows["blinded"] == 1, size) > 0
    if "control_group" in arrays:
        own = rows["outcome"].to_numpy()[np.unique(i, return_index=True)[1]]
        shared = arrays["control_group"]
        arrays["control_group"] = np.where(pd.isna(shared), own, shared).astype(str)
    return arrays
