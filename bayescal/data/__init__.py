"""Reading data into one validated Dataset, and writing files safely.

`read` goes through `sources` (what a path or frame holds), `formats` (bytes to tables) and `tables`
(tables to a Dataset). `Cells` then gives the likelihood of each outcome at each look.
"""

from . import limits
from .cells import Cells, likelihood_columns, one_analysis
from .formats import columns, entries
from .formats.columns import find, key
from .formats.netcdf import read_netcdf, write_netcdf
from .formats.table import Options, Table
from .formats.writing import atomic_path, safe_filename, write_csv
from .limits import check_limit
from .reader import read
from .sources import Source, is_export, load, load_in_chunks
from .tables import looks
from .tables.counts import ROUNDING, has_fallen, previous
from .tables.designs import DESIGN, OWN_COLUMN, DesignName, design_attribute, design_of
from .tables.draft import excluded_by_user
from .tables.groups import own_part, split_groups, stack_groups
from .tables.schema import (
    ACCEPT_FALLS,
    BOUNDS,
    CARRIED,
    CELL,
    CENSORED,
    COUNTS,
    ESTIMATE,
    IF_REMOVED,
    KEEP_EXTREME,
    LISTED_FROM,
    PER_OUTCOME,
    PROFILE,
    REMOVED,
    STRATA,
    VALUES,
    dims_of,
)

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
    "columns",
    "design_attribute",
    "design_of",
    "dims_of",
    "entries",
    "excluded_by_user",
    "find",
    "has_fallen",
    "is_export",
    "key",
    "likelihood_columns",
    "limits",
    "load",
    "load_in_chunks",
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
