"""Finding and loading the tables that a source holds.

A source is a frame, a file, a folder, a zip or a database, or a list or dict of them. This module
decides which tables in it are the data, and `formats` parses each.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import pandas as pd
import xarray as xr

from .._support import InputError, collected_warnings, warn
from . import limits, ohdsi
from .formats import chunks, columns, folders, parsing
from .formats.columns import header_key
from .formats.folders import Member
from .formats.netcdf import read_netcdf
from .formats.table import Table, TableOptions

if TYPE_CHECKING:
    import polars as pl

_One: TypeAlias = Union[
    str, os.PathLike[str], pd.DataFrame, xr.Dataset, "pl.DataFrame", "pl.LazyFrame"
]
Source: TypeAlias = _One | Sequence[_One] | Mapping[Any, _One | Sequence[_One]]
"""Anything that `read` accepts."""

_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_ARCHIVE_SUFFIXES = (".zip", ".sqlite", ".sqlite3", ".db")


def load_tables(source: Source, options: TableOptions) -> list[Table] | xr.Dataset:
    """The tables of a source, with their cells uninterpreted, or the Dataset that it holds."""
    if isinstance(source, xr.Dataset):  # It is a mapping too.
        return source
    if isinstance(source, Mapping):
        return _by_look(source, options)
    loaded = (
        _several(source, options)
        if isinstance(source, list | tuple)
        else _one(source, options, "the table")
    )
    return loaded if isinstance(loaded, xr.Dataset) else ohdsi.with_methods(loaded)


def load_in_chunks(source: Source, argument: str, options: TableOptions) -> Iterator[Table]:
    """A source's rows as a series of tables, so that a long one is never held as cells at once.

    A Dataset becomes a table too. `argument` names the source in messages, and is the sheet or
    table that is looked for in a file of several, unless `options` gives one.
    """
    if not isinstance(source, list | tuple):
        yield from _chunks_of_one(source, argument, argument, options)
    elif not source:
        raise InputError(f"{argument} is an empty list.")
    else:
        for number, each in enumerate(source, start=1):
            yield from _chunks_of_one(each, argument, f"{argument} {number}", options)


def _by_look(sources: Mapping[Any, Any], options: TableOptions) -> list[Table]:
    """The tables of a dict of sources, each with its key as a ``look`` column.

    This serves a series of exports, since an export does not say which look it is.
    """
    tables = []
    for look, source in sources.items():
        try:
            loaded = load_tables(source, replace(options, looks_stated=False))
        except InputError as error:
            raise InputError(f"A dict gives each look's source. For {look!r}: {error}") from None
        if isinstance(loaded, xr.Dataset) or any(
            "look" in map(header_key, t.frame) for t in loaded
        ):
            raise InputError(
                f"The source of look {look!r} has looks of its own: read it by itself."
            )
        for table in loaded:
            frame = table.frame.assign(look=pd.Series([look] * len(table.frame), table.frame.index))
            tables.append(replace(table, frame=frame, name=f"{table.name} (look {look})"))
    if not tables:
        raise InputError("The dict of looks to read is empty.")
    return tables


def _several(source: Sequence[Any], options: TableOptions) -> list[Table] | xr.Dataset:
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


def _one(
    source: Any, options: TableOptions, label: str, full: bool = False
) -> list[Table] | xr.Dataset:
    """Load one path or frame. `label` names a frame in messages, and `full` shows whole paths."""
    if isinstance(source, str | os.PathLike):
        try:
            return _read_path(Path(source).expanduser(), options, full)
        except FileNotFoundError:
            raise InputError(f"{source} does not exist.") from None
        except OSError as error:
            raise InputError(f"Cannot read {str(source)[:200]}: {error.strerror}.") from error
    if _is_polars(source):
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


def _is_polars(source: object) -> bool:
    return type(source).__module__.startswith("polars") and hasattr(source, "lazy")


def _chunks_of_one(
    source: Any, argument: str, label: str, options: TableOptions
) -> Iterator[Table]:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not folders.starts_with(path, _NETCDF):
            yield from _chunks_of_path(path, argument, options)
            return
        source = read_netcdf(path)[1].to_dataset()
    if isinstance(source, xr.Dataset):
        source = source.to_dataframe().reset_index(
            drop=source.sizes.keys().isdisjoint(source.coords)
        )
    if _is_polars(source):
        source = source.lazy().collect()
    elif not isinstance(source, pd.DataFrame):
        raise InputError(
            f"{argument} must be a path, a pandas or polars frame, a Dataset or a list of those, "
            f"not a {type(source).__name__}."
        )
    rows = source.iloc if isinstance(source, pd.DataFrame) else source
    for start in range(0, max(len(source), 1), chunks.ROWS):
        (table,) = _load_unsaved(rows[start : start + chunks.ROWS], options)
        yield chunks.renumbered(replace(table, name=label), start)


def _chunks_of_path(path: Path, argument: str, options: TableOptions) -> Iterable[Table]:
    if options.sheet is None:
        if (long := chunks.in_chunks(path, options)) is not None:
            return long
        # One workbook, database or folder may hold several tables, each under its own name.
        with suppress(InputError):
            return _load_unsaved(path, replace(options, sheet=argument))
    return _load_unsaved(path, options)


def _load_unsaved(source: Any, options: TableOptions) -> list[Table]:
    """`load_tables` for a source that is neither a Dataset nor a saved one."""
    tables = load_tables(source, options)
    assert isinstance(tables, list)
    return tables


def _read_path(path: Path, options: TableOptions, full: bool) -> list[Table] | xr.Dataset:
    name = str(path) if full else path.name
    if path.is_dir():
        return _tables_of(_in_folder(path, full, options), str(path), options)
    if folders.starts_with(path, _NETCDF):
        return _saved(path)
    if (members := _in_archive(path, name)) is not None:
        return _tables_of(members, name, options)
    tables = parsing.parse(folders.file_bytes(path), name, options)
    if ohdsi.holds_results(folders.stem(path.name)):
        beside = folders.in_folder(path.parent, full, depth=0) + _other_modules(path.parent)
        return [ohdsi.completed(t, folders.stem(path.name), beside, options) for t in tables]
    return tables


def plain_table(path: Path, options: TableOptions) -> Table:
    """The one table in a file, whatever its columns are. Of an export, its list of controls."""
    if (members := _in_archive(path, path.name)) is None:
        return parsing.parse(folders.file_bytes(path), path.name, options)[0]
    lists = [member for member in members if ohdsi.lists_controls(member.stem)]
    return _only(lists or members, path.name).read(options)[0]


def is_export(path: Path) -> bool:
    """Whether a path is an OHDSI export, or one of its tables of results."""
    with collected_warnings():
        members = (
            _in_folder(path, False, TableOptions())
            if path.is_dir()
            else _in_archive(path, path.name)
        )
    stems = [folders.stem(path.name)] if members is None else [member.stem for member in members]
    return any(map(ohdsi.holds_results, stems))


def _saved(path: Path) -> xr.Dataset:
    kind, tree = read_netcdf(path)
    if "outcome" not in tree.coords:
        raise InputError(f"{path} holds a saved {kind}, not input data. Open it with load().")
    return tree.to_dataset()


def _in_archive(path: Path, name: str) -> list[Member] | None:
    """The members of a zip or an SQLite database; None for any other file."""
    if folders.starts_with(path, folders.SQLITE_SIGNATURE):
        return folders.in_database(path, name)
    if folders.starts_with(path, parsing.ZIP_SIGNATURES):
        archive = parsing.open_zip(path, name)
        if not parsing.is_workbook(archive):
            return folders.in_zip(archive, name)
    return None


def _in_folder(path: Path, full: bool, options: TableOptions) -> list[Member]:
    """The files of a folder that may hold the data.

    These are its own, if they are an export or one table of data. Otherwise they are the exports in
    its subfolders or, failing that, in its zips.
    """
    own, below = (folders.in_folder(path, full, depth) for depth in (0, folders.MAX_DEPTH))
    archived = []
    for file in folders.files_below(path):
        if file.suffix.casefold() in _ARCHIVE_SUFFIXES:
            try:
                archived += _in_archive(file, file.relative_to(path).as_posix()) or []
            except InputError as error:
                warn(f"{error}. It was passed over.")
    found = _results(below + archived)
    if (
        _results(own)
        or not found
        or (len(_in_common_formats(own)) == 1 and _is_data(_in_common_formats(own)[0], options))
    ):
        members = own
    else:
        # Exports come with a zipped copy of themselves, so zips are the last resort.
        members = below if _results(below) else archived
    _warn_of_unread(path, found, _results(members))
    return members + _other_modules(path)


def _results(members: list[Member]) -> list[Member]:
    return [member for member in members if ohdsi.holds_results(member.stem)]


def _is_data(member: Member, options: TableOptions) -> bool:
    """Whether a file has the columns of data, unlike a log or a note beside an export."""
    try:
        columns.match(columns.with_grid_packed(member.read(options)[0]), options.columns)
    except InputError:
        return False
    return True


def _warn_of_unread(path: Path, found: list[Member], read: list[Member]) -> None:
    """Warn of results that were found but not read, unless they are copies of those that were."""

    def is_copy(member: Member, of: Member) -> bool:
        if member.stem != of.stem or member.content is None or of.content is None:
            return False
        return member.content() == of.content()

    labels = {member.label for member in read}
    unread = [m for m in found if m.label not in labels and not any(is_copy(m, r) for r in read)]
    if unread:
        warn(
            f"{path} holds {len(unread)} more tables of results, such as {unread[0].label}, which "
            "were not read. To read several folders or zips together, pass them as a list."
        )


def _other_modules(folder: Path) -> list[Member]:
    """For a Strategus meta-analysis, the other modules' tables, which list its controls."""
    if folder.resolve().name != "EvidenceSynthesisModule":
        return []
    others = folders.in_folder(folder.resolve().parent, True, depth=1)
    return [member for member in others if not ohdsi.holds_results(member.stem)]


def _in_common_formats(members: list[Member]) -> list[Member]:
    """The members that are not Stata or SAS files, or all if there are no others."""
    return [m for m in members if m.label.casefold().endswith(folders.COMMON_SUFFIXES)] or members


def _tables_of(members: list[Member], where: str, options: TableOptions) -> list[Table]:
    """Read the member that ``sheet=`` names, or else the OHDSI results, or else the only member."""
    if named := [member for member in members if member.stem == options.sheet]:
        options = replace(options, sheet=None)
        if not ohdsi.holds_results(named[0].stem):
            return _only(named, where).read(options)
    if any(ohdsi.holds_results(member.stem) for member in members):
        return ohdsi.results(members, named, where, options)
    return _only(_in_common_formats(members), where).read(options)


def _only(members: list[Member], where: str) -> Member:
    if len(members) != 1:
        listed = ": " + ", ".join(member.label for member in members[:10]) if members else ""
        raise InputError(
            f"{where} is not an OHDSI export and holds {len(members)} data files{listed}. Pass one "
            "file or a list, or name a table with sheet=."
        )
    return members[0]
