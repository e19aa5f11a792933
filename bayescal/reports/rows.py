"""One outcome's part of a result, as plain arrays: indexing xarray cell by cell is slow."""

import numpy as np
import xarray as xr

from .._support import Bools, look_label
from . import wording


class Row:
    def __init__(self, result: xr.Dataset, arrays: dict[str, np.ndarray], outcome: int) -> None:
        self._arrays, self.outcome = arrays, outcome
        self.name, self.looks = str(arrays["outcome"][outcome]), arrays["look"]
        self.min_events, self.alpha = int(result.attrs["min_events"]), float(result.attrs["alpha"])
        self.last = int(np.flatnonzero(np.isfinite(self["llr"])).max(initial=-1))
        """Its latest look with data, or -1."""

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> np.ndarray:
        """Missing at every look if the result has no such variable."""
        if name not in self:
            return np.full(self.looks.size, np.nan)
        return self._arrays[name][self.outcome]

    def own(self, name: str, default: float = np.nan) -> float:
        """Of a variable over outcome alone."""
        return float(self[name]) if name in self else default

    def flags(self, name: str) -> Bools:
        return self[name] == 1

    def now(self, name: str) -> float:
        """At its latest look with data."""
        return float(self[name][self.last]) if self.last >= 0 else np.nan

    def label(self, look: int) -> str:
        return look_label(self.looks[look])

    def when(self, look: int) -> str:
        return wording.when(self.looks[look])

    @property
    def too_few(self) -> bool:
        """``min_events`` holds back an increase."""
        return self.now("observed") < self.min_events


def rows_of_interest(result: xr.Dataset) -> list[Row]:
    """Those that are not negative controls."""
    arrays = {str(name): v.values for name, v in result.items() if v.dims[:1] == ("outcome",)}
    arrays |= {dim: result[dim].values for dim in ("outcome", "look")}
    return [Row(result, arrays, i) for i in np.flatnonzero(~arrays["negative_control"]).tolist()]
