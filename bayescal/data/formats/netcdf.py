"""Saving and loading netCDF files that carry a format version and checksums.

A file is checked for damage before HDF5 parses it in this process, because HDF5's own checksums
leave out text, and its parser can hang or crash on a damaged file. For that we append a seal, a
digest of all the bytes, where netCDF readers do not look. Any program that opens the file for
writing drops the seal. The contents are then checked against their own digest instead, in a child
process that can be timed out.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from typing import BinaryIO, cast, get_args

import xarray as xr

from ..._support import InputError, warn
from ..._version import FORMAT_VERSION, __version__
from .. import limits
from . import netcdf_contents
from .netcdf_contents import (
    DIGEST,
    FORMAT,
    KIND,
    WRITER,
    Verdict,
    content_digest,
    encoded,
    format_and_size,
    read_nodes,
)
from .writing import atomic_path

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SEAL = b"\nbayescal sha256 "
_SEAL_SIZE = len(_SEAL) + 64
_BLOCK = 1 << 20
_SECONDS = 30  # To check a small file. Each megabyte gets one more.


def write_netcdf(
    tree: xr.Dataset | xr.DataTree, path: str | os.PathLike[str], *, kind: str
) -> None:
    """Save a Dataset or tree atomically. `kind` tells the reader what the contents are."""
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
        _seal(temporary)


def read_netcdf(path: str | os.PathLike[str]) -> tuple[str, xr.DataTree]:
    """The kind and the contents of a saved file, fully loaded."""
    file = Path(path).expanduser()
    try:
        _check_undamaged(file)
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


def _seal(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_SEAL + _digest(file, file.seek(0, os.SEEK_END)))


def _check_undamaged(path: Path) -> None:
    """Raise unless the file is safe to parse, and warn if its contents cannot be verified."""
    verdict = _verdict(path)
    if verdict == "foreign":
        raise InputError(
            f"{path} was not saved by bayescal. If it holds input data, pass "
            "xarray.open_dataset(path) to read()."
        )
    if verdict == "damaged":
        raise InputError(
            f"{path} is damaged: it was cut short or changed after bayescal saved it. Restore it "
            "from a copy. If another program changed it on purpose, open it with xarray."
        )
    if verdict == "no digest":
        warn(
            f"{path} cannot be verified: another program has opened it for writing, which removes "
            "the only checksum that format 1 has. Its values may have been changed. If you trust "
            "them, save it again with bayescal."
        )


def _verdict(path: Path) -> Verdict:
    """Check a file by its seal or, if it has none, by its contents."""
    # Opened once: a running study may replace its checkpoint at any moment.
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        limits.check_limit(size, limits.MAX_UNPACKED_BYTES, f"bytes in {path}")
        head = file.read(64)
        file.seek(max(0, size - _SEAL_SIZE))
        tail = file.read()
        if tail.startswith(_SEAL):
            matches = tail.removeprefix(_SEAL) == _digest(file, size - _SEAL_SIZE)
            return "intact" if matches else "damaged"
        if not _HDF5.startswith(head[:8]):
            raise InputError(f"{path} is not a netCDF-4 file saved by bayescal.")
        if len(head) < 64 or (end := _stated_size(head)) > size:
            return "damaged"
        file.seek(end)
        # Some writers pad with zeros. Anything else there is what remains of a seal.
        if any(file.read(_SEAL_SIZE)):
            return "damaged"
    return _verdict_of_another_process(path, _SECONDS + size / 1e6)


def _stated_size(head: bytes) -> int:
    """The end-of-file address in HDF5's superblock, whose place depends on its version."""
    version = head[8]
    width, addresses = (head[13], 24 + 4 * version) if version < 2 else (head[9], 12)
    return int.from_bytes(head[addresses + 2 * width : addresses + 3 * width], "little")


def _verdict_of_another_process(path: Path, seconds: float) -> Verdict:
    """Run `netcdf_contents` as a script. A crash or a hang there means that the file is damaged."""
    arguments = netcdf_contents.__file__, path, FORMAT_VERSION, limits.MAX_UNPACKED_BYTES
    try:
        said = subprocess.run(
            # -P: the script's neighbours must not stand in for modules of the same name.
            [sys.executable, "-P", *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
        ).stdout
    except subprocess.TimeoutExpired as hung:
        said = hung.stdout or b""
    except OSError:
        said = b""
    _, started, verdict = said.decode(errors="replace").partition("started")
    if not started:
        raise InputError(
            f"{path} has no seal, and the Python process that would check its contents did not "
            f"start ({sys.executable}). Open the file with xarray, or restore it from a copy."
        )
    return cast(Verdict, verdict.strip() if verdict.strip() in get_args(Verdict) else "damaged")


def _digest(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, _BLOCK):
        digest.update(file.read(min(_BLOCK, size - start)))
    return digest.hexdigest().encode()
