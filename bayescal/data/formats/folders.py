"""Listing the tables in a folder, a zip or an SQLite file. Each is read only when asked for."""

import os
import sqlite3
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

import pandas as pd

from .. import limits
from . import parsing
from .table import Table, TableOptions

COMMON_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet", ".rda", ".rdata", ".rds")
_SUFFIXES = (*COMMON_SUFFIXES, ".dta", ".sas7bdat", ".xpt")
MAX_DEPTH = 4

SQLITE_SIGNATURE = b"SQLite format 3\0"


@dataclass(frozen=True, eq=False)
class Member:
    """One file of a folder or zip, or one table of a database."""

    folder: PurePosixPath
    """Its folder, relative to the path that the user named."""
    stem: str
    label: str
    """Its name in messages."""
    read: Callable[[TableOptions], list[Table]]
    content: Callable[[], bytes] | None = None
    """Reads a file's bytes. None for a table of a database."""


def file_bytes(path: Path) -> bytes:
    limits.check_limit(path.stat().st_size, limits.MAX_UNPACKED_BYTES, f"bytes in {path}")
    return path.read_bytes()


def starts_with(path: Path, signatures: bytes | tuple[bytes, ...]) -> bool:
    """Whether a regular file begins with one of these signatures."""
    if not path.is_file():  # What is read from a pipe is gone.
        return False
    with path.open("rb") as file:
        return file.read(32).startswith(signatures)


def stem(name: str) -> str:
    """A file's name without its format and compression, but with any other dots."""
    while name.casefold().endswith((*_SUFFIXES, ".bz2", ".xz")):
        name = name.rpartition(".")[0]
    return name


def _is_hidden(name: str) -> bool:
    """Whether a file is hidden, or is one of those that Excel and macOS leave about."""
    return name.startswith((".", "~$", "__MACOSX"))


def _is_data(name: str) -> bool:
    return name.casefold().endswith(_SUFFIXES) and not _is_hidden(name)


def _member(inner: PurePosixPath, label: str, content: Callable[[], bytes]) -> Member:
    def read(options: TableOptions) -> list[Table]:
        return parsing.parse(content(), label, options)

    return Member(inner.parent, stem(inner.name), label, read, content)


def files_below(top: Path, depth: int = MAX_DEPTH) -> list[Path]:
    found = []
    for folder, subfolders, names in os.walk(top):
        deeper = len(Path(folder).relative_to(top).parts) < depth
        subfolders[:] = sorted(name for name in subfolders if deeper and not _is_hidden(name))
        found += [Path(folder, name) for name in sorted(names) if not _is_hidden(name)]
    return [path for path in found if path.is_file()]


def in_folder(top: Path, full: bool, depth: int = MAX_DEPTH) -> list[Member]:
    """The data files in a folder, down to `depth`. With `full`, messages show their whole paths."""
    members = []
    for path in files_below(top, depth):
        if _is_data(path.name):
            inner = PurePosixPath(path.relative_to(top).as_posix())
            members.append(_member(inner, str(path if full else inner), partial(file_bytes, path)))
    return members


def in_zip(archive: zipfile.ZipFile, name: str) -> list[Member]:
    """The data files in a zip. They are read in memory, and never extracted."""
    unpacked = 0

    def content(info: zipfile.ZipInfo) -> bytes:
        nonlocal unpacked
        unpacked += info.file_size
        limits.check_limit(unpacked, limits.MAX_UNPACKED_BYTES, f"unpacked bytes in {name}")
        with parsing.reading(name, "zip"), archive.open(info) as stream:
            return stream.read(info.file_size)

    paths = {info: PurePosixPath(info.filename.replace("\\", "/")) for info in archive.infolist()}
    return [
        _member(PurePosixPath(name, inner), f"{name}/{inner}", partial(content, info))
        for info, inner in paths.items()
        if _is_data(inner.name)
    ]


def in_database(path: Path, name: str) -> list[Member]:
    """The tables of an SQLite file, which is opened read-only."""

    def member(table: str) -> Member:
        label = f"{name} table {table}"
        return Member(
            PurePosixPath(name), table, label, lambda _: [_database_table(path, table, label)]
        )

    return [member(table) for table in _table_names(path)]


def _table_names(path: Path) -> list[str]:
    """The names of a database's tables. Views are left out, since they could run any query."""
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    with _opened_database(path) as database:
        return [name for (name,) in database.execute(query)]


def _database_table(path: Path, table: str, label: str) -> Table:
    quoted = '"' + table.replace('"', '""') + '"'
    with _opened_database(path) as database:
        (rows,) = database.execute(f"SELECT count(*) FROM {quoted}").fetchone()
        limits.check_limit(rows, limits.MAX_ROWS, f"rows in {label}")
        cursor = database.execute(f"SELECT * FROM {quoted}")
        headers = [column[0] for column in cursor.description]
        # As objects, so that large ids beside NULLs stay exact.
        return parsing.from_frame(
            pd.DataFrame(cursor.fetchall(), columns=headers, dtype=object), label
        )


@contextmanager
def _opened_database(path: Path) -> Iterator[sqlite3.Connection]:
    uri = f"{path.resolve().as_uri()}?mode=ro"
    with parsing.reading(path.name, "SQLite"), closing(sqlite3.connect(uri, uri=True)) as database:
        yield database
