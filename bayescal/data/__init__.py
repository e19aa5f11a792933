"""Tables and files to one validated Dataset; saving and loading."""

from .groups import split_groups, stack_groups
from .outputs import atomic_path, safe_filename, write_csv
from .reader import read
from .storage import FORMAT_VERSION, read_netcdf, write_netcdf

__all__ = [
    "FORMAT_VERSION",
    "atomic_path",
    "read",
    "read_netcdf",
    "safe_filename",
    "split_groups",
    "stack_groups",
    "write_csv",
    "write_netcdf",
]
