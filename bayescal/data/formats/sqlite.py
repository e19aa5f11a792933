"""The tables of an SQLite file, which is opened read-only."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from .. import limits
from .parsing import from_frame, reading
from .table import Table

SIGNATURE = b"SQLite format 3\0"


def table_names(path: Path) -> list[str]:
    """Without views, which could run any query."""
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    with _opened(path) as database:
        return [name for (name,) in database.execute(query)]


def read_table(path: Path, table: str, label: str) -> Table:
    quoted = '"' + table.replace('"', '""') + '"'
    with _opened(path) as database:
        (rows,) = database.execute(f"SELECT count(*) FROM {quoted}").fetchone()
        limits.check_limit(rows, limits.MAX_ROWS, f"rows in {label}")
        cursor = database.execute(f"SELECT * FROM {quoted}")
        headers = [column[0] for column in cursor.description]
        # As objects, so that large ids beside NULLs stay exact.
        return from_frame(pd.DataFrame(cursor.fetchall(), columns=headers, dtype=object), label)


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    uri = f"{path.resolve().as_uri()}?mode=ro"
    with reading(path.name, "SQLite"), closing(sqlite3.connect(uri, uri=True)) as database:
        yield database
