"""Tables and files to one validated Dataset; saving and loading."""

from .formats.netcdf import read_netcdf, write_netcdf
from .formats.writing import atomic_path, safe_filename, write_csv
from .reader import read
from .sources import Source
from .tables.groups import split_groups, stack_groups

__all__ = [
    "Source",
    "atomic_path",
    "read",
    "read_netcdf",
    "safe_filename",
    "split_groups",
    "stack_groups",
    "write_csv",
    "write_netcdf",
]
