"""A table as its source gave it, and the options that say how to read one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._support import InputError
from . import entries


@dataclass(frozen=True)
class TableOptions:
    """The options that say how to parse one table. They mean what they do in `read`."""

    columns: Mapping[str, str | None] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    looks_stated: bool = False
    """Whether the user gave the looks' order or format, which shows that the source has looks."""


@dataclass(frozen=True)
class Table:
    """A source's cells, not yet interpreted, under its own headers."""

    frame: pd.DataFrame
    """Indexed by the source's line or row numbers."""
    name: str
    """The source's name in messages."""
    unit: str = "row"
    """What the index counts, in messages."""
    semicolons: bool = False
    """Whether cells were separated by semicolons, as in locales where 1.234 is a whole number."""
    layout: str = ""
    """The name of the OHDSI layout that the table was exported in, or ""."""

    def place(self, position: int) -> str:
        """The row at this position as a message names it, such as "a.csv line 7"."""
        return f"{self.name} {self.unit} {self.frame.index[position]}"

    def texts(self, header: str) -> np.ndarray:
        """A column as trimmed text."""
        return entries.texts(self.frame[header])

    def ids(self, header: str) -> np.ndarray:
        """A column as text that compares equal across file formats, with "" for a blank."""
        return entries.ids(self.frame[header])

    def flags(self, header: str) -> tuple[np.ndarray, np.ndarray]:
        """A yes/no column as 1, 0 or NaN, and the mask of the cells that cannot be read."""
        return entries.flags(self.frame[header])

    def numbers(
        self, header: str, decimal: str | None = None, *, percent: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """A column as floats, and the mask of the cells that cannot be read.

        By default the `decimal` mark is found from the column. `percent` allows 5% for 0.05.
        """
        column = self.frame[header]
        if decimal is None:
            distinct = column.drop_duplicates() if column.dtype == object else column
            decimal = self.decimal_mark({header: distinct})
        return entries.numbers(column, decimal, percent=percent)

    def decimal_mark(self, columns: Mapping[str, pd.Series]) -> str:
        """The decimal mark of these columns, by header. Raises if it could be either."""
        ambiguous: tuple[str, pd.Series, str] | None = None
        for header, column in columns.items():
            if column.dtype.kind in "iuf":
                continue
            for cell in column if column.dtype == object else column.unique():
                if not isinstance(cell, str) or not ("." in cell or "," in cell):
                    continue
                if entries.reads_both_ways(cell):
                    if ambiguous is None and ("," in cell or self.semicolons):
                        ambiguous = header, column, cell
                    continue
                # One clear cell settles it: cells written the other way then fail as no numbers.
                readable = [
                    mark for mark in ".," if entries.number(cell.rstrip("% "), mark) is not None
                ]
                if len(readable) == 1:
                    return readable[0]
        if ambiguous is not None:
            header, column, cell = ambiguous
            line = column.index[(column == cell).to_numpy(bool, na_value=False)][0]
            raise InputError(
                f"{self.name} {self.unit} {line}, column {header!r}: {cell!r} could be a decimal "
                "or a whole number in thousands. Give the decimal mark with decimal='.' or "
                "decimal=','."
            )
        return "."
