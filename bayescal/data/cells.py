"""From a validated Dataset to the likelihood of each (outcome, look) cell."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._support.arrays import Bools, Floats, Ints
from .._support.errors import InputError
from ..likelihoods import FAMILIES, Likelihoods
from . import read

COLUMNS = tuple(dict.fromkeys(c for f in FAMILIES for c in f.columns + f.optional_columns))


def one_analysis(source: object) -> xr.Dataset:
    """Read and validate data that must not hold several groups."""
    data = read(source)  # type: ignore[arg-type]
    if "group" in data.dims:
        raise InputError(
            f"These data hold {data.sizes['group']} groups, each with its own bias. Choose one, "
            f"as in data.sel(group={str(data['group'].values[0])!r}), or pass them to surveil."
        )
    return data


@dataclass(frozen=True, eq=False)
class Cells:
    likelihoods: Likelihoods
    position: Ints
    """Over (outcome, look): the place in ``likelihoods``, or -1 if nothing can be tested."""

    @classmethod
    def of(cls, data: xr.Dataset) -> "Cells":
        shape = data.sizes["outcome"], data.sizes["look"]
        columns = {}
        for name in COLUMNS:
            if name in data:
                values = data[name].transpose("outcome", "look", ...).values
                columns[name] = values.reshape(shape[0] * shape[1], *values.shape[2:])
        likelihoods, usable = Likelihoods.from_columns(columns)
        return cls(likelihoods, np.where(usable, np.cumsum(usable) - 1, -1).reshape(shape))

    @property
    def usable(self) -> Bools:
        return self.position >= 0

    def at(self, look: int, outcomes: Ints | None = None) -> Likelihoods:
        """One look's likelihoods: of the outcomes given, or of all that have one."""
        position = self.position[:, look]
        return self.likelihoods.take(position[position >= 0 if outcomes is None else outcomes])

    def spread(self, values: np.ndarray, missing: object = np.nan) -> Floats:
        """One value per likelihood, laid out over (outcome, look)."""
        out = np.full(self.position.shape, missing, dtype=values.dtype)
        out[self.usable] = values
        return out
