"""Datasets and trees to and from netCDF files that carry a format version and checksums."""

import os
from pathlib import Path

import xarray as xr

from ..._support import InputError
from ..._version import FORMAT_VERSION, __version__
from .. import limits
from .netcdf_contents import (
    DIGEST,
    FORMAT,
    KIND,
    WRITER,
    content_digest,
    encoded,
    format_and_size,
    read_nodes,
)
from .netcdf_damage import check_undamaged, seal
from .writing import atomic_path


def write_netcdf(
    tree: xr.Dataset | xr.DataTree, path: str | os.PathLike[str], *, kind: str
) -> None:
    """Save atomically; `kind` tells the reader what the contents are."""
    # A copy of a branch is a root, and holds the coordinates that it inherited.
    root = tree.copy() if isinstance(tree, xr.DataTree) else xr.DataTree(tree)
    stored = {node.path: encoded(node.to_dataset(inherit=False)) for node in root.subtree}
    stored["/"].attrs |= {KIND: kind, FORMAT: FORMAT_VERSION, WRITER: __version__}
    with atomic_path(path) as temporary:
        try:
            stored["/"].attrs[DIGEST] = content_digest(stored)
            xr.DataTree.from_dict(stored).to_netcdf(temporary, engine="h5netcdf")
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot save {path} as netCDF: {error}") from error
        seal(temporary)


def read_netcdf(path: str | os.PathLike[str]) -> tuple[str, xr.DataTree]:
    """The kind and the contents of a saved file, fully loaded."""
    file = Path(path).expanduser()
    try:
        check_undamaged(file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    version, size = format_and_size(file)
    if version is not None and version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {version}, which is newer than the format {FORMAT_VERSION} that "
            f"bayescal {__version__} reads. Upgrade bayescal."
        )
    limits.check_limit(size, limits.MAX_UNPACKED_BYTES, f"unpacked bytes in {path}")
    nodes = read_nodes(file)
    attrs = nodes["/"].attrs
    kind = str(attrs[KIND])
    nodes["/"].attrs = {k: v for k, v in attrs.items() if k not in (KIND, FORMAT, WRITER, DIGEST)}
    return kind, xr.DataTree.from_dict(nodes)
