"""Known effects planted in real controls, which keep their real bias."""

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from .._support.arrays import Floats
from ..data.cells import CELL, Cells
from ..data.tables.draft import CENSORED, ESTIMATE
from ..likelihoods.look_shares import LookShares
from ..surveillance.gathering import profiles_of_counts


def planted(controls: xr.Dataset, cells: Cells, ratio: float) -> xr.Dataset:
    """The same events against a null that is lower by this ratio."""
    if ratio == 1:
        return controls
    effect, out = np.log(ratio), controls.copy()
    if "expected" in out:
        out["expected"] = out["expected"] / ratio
    if "total" in out:
        shares = _lowered_shares(controls, cells, effect)
        if CENSORED[0] in out:  # These points hold the null's log odds.
            moved = logit(shares) - logit(out["p"].values) + effect
            out[CENSORED[0]] = out[CENSORED[0]] + moved[..., None]
        out["p"] = CELL, shares
    if "log_rr" in out:
        # Those that only restate their counts are gone from these. Once shifted, their rounding
        # could no longer be told from an adjustment.
        out.update(cells.columns[list(ESTIMATE)])
        out["log_rr"] = out["log_rr"] + effect
    if "point" in out:
        out["point"] = out["point"] + effect
    return out


def _lowered_shares(controls: xr.Dataset, cells: Cells, effect: float) -> Floats:
    """It is each case's odds that fall by the ratio, and not those of the pooled share."""
    totals, p = controls["total"].values, controls["p"].values
    shares = LookShares.of(totals, p)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_look = np.cumsum(shares.cases * expit(logit(shares.own) - effect), axis=1) / totals
    split = shares.varies & shares.fixed[:, -1:] & (totals > 0)
    lowered = np.where(split, by_look, expit(logit(p) - effect))
    if "observed" in controls and (cells.families == "profile").any():
        # Where cases have shares of their own, the profile's slope is observed less expected.
        by_case, step = profiles_of_counts(cells)[1], 1e-4
        around = cells.likelihoods.log_likelihood([-effect - step, -effect + step])
        slope = cells.spread(np.diff(around)[:, 0] / (2 * step))
        own = (controls["observed"].values - slope) / np.where(by_case, totals, np.nan)
        lowered = np.where((own > 0) & (own < 1), own, lowered)
    return lowered
