"""`BiasFit`: what a `Bias` holds, under names that the rest of the package may use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Ints
from .._support.errors import InputError
from .._support.global_state import exclusive
from .._support.labels import labelled, look_label, look_list
from ..data.cells import Cells
from .grid import grid_draws
from .points import Points
from .prior import Prior, tail_df, to_json


@dataclass(frozen=True, eq=False)
class BiasFit:
    inference: str
    prior: Prior
    points: tuple[Points | None, ...]
    """One for each look, None where it was not fitted; or one for all looks."""
    seed: int | None = None
    controls: xr.Dataset | None = None
    """The `likelihood_columns` that were fitted. A stated bias has none."""
    min_controls: int = 0
    sampling: xr.Dataset | None = None
    """NUTS statistics and diagnostics, with the sampler's settings as attributes."""
    by_look: bool = False
    """False if one distribution serves all looks."""

    @property
    def data(self) -> xr.Dataset:
        """The controls, for work that cannot be done without them."""
        if self.controls is None:
            raise InputError("This needs a bias fitted to controls, not a stated one.")
        return self.controls

    @property
    def looks(self) -> np.ndarray | None:
        return self.data["look"].values if self.by_look else None

    @cached_property
    def cells(self) -> Cells:
        """The controls' likelihoods."""
        return Cells.of_columns(self.data)

    @cached_property
    def draws(self) -> tuple[Points | None, ...]:
        """Like ``points``, but evenly weighted."""
        if self.inference != "grid":
            return self.points
        return tuple(points and grid_draws(points) for points in self.points)

    @property
    def df(self) -> float:
        """Degrees of freedom of τ given (μ, σ): infinite if it is normal."""
        return tail_df(self.prior)

    @property
    def uncertain(self) -> bool:
        """Whether (μ, σ) has a distribution rather than one value."""
        return self.inference in ("nuts", "grid") or any(p and p.mu.size > 1 for p in self.points)

    @property
    def n_controls(self) -> Ints:
        """Usable controls at each look."""
        return np.zeros(1, dtype=int) if self.controls is None else self.cells.usable.sum(0)

    @property
    def settings(self) -> dict[str, object]:
        """How the fit was made, as attributes for the results that use it."""
        settings: dict[str, object] = {
            "inference": self.inference,
            "prior": to_json(self.prior),
            "bias_seed": self.seed,
        }
        if self.controls is None and (stated := self.points[0]):
            mu, sigma = stated.mean(stated.mu), stated.mean(stated.sigma)
            settings |= {"stated_mu": mu, "stated_sigma": sigma, "stated_draws": stated.mu.size}
        return settings | ({} if self.sampling is None else self.sampling.attrs)

    @exclusive  # pandas 2 swaps the warning filters to index text.
    def index(self, look: object) -> int:
        """The place in ``points`` of the distribution that serves this look."""
        if (looks := self.looks) is None:
            return 0
        if isinstance(look, xr.DataArray) and look.size == 1:
            look = look.values.flat[0]  # Not item(), which makes an int of a date in nanoseconds.
        try:
            index = pd.Index(looks).get_loc(look)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            index = None
        if not isinstance(index, int | np.integer):
            raise InputError(f"The bias has no look {look_label(look)}; it has {look_list(looks)}.")
        return int(index)

    def at(self, look: object) -> "BiasFit":
        """One look's distribution, which then serves all looks."""
        if not self.by_look:
            raise InputError("This bias has no looks to select from.")
        index = self.index(look)
        return replace(
            self,
            points=(self.points[index],),
            controls=self.data.isel(look=[index]),
            sampling=None if self.sampling is None else self.sampling.isel(look=[index]),
            by_look=False,
        )

    def labelled(
        self, out: xr.Dataset, long_names: Mapping[str, str], **settings: object
    ) -> xr.Dataset:
        """Label a Dataset over look, and drop that axis if this fit has no looks."""
        if self.controls is not None:
            out = out.assign_coords(look=self.data["look"].values)
        out = out if self.by_look else out.isel(look=0)
        return labelled(out, long_names, **(self.settings | settings))
