"""Tables and files to one validated Dataset; saving and loading."""

from . import folders, limits
from .cells import CELL, Cells, likelihood_columns, one_analysis
from .formats import chunks, columns, entries
from .formats.columns import find, key
from .formats.netcdf import read_netcdf, write_netcdf
from .formats.table import Options, Table
from .formats.writing import atomic_path, safe_filename, write_csv
from .limits import check_limit
from .paths import is_export
from .reader import ACCEPT_FALLS, KEEP_EXTREME, read
from .sources import Source, load
from .tables import looks
from .tables.designs import DESIGN, OWN_COLUMN, DesignName, design_attribute, design_of
from .tables.draft import (
    BOUNDS,
    CARRIED,
    CENSORED,
    COUNTS,
    ESTIMATE,
    PER_OUTCOME,
    PROFILE,
    REMOVED,
    STRATA,
    VALUES,
    dims_of,
)
from .tables.groups import own_part, split_groups, stack_groups
from .tables.growth import IF_REMOVED, ROUNDING, has_fallen, previous
from .tables.reasons import excluded_by_user
from .tables.strata import LISTED_FROM

__all__ = [
    "ACCEPT_FALLS",
    "BOUNDS",
    "CARRIED",
    "CELL",
    "CENSORED",
    "COUNTS",
    "DESIGN",
    "ESTIMATE",
    "IF_REMOVED",
    "KEEP_EXTREME",
    "LISTED_FROM",
    "OWN_COLUMN",
    "PER_OUTCOME",
    "PROFILE",
    "REMOVED",
    "ROUNDING",
    "STRATA",
    "VALUES",
    "Cells",
    "DesignName",
    "Options",
    "Source",
    "Table",
    "atomic_path",
    "check_limit",
    "chunks",
    "columns",
    "design_attribute",
    "design_of",
    "dims_of",
    "entries",
    "excluded_by_user",
    "find",
    "folders",
    "has_fallen",
    "is_export",
    "key",
    "likelihood_columns",
    "limits",
    "load",
    "looks",
    "one_analysis",
    "own_part",
    "previous",
    "read",
    "read_netcdf",
    "safe_filename",
    "split_groups",
    "stack_groups",
    "write_csv",
    "write_netcdf",
]
