"""Whatever `read` is given (frames, files, folders, zips) as tables, or as a saved Dataset."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import pandas as pd
import xarray as xr

from .._support import InputError
from . import limits
from .formats import parsing
from .formats.columns import key
from .formats.table import Options, Table
from .ohdsi import exports
from .paths import read_path

if TYPE_CHECKING:
    import polars as pl

_One: TypeAlias = Union[
    str, os.PathLike[str], pd.DataFrame, xr.Dataset, "pl.DataFrame", "pl.LazyFrame"
]
Source: TypeAlias = _One | Sequence[_One] | Mapping[Any, _One | Sequence[_One]]
"""Whatever `read` reads."""


def load(source: Source, options: Options) -> list[Table] | xr.Dataset:
    if isinstance(source, xr.Dataset):  # It is a mapping too.
        return source
    if isinstance(source, Mapping):
        return _by_look(source, options)
    loaded = (
        _several(source, options)
        if isinstance(source, list | tuple)
        else _one(source, options, "the table")
    )
    return loaded if isinstance(loaded, xr.Dataset) else exports.with_methods(loaded)


def _by_look(sources: Mapping[Any, Any], options: Options) -> list[Table]:
    """Such as one export for each month, since an export does not say which look it is."""
    tables = []
    for look, source in sources.items():
        try:
            loaded = load(source, replace(options, looks_stated=False))
        except InputError as error:
            raise InputError(f"A dict gives each look's source. For {look!r}: {error}") from None
        if isinstance(loaded, xr.Dataset) or any("look" in map(key, t.frame) for t in loaded):
            raise InputError(
                f"The source of look {look!r} has looks of its own: read it by itself."
            )
        for table in loaded:
            frame = table.frame.assign(look=pd.Series([look] * len(table.frame), table.frame.index))
            tables.append(replace(table, frame=frame, name=f"{table.name} (look {look})"))
    if not tables:
        raise InputError("The dict of looks to read is empty.")
    return tables


def _several(source: Sequence[Any], options: Options) -> list[Table] | xr.Dataset:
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
            return read_path(Path(source).expanduser(), options, full)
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
