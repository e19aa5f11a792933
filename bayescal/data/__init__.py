"""Reading data into one validated Dataset, and writing files safely.

`read` goes through `sources` (what a path or frame holds), `formats` (bytes to tables) and `tables`
(tables to a Dataset). `Cells` then gives the likelihood of each outcome at each look.
"""

from . import limits
from .cells import Cells, likelihood_columns, one_analysis
from .formats.columns import find_header, header_key
from .formats.entries import cell_text, id_text, is_blank, lookalikes
from .formats.netcdf import read_netcdf, write_netcdf
from .formats.table import Table, TableOptions
from .formats.writing import atomic_path, safe_filename, write_csv
from .limits import check_limit
from .reader import read
from .sources import Source, is_export, load_in_chunks, load_tables
from .tables.counts import SIZE_TOLERANCE, has_fallen, previous_values
from .tables.designs import DESIGN, OWN_COLUMN, DesignName, design_attribute, design_of
from .tables.draft import excluded_by_user
from .tables.groups import own_part, split_groups, stack_groups
from .tables.looks import look_names, order_looks
from .tables.schema import (
    ACCEPT_FALLS,
    ACCEPT_FALLS_ADVICE,
    BOUNDS,
    CARRIED_COLUMNS,
    CELL,
    CENSORED_COLUMNS,
    COUNT_COLUMNS,
    ESTIMATE_COLUMNS,
    KEEP_EXTREME,
    PER_OUTCOME,
    PROFILE_COLUMNS,
    REMOVED_CASES,
    STRATA,
    STRATA_LISTED_FROM,
    VALUE_COLUMNS,
    dims_of,
)

__all__ = [
    "ACCEPT_FALLS",
    "ACCEPT_FALLS_ADVICE",
    "BOUNDS",
    "CARRIED_COLUMNS",
    "CELL",
    "CENSORED_COLUMNS",
    "COUNT_COLUMNS",
    "DESIGN",
    "ESTIMATE_COLUMNS",
    "KEEP_EXTREME",
    "OWN_COLUMN",
    "PER_OUTCOME",
    "PROFILE_COLUMNS",
    "REMOVED_CASES",
    "SIZE_TOLERANCE",
    "STRATA",
    "STRATA_LISTED_FROM",
    "VALUE_COLUMNS",
    "Cells",
    "DesignName",
    "Source",
    "Table",
    "TableOptions",
    "atomic_path",
    "cell_text",
    "check_limit",
    "design_attribute",
    "design_of",
    "dims_of",
    "excluded_by_user",
    "find_header",
    "has_fallen",
    "header_key",
    "id_text",
    "is_blank",
    "is_export",
    "likelihood_columns",
    "limits",
    "load_in_chunks",
    "load_tables",
    "look_names",
    "lookalikes",
    "one_analysis",
    "order_looks",
    "own_part",
    "previous_values",
    "read",
    "read_netcdf",
    "safe_filename",
    "split_groups",
    "stack_groups",
    "write_csv",
    "write_netcdf",
]
