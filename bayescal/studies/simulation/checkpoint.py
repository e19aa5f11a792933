"""A study's finished replicates, kept on disk so that a killed run can resume."""

import json
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._support import Floats, InputError
from ...data import read_netcdf, write_netcdf

_KIND = "study checkpoint"
_DIMS = ("scenario", "replicate", "measure", "rule", "rate_ratio")


class Checkpoint:
    """``values`` is NaN where a replicate is still to be run."""

    def __init__(
        self, path: str | os.PathLike[str] | None, settings: dict[str, Any], shape: tuple[int, ...]
    ) -> None:
        self._path, self._settings = path, json.dumps(settings)
        self._due = 0.0
        self.values: Floats = np.full(shape, np.nan)
        if path is not None and Path(path).exists():
            self.values = self._resume(path)
        self.write()  # An unwritable path should fail now, not an hour in.

    def _resume(self, path: str | os.PathLike[str]) -> Floats:
        kind, tree = read_netcdf(path)
        if kind != _KIND:
            raise InputError(f"{path} is not a study checkpoint, and is left as it is.")
        then, now = json.loads(tree.attrs["settings"]), json.loads(self._settings)
        if differing := [name for name in now | then if then.get(name) != now.get(name)]:
            raise InputError(
                f"The checkpoint {path} was made with other settings ({', '.join(differing)}). "
                "Use those, or another path."
            )
        return tree.to_dataset()["values"].values

    def record(self, scenario: int, replicate: int, values: Floats) -> None:
        self.values[scenario, replicate] = values
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        if self._path is not None:
            started = time.monotonic()
            saved = xr.Dataset({"values": (_DIMS, self.values)}, attrs={"settings": self._settings})
            write_netcdf(saved, self._path, kind=_KIND)
            # A kill loses five seconds at most; a quick disk makes that less.
            ended = time.monotonic()
            self._due = ended + min(30 * (ended - started), 5)
