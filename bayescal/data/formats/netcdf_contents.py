"""What a saved netCDF file holds, and a digest of it that does not depend on how it is stored.

Run as a script, this gives the `verdict` on a file. It imports nothing of the package, so that
the script starts quickly.
"""

import hashlib
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
import xarray as xr

KIND, FORMAT, WRITER = "bayescal_kind", "bayescal_format", "bayescal_writer"
DIGEST = "bayescal_sha256"
_OBJECT = "bayescal_object_dtype"
Verdict = Literal["intact", "damaged", "foreign", "no digest", "not examined"]


def encoded(node: xr.Dataset) -> xr.Dataset:
    node = node.drop_encoding()
    node.attrs = dict(node.attrs)
    for variable in node.variables.values():
        if variable.dtype.kind in "biufMm" and variable.ndim and variable.size:
            variable.encoding = {"zlib": True, "complevel": 4, "shuffle": True, "fletcher32": True}
        elif variable.dtype.kind == "O":
            variable.attrs = variable.attrs | {_OBJECT: 1}
    return node


def format_and_size(path: Path) -> tuple[int | None, int]:
    """The format version, if the file states one, and its bytes once unpacked."""
    sizes: list[int] = []
    with h5py.File(path, "r") as raw:
        raw.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        return int(np.ravel(raw.attrs[FORMAT])[0]) if FORMAT in raw.attrs else None, sum(sizes)


def read_nodes(path: Path) -> dict[str, xr.Dataset]:
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        return {node.path: _decoded(node.to_dataset(inherit=False)) for node in opened.subtree}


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


def content_digest(nodes: Mapping[str, xr.Dataset]) -> str:
    """Of every name, dimension, value and attribute. It is part of the saved format."""
    described = {
        path: {
            "attributes": _attributes(node.attrs),
            "coordinates": sorted(map(str, node.coords)),
            "variables": {
                name: [item.dims, item.shape, _attributes(item.attrs), _values(item.values)]
                for name, item in node.variables.items()
            },
        }
        for path, node in nodes.items()
    }
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, str]:
    # netCDF does not tell one value from a list of one.
    return {k: _values(np.ravel(v)) for k, v in attrs.items() if k not in (DIGEST, _OBJECT)}


def _values(values: np.ndarray) -> str:
    """Writers differ in the width of numbers, the unit of time, and the bits of a NaN."""
    kind = values.dtype.kind
    if not values.size:
        return ""
    if kind in "biu":
        content = values.astype("<i8").tobytes()
    elif kind == "f":
        content = np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
    elif kind in "Mm":
        content = values.astype(f"<{kind}8[ns]").tobytes()
    else:
        content = json.dumps([str(value) for value in values.ravel().tolist()]).encode()
    return hashlib.sha256(content).hexdigest()


def verdict(path: Path, newest_format: int, max_bytes: int) -> Verdict:
    """On a file that may be damaged, and so may hang or crash the process that asks."""
    try:
        version, size = format_and_size(path)
        if version is None:
            return "foreign"
        if version > newest_format or size > max_bytes:
            return "not examined"
        nodes = read_nodes(path)
        attrs = nodes["/"].attrs
        if version == 1 and DIGEST not in attrs and {KIND, WRITER} <= attrs.keys():
            return "no digest"
        return "intact" if attrs[DIGEST] == content_digest(nodes) else "damaged"
    except Exception:  # Damage shows as errors of every type.
        return "damaged"


if __name__ == "__main__":
    print("started", flush=True)
    print(verdict(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])))
