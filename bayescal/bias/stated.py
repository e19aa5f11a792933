"""Checked draws from elsewhere, as a fit."""

import numpy as np
import xarray as xr

from .by_outcome import MU, SIGMA, OutcomePoints
from .fit import BiasFit
from .points import Points
from .prior import Prior


def stated_fit(draws: xr.Dataset, prior: Prior) -> BiasFit:
    """``draws`` are from `mu_and_sigma`."""
    looks = draws["look"].values if "look" in draws.dims else None
    outcomes = draws["outcome"].values if "outcome" in draws.dims else None
    draws = draws.expand_dims("look", axis=2) if looks is None else draws
    named = draws.rename(mu=MU, sigma=SIGMA).drop_attrs()

    def points(look: xr.Dataset) -> Points | None:
        if look[MU].isnull().all():
            return None
        if outcomes is None:
            return Points.equal(look[MU].values, look[SIGMA].values)
        return OutcomePoints.of(look, None).pooled(np.arange(outcomes.size))

    return BiasFit(
        "stated",
        prior,
        tuple(points(named.isel(look=i)) for i in range(named.sizes["look"])),
        by_look=looks is not None,
        stated_looks=looks,
        outcomes=outcomes,
        parameters=None if outcomes is None else named,
    )
