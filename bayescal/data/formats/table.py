"""A table as its source gave it, and the options that say how to read one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Options:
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
