"""Each outcome's design, read from the sizes in its rows."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from .._support.arrays import Bools, Floats, Ints
from .._support.errors import InputError, warn
from ..likelihoods import Mixture
from ..maxsprt import AlphaSpending, GroupedDesign, table_design
from ..maxsprt.design import NO_THRESHOLDS
from ..maxsprt.grouped import ROUNDED, whole_totals
from ..maxsprt.screening import screened_p
from ..maxsprt.spending import share_spent


def size_column(data: xr.Dataset) -> str | None:
    kind = table_design(data)
    return None if kind is None else kind._columns[0]


class Plans:
    """Designs over outcomes. Equal designs are one object, so their work can be shared."""

    def __init__(self, data: xr.Dataset, min_events: int, spending: AlphaSpending | None) -> None:
        self._kind, self._min_events, self.spending = table_design(data), min_events, spending
        self._designs: dict[tuple[bytes, float], GroupedDesign] = {}
        shape = data.sizes["outcome"], data.sizes["look"]
        self.sizes, self._p = np.full(shape, np.nan), np.zeros(shape)
        if self._kind is not None:
            size, *share = self._kind._columns
            self.sizes = data[size].values
            self._p = data[share[0]].values if share else self._p
        self._present = np.isfinite(self.sizes)
        self._last = shape[1] - 1 - self._present[:, ::-1].argmax(1)
        final = self.sizes[np.arange(shape[0]), self._last]
        self.planned_size = _planned_sizes(data["outcome"].values, final, spending)
        self.share: Floats = np.ones(shape)
        """The share of alpha that each test may use."""
        if spending is not None:
            with np.errstate(invalid="ignore"):
                self.share = share_spent(self.sizes, self.planned_size[:, None], spending.rho)

    @property
    def exists(self) -> Bools:
        """Over (outcome, look): whether there is a size to test against."""
        return self.sizes >= (0.5 if self._whole else np.finfo(float).tiny)

    @property
    def _whole(self) -> bool:
        return self._kind is not None and self._kind._whole_sizes

    @cached_property
    def _filled(self) -> Floats:
        # A look without a row adds nothing.
        filled = np.fmax.accumulate(np.nan_to_num(self.sizes), axis=1)
        return whole_totals(filled) if self._whole else filled

    def warn_if_rounded(self) -> None:
        if self._whole and (np.abs(self.sizes - self.sizes.round()) > 1e-6).any():
            warn(ROUNDED)

    def design(self, outcome: int, look: int) -> GroupedDesign:
        """The whole plan; or under alpha spending, the looks so far."""
        assert self._kind is not None
        end = look if self.spending else self._last[outcome]
        sizes = self.sizes[outcome, : end + 1][self._present[outcome, : end + 1]]
        key = sizes.tobytes(), float(self._p[outcome, end])
        if key not in self._designs:
            self._designs[key] = self._kind._from_table(sizes, key[1], self._min_events)
        return self._designs[key]

    def screened_p(self, outcomes: Ints, llr: Floats, mixture: Mixture, alpha: float) -> Floats:
        """Enough of each exact sequential p-value to decide under the flat boundary."""
        shares = self._p[outcomes, self._last[outcomes]]
        return screened_p(self._filled[outcomes], shares, self._min_events, llr, mixture, alpha)

    def fixed(self, cv: Floats, outcome: int, look: int) -> Floats:
        """The earlier thresholds that this test must allow for: infinite where none was made."""
        if not self.spending:
            return NO_THRESHOLDS
        earlier = cv[outcome, :look][self._present[outcome, :look]]
        return np.where(np.isnan(earlier), np.inf, earlier)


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
