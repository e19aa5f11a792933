"""The same events against another null: higher for a margin, lower for a planted effect."""

import numpy as np
import xarray as xr
from scipy.special import logit

from .._support import Floats
from ..data import CELL, CENSORED, ESTIMATE, STRATA, Cells, dims_of
from ..likelihoods import LookShares, odds_times
from .own_profiles import profiles_of_counts


def against(data: xr.Dataset, cells: Cells | None, null_ratio: Floats | float) -> xr.Dataset:
    """With each outcome's expected count, or null odds, multiplied by its ratio.

    ``cells`` are those of the data. A plan, which holds only sizes and shares, has none.
    """
    ratio = np.broadcast_to(null_ratio, data.sizes["outcome"])[:, None]
    if (ratio == 1).all():
        return data
    margin, out = np.log(ratio), data.copy()
    if "expected" in out:
        out["expected"] = out["expected"] * ratio
    if "total" in out:
        shares = _shares(data, cells, ratio)
        if CENSORED[0] in out:  # These points hold the null's log odds.
            moved = logit(shares) - logit(out["p"].values) - margin
            out[CENSORED[0]] = out[CENSORED[0]] + moved[..., None]
        out["p"] = CELL, shares
    if STRATA[0] in out:
        cases, by_stratum = (
            out[STRATA[0]].values,
            odds_times(out[STRATA[1]].values, ratio[..., None]),
        )
        with np.errstate(invalid="ignore"):
            pooled = np.nansum(cases * by_stratum, axis=2) / np.nansum(cases, axis=2)
        out[STRATA[1]] = dims_of(STRATA[1]), by_stratum
        out["p"] = CELL, np.where(np.isnan(pooled), out["p"].values, pooled)
    if cells is not None and "log_rr" in out:
        # Those that only restate their counts are gone from these. Once shifted, their rounding
        # could no longer be told from an adjustment.
        out.update(cells.columns[list(ESTIMATE)])
        out["log_rr"] = out["log_rr"] - margin
    if "point" in out:
        out["point"] = out["point"] - margin[..., None]
    return out


def _shares(data: xr.Dataset, cells: Cells | None, ratio: Floats) -> Floats:
    """It is each case's odds that move by the ratio, and not those of the pooled share."""
    totals, p = data["total"].values, data["p"].values
    shares = LookShares.of(totals, p)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_look = np.cumsum(shares.cases * odds_times(shares.own, ratio), axis=1) / totals
    split = shares.varies & shares.fixed[:, -1:] & (totals > 0)
    moved = np.where(split, by_look, odds_times(p, ratio))
    if cells is not None and "observed" in data and (cells.families == "profile").any():
        # Where cases have shares of their own, the profile's slope is observed less expected.
        by_case, step = profiles_of_counts(cells)[1], 1e-4
        margin = np.broadcast_to(np.log(ratio), totals.shape)[cells.usable][:, None]
        around = cells.likelihoods.log_likelihood(margin + np.array([-step, step]))
        slope = cells.spread(np.diff(around)[:, 0] / (2 * step))
        own = (data["observed"].values - slope) / np.where(by_case, totals, np.nan)
        moved = np.where((own > 0) & (own < 1), own, moved)
    return np.where(ratio == 1, p, moved)
