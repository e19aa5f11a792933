"""A command's data: a table of counts or estimates, or raw tables."""

from typing import Any

import xarray as xr

from .._support import InputError
from ..data import is_export, read
from . import raw_tables
from .options import Options, picked

READING = (
    "negative_controls",
    "exclude",
    "strata",
    "by",
    "columns",
    "cumulative",
    "look_order",
    "date_format",
    "decimal",
    "encoding",
    "sheet",
)


def read_data(options: Options) -> xr.Dataset:
    if "raw" in options:
        return raw_tables.counts(options)
    if "as_of" in options:
        raise InputError("--as-of is for raw tables, which the settings file names under [raw].")
    if "data" not in options:
        raise InputError("Missing argument: the data. Give a file, or --settings that name one.")
    if isinstance(options.get("sheet"), dict):
        raise InputError("sheet can be a table only for raw tables. Give one name.")
    paths = options["data"]
    source: Any = paths[0] if len(paths) == 1 else dict(enumerate(paths, 1))
    if "look" in options:
        source = {options["look"]: paths}
    given = picked(options, *READING, "keep_extreme", "accept_falls", "design")
    if given.get("by") is None and is_export(paths[0]):
        given["by"] = "auto"
    return read(source, **given)


def named(options: Options) -> str:
    """The heading of the terminal's output."""
    if "raw" in options:
        source = f"{', '.join(map(str, options['raw']['cases']))} as of {options['as_of']}"
    else:
        source = ", ".join(map(str, options["data"]))
    return f"{options['title']}: {source}" if "title" in options else source
