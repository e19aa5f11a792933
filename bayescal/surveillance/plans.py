"""Each outcome's design, read from the sizes in its rows."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from .._support.arrays import Bools, Floats
from .._support.errors import InputError, warn
from ..maxsprt import AlphaSpending, CountProcess
from ..maxsprt.designs.binomial import ROUNDED, binomial_process, whole_totals
from ..maxsprt.designs.poisson import poisson_process


def size_column(data: xr.Dataset) -> str | None:
    return next((name for name in ("total", "expected") if name in data), None)


class Plans:
    """Designs over outcomes. Equal designs are one object, so their work can be shared."""

    def __init__(self, data: xr.Dataset, min_events: int, spending: AlphaSpending | None) -> None:
        column, self.min_events, self.spending = size_column(data), min_events, spending
        self._processes: dict[tuple[bytes, float | None], CountProcess] = {}
        shape = data.sizes["outcome"], data.sizes["look"]
        self.sizes = np.full(shape, np.nan) if column is None else data[column].values
        self._p = data["p"].values if column == "total" else None
        self._last = shape[1] - 1 - np.isfinite(self.sizes)[:, ::-1].argmax(1)
        final = self.sizes[np.arange(shape[0]), self._last]
        self.planned_size = _planned_sizes(data["outcome"].values, final, spending)
        self.exists: Bools = self.sizes >= (np.finfo(float).tiny if self._p is None else 0.5)
        """Over (outcome, look): whether there is a size to test against."""

    def warn_if_rounded(self) -> None:
        if self._p is not None and (np.abs(self.sizes - self.sizes.round()) > 1e-6).any():
            warn(ROUNDED)

    def process(self, outcome: int, look: int) -> CountProcess:
        """The whole plan; or under alpha spending, the looks so far."""
        end = look if self.spending else self._last[outcome]
        sizes = self.sizes[outcome, : end + 1][self.exists[outcome, : end + 1]]
        p = None if self._p is None else float(self._p[outcome, end])
        key = sizes.tobytes(), p
        if key not in self._processes:
            self._processes[key] = (
                poisson_process(sizes, self.min_events)
                if p is None
                else binomial_process(whole_totals(sizes), p, self.min_events)
            )
        return self._processes[key]


def _planned_sizes(outcomes: np.ndarray, final: Floats, spending: AlphaSpending | None) -> Floats:
    stated = None if spending is None else spending.planned_size
    if stated is None:
        return final
    if not isinstance(stated, Mapping):
        return np.full(final.size, float(stated))
    by_name = {str(outcome): size for outcome, size in stated.items()}
    sizes = np.array([by_name.get(str(outcome), np.nan) for outcome in outcomes], dtype=float)
    if (lacking := outcomes[np.isnan(sizes) & (final > 0)]).size:
        raise InputError(
            f"planned_size has no entry for outcome {lacking[0]} ({lacking.size} lack one)."
        )
    return sizes
