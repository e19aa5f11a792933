"""A table as its source gave it, and the options that say how to read one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Options:
    """The arguments of `read` that concern a single table."""

    columns: Mapping[str, str | None] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    looks_stated: bool = False
    """The user gave the looks' order or format, so the source has looks."""


@dataclass(frozen=True)
class Table:
    """Cells under the source's own headers. The index holds the source's line or row numbers."""

    frame: pd.DataFrame
    name: str
    unit: str = "row"
    # Semicolons between cells suggest a locale in which 1.234 may be a whole number.
    semicolons: bool = False
    layout: str = ""
    """Of the OHDSI export that the table is from, if any."""

    def place(self, position: int) -> str:
        """Where the user finds the row at this position."""
        return f"{self.name} {self.unit} {self.frame.index[position]}"
