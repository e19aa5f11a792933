"""Filling a table's columns from another's rows, whichever way each spells its headers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support import InputError
from ..formats import entries
from ..formats.columns import key
from ..formats.table import Table


def column(table: Table, name: str) -> np.ndarray | None:
    """A column as text, with "" for a missing value."""
    for header, cells in table.frame.items():
        if key(header) == key(name):
            return entries.ids(cells)
    return None


def required(table: Table, name: str) -> np.ndarray:
    if (cells := column(table, name)) is None:
        raise InputError(f"{table.name} has no column {name}.")
    return cells


def filled(table: Table, name: str, values: np.ndarray | str) -> Table:
    """The table with these values wherever the column, if it has one, is blank."""
    frame, own = table.frame.copy(deep=False), column(table, name)
    header = next((header for header in frame.columns if key(header) == key(name)), name)
    frame[header] = values if own is None else np.where(own == "", values, own)
    return replace(table, frame=frame)


def join(
    table: Table, side: Table | None, keys: Sequence[str], wanted: Sequence[str], absent: str = ""
) -> Table:
    """Fill the wanted columns from `side`, matching on the first key and any others both have."""
    if side is None:
        return table
    pairs = [(required(table, keys[0]), required(side, keys[0]))]
    for name in keys[1:]:
        ours, theirs = column(table, name), column(side, name)
        if ours is not None and theirs is not None:
            pairs.append((ours, theirs))
    left, right = (pd.MultiIndex.from_arrays(arrays) for arrays in zip(*pairs, strict=True))
    for name in wanted:
        if (values := column(side, name)) is None:
            continue
        lookup = pd.Series(values, right)[~right.duplicated()]
        if (clash := values != lookup.reindex(right).to_numpy()).any():
            raise InputError(
                f"{side.place(int(np.argmax(clash)))}, column {name!r}: an earlier row with the "
                f"same {keys[0]} has another value."
            )
        table = filled(table, name, lookup.reindex(left, fill_value=absent).to_numpy())
    return table
