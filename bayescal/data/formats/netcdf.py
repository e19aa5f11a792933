"""Datasets and trees to and from netCDF files that carry a format version and a checksum."""

import hashlib
import os
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._version import FORMAT_VERSION, __version__
from .. import limits
from .writing import atomic_path

_HDF5 = b"\x89HDF\r\n\x1a\n"

_KIND, _FORMAT, _WRITER = "bayescal_kind", "bayescal_format", "bayescal_writer"
_OBJECT = "bayescal_object_dtype"
# HDF5's own checksums leave out text, and its parser can hang on a damaged file. So a digest of
# all the bytes follows them, where netCDF readers do not look, and is checked before parsing.
_SEAL = b"\nbayescal sha256 "
_SEAL_SIZE = len(_SEAL) + 64
_BLOCK = 1 << 20


def write_netcdf(
    tree: xr.Dataset | xr.DataTree, path: str | os.PathLike[str], *, kind: str
) -> None:
    """Save atomically; `kind` tells the reader what the contents are."""
    # A copy of a branch is a root, and holds the coordinates that it inherited.
    root = tree.copy() if isinstance(tree, xr.DataTree) else xr.DataTree(tree)
    stored = {node.path: _encoded(node.to_dataset(inherit=False)) for node in root.subtree}
    stored["/"].attrs |= {_KIND: kind, _FORMAT: FORMAT_VERSION, _WRITER: __version__}
    with atomic_path(path) as temporary:
        try:
            xr.DataTree.from_dict(stored).to_netcdf(temporary, engine="h5netcdf")
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot save {path} as netCDF: {error}") from error
        digest = _digest(temporary, temporary.stat().st_size)
        with temporary.open("ab") as file:
            file.write(_SEAL + digest)


def read_netcdf(path: str | os.PathLike[str]) -> tuple[str, xr.DataTree]:
    """The kind and the contents of a saved file, fully loaded."""
    file = Path(path).expanduser()
    try:
        _check_seal(file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    sizes: list[int] = []
    with h5py.File(file, "r") as raw:
        version = int(np.ravel(raw.attrs[_FORMAT])[0])
        raw.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {version}, which is newer than the format {FORMAT_VERSION} that "
            f"bayescal {__version__} reads. Upgrade bayescal."
        )
    limits.check_limit(sum(sizes), limits.MAX_UNPACKED_BYTES, f"unpacked bytes in {path}")
    with xr.open_datatree(file, engine="h5netcdf") as opened:
        nodes = {node.path: _decoded(node.to_dataset(inherit=False)) for node in opened.subtree}
    attrs = nodes["/"].attrs
    kind = str(attrs.pop(_KIND))
    del attrs[_FORMAT], attrs[_WRITER]
    return kind, xr.DataTree.from_dict(nodes)


def _encoded(node: xr.Dataset) -> xr.Dataset:
    node = node.drop_encoding()
    node.attrs = dict(node.attrs)
    for variable in node.variables.values():
        if variable.dtype.kind in "biufMm" and variable.ndim and variable.size:
            variable.encoding = {"zlib": True, "complevel": 4, "shuffle": True, "fletcher32": True}
        elif variable.dtype.kind == "O":
            variable.attrs = variable.attrs | {_OBJECT: 1}
    return node


def _decoded(node: xr.Dataset) -> xr.Dataset:
    """Text as the kind of array it was saved from, and attributes as plain Python values."""
    node = node.load().drop_encoding()
    variables = {}
    for name, variable in node.variables.items():
        attrs = _plain(variable.attrs)
        values = variable.values
        if attrs.pop(_OBJECT, None):
            values = values.astype(object)
        elif values.dtype.kind in "OT":
            values = values.astype(object).astype(str)
        variables[name] = xr.Variable(variable.dims, values, attrs)
    return xr.Dataset(
        {name: variables[name] for name in node.data_vars},
        coords={name: variables[name] for name in node.coords},
        attrs=_plain(node.attrs),
    )


def _plain(attrs: dict) -> dict:
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in attrs.items()}


def _digest(path: Path, size: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK):
            digest.update(file.read(min(_BLOCK, size - start)))
    return digest.hexdigest().encode()


def _check_seal(path: Path) -> None:
    size = path.stat().st_size
    limits.check_limit(size, limits.MAX_UNPACKED_BYTES, f"bytes in {path}")
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        file.seek(max(0, size - _SEAL_SIZE))
        tail = file.read()
    if tail.startswith(_SEAL):
        if tail.removeprefix(_SEAL) == _digest(path, size - _SEAL_SIZE):
            return
    elif not _HDF5.startswith(head[:8]):
        raise InputError(f"{path} is not a netCDF-4 file saved by bayescal.")
    elif _KIND.encode() not in head and _is_foreign(path):
        raise InputError(
            f"{path} was not saved by bayescal. If it holds input data, pass "
            "xarray.open_dataset(path) to read()."
        )
    raise InputError(
        f"{path} is damaged: it was cut short or changed after bayescal saved it. Restore it from "
        "a copy. If another program rewrote it on purpose, open it with xarray."
    )


def _is_foreign(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as raw:
            return _KIND not in raw.attrs
    except (OSError, KeyError, RuntimeError):
        return False
