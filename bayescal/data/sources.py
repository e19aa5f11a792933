"""Whatever `read` is given (frames, files, folders, zips) as tables, or as a saved Dataset."""

import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import pandas as pd
import xarray as xr

from .._support.errors import InputError
from . import limits
from .formats import parsing
from .formats.netcdf import read_netcdf
from .formats.table import Options, Table
from .ohdsi import exports

if TYPE_CHECKING:
    import polars as pl

_One: TypeAlias = Union[
    str, os.PathLike[str], pd.DataFrame, xr.Dataset, "pl.DataFrame", "pl.LazyFrame"
]
Source: TypeAlias = _One | Sequence[_One]
"""Whatever `read` reads."""

_SUFFIXES = {".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet", ".rda", ".rdata", ".rds"}
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")

# A folder's files, by the name shown in messages, each with a function that fetches its bytes.
Files = Mapping[str, Callable[[], bytes]]


def load(source: Source, options: Options) -> list[Table] | xr.Dataset:
    if not isinstance(source, list | tuple):
        return _one(source, options, "the table")
    if not source:
        raise InputError("The list of files to read is empty.")
    names = [Path(item).name for item in source if isinstance(item, str | os.PathLike)]
    tables = []
    for position, item in enumerate(source, start=1):
        loaded = _one(item, options, f"table {position}", full=len(set(names)) < len(names))
        if isinstance(loaded, xr.Dataset):
            if len(source) == 1:
                return loaded
            raise InputError(f"{item} is a saved Dataset, which cannot be read with other files.")
        tables += loaded
    return tables


def _one(source: Any, options: Options, label: str, full: bool = False) -> list[Table] | xr.Dataset:
    if isinstance(source, str | os.PathLike):
        try:
            return _path(Path(source).expanduser(), options, full)
        except FileNotFoundError:
            raise InputError(f"{source} does not exist.") from None
        except OSError as error:
            raise InputError(f"Cannot read {str(source)[:200]}: {error.strerror}.") from error
    if type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
        eager = source.lazy().collect()
        limits.check_limit(len(eager), limits.MAX_ROWS, f"rows in {label}")
        # Through Python objects, which need no pyarrow and keep large ids beside nulls exact.
        source = pd.DataFrame(
            {
                c.name: c.to_numpy() if c.dtype.is_float() else pd.Series(c.to_list(), dtype=object)
                for c in eager
            }
        )
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Pass a path, a pandas or polars frame, a "
            "list of those, or an xarray Dataset."
        )
    if options.sheet is not None:
        raise InputError("sheet= applies to workbooks and .rda files, not to frames.")
    return [parsing.from_frame(source, label)]


def _path(path: Path, options: Options, full: bool) -> list[Table] | xr.Dataset:
    if path.is_dir():
        return _folder(_listing(path, full), str(path), options)
    name = str(path) if full else path.name
    content = _bytes(path)
    if content.startswith(_NETCDF):
        return _saved(path)
    if content.startswith(parsing.ZIP_SIGNATURES):
        archive = parsing.open_zip(content, name)
        if not parsing.is_workbook(archive):
            return _archive(archive, name, options)
    tables = parsing.parse(content, name, options)
    if _title(name) in exports.DATA_TABLES:
        fetch = _fetcher(_listing(path.parent, full), options)
        return [exports.complete(table, _title(name), fetch) for table in tables]
    return tables


def _bytes(path: Path) -> bytes:
    limits.check_limit(path.stat().st_size, limits.MAX_UNPACKED_BYTES, f"bytes in {path}")
    return path.read_bytes()


def _saved(path: Path) -> xr.Dataset:
    kind, tree = read_netcdf(path)
    if "outcome" not in tree.coords:
        raise InputError(f"{path} holds a saved {kind}, not input data. Open it with load().")
    return tree.to_dataset()


def _title(name: str) -> str:
    return Path(name).name.split(".")[0].casefold()


def _is_data(name: str) -> bool:
    """False also for the hidden and lock files that macOS and Excel leave about."""
    file = PurePosixPath(name)
    return file.suffix.casefold() in _SUFFIXES and not file.name.startswith((".", "~$"))


def _listing(folder: Path, full: bool) -> Files:
    paths = [path for path in sorted(folder.iterdir()) if _is_data(path.name) and path.is_file()]
    return {str(path) if full else path.name: partial(_bytes, path) for path in paths}


def _archive(archive: zipfile.ZipFile, name: str, options: Options) -> list[Table]:
    """Members are read in memory, never extracted, and only those that are needed."""
    unpacked = 0

    def content(member: zipfile.ZipInfo) -> bytes:
        nonlocal unpacked
        unpacked += member.file_size
        limits.check_limit(unpacked, limits.MAX_UNPACKED_BYTES, f"unpacked bytes in {name}")
        with parsing.reading(name, "zip"), archive.open(member) as stream:
            return stream.read(member.file_size)

    folders: dict[PurePosixPath, dict[str, Callable[[], bytes]]] = {}
    for member in archive.infolist():
        inner = member.filename.replace("\\", "/")
        if _is_data(inner):
            files = folders.setdefault(PurePosixPath(inner).parent, {})
            files[f"{name}/{inner}"] = partial(content, member)
    found = [files for files in folders.values() if exports.DATA_TABLES & set(map(_title, files))]
    everything = {label: read for files in folders.values() for label, read in files.items()}
    return [table for files in found or [everything] for table in _folder(files, name, options)]


def _folder(files: Files, where: str, options: Options) -> list[Table]:
    if titles := exports.data_tables(set(map(_title, files)), where):
        fetch = _fetcher(files, options)
        found = ((title, fetch(title)) for title in titles)
        # An export holds every table of its layout, also those with no rows.
        tables = [exports.complete(t, title, fetch) for title, t in found if t and len(t.frame)]
        if not tables:
            raise InputError(f"{where}: the tables {titles} have no rows.")
        return tables
    if len(files) != 1:
        raise InputError(
            f"{where} is not an OHDSI export and holds {len(files)} data files"
            f"{': ' + ', '.join(list(files)[:10]) if files else ''}. Pass one file, or a list."
        )
    ((name, content),) = files.items()
    return parsing.parse(content(), name, options)


def _fetcher(files: Files, options: Options) -> exports.Fetch:
    @cache
    def fetch(title: str) -> Table | None:
        names = [name for name in files if _title(name) == title]
        if len(names) > 1:
            raise InputError(f"{' and '.join(names)} could each be the table {title}. Keep one.")
        if not names:
            return None
        return parsing.parse(files[names[0]](), names[0], replace(options, sheet=None))[0]

    return fetch
