"""Controls that are listed only from their first event."""

from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import logit

from .._support import Bools, InputError, look_label, warn
from ..data import BOUNDS, CENSORED_COLUMNS, Cells
from ..likelihoods import MANY_CASES, Likelihoods, ZeroTruncated

Zeros = Literal["included", "omitted"]
_TO_INCLUDE_ZEROS = {
    "observed": 'fit with zeros="omitted", or include them with observed = 0.',
    "point": "include their profiles too, which peak at the lowest ratio. Or give the counts "
    'beside the profiles, and fit with zeros="omitted".',
    "log_rr": "an estimate cannot stand for no events, so give counts or profiles. With counts "
    'beside the estimates, zeros="omitted" allows for the missing rows.',
}


def known_not_zero(controls: xr.Dataset) -> xr.Dataset:
    """Where zeros are omitted, a published "<5" means 1 to 4."""
    if BOUNDS[0] not in controls:
        return controls
    least = controls[BOUNDS[0]]
    if CENSORED_COLUMNS[0] in controls:
        summed = (least.values == 0) & np.isfinite(controls[CENSORED_COLUMNS[0]].values).any(-1)
        _refuse(controls, summed, "it sums censored increments that may all be 0")
    return controls.assign({BOUNDS[0]: least.where(least != 0, 1.0)})


def zero_truncated(cells: Cells) -> Likelihoods:
    """All the cells' likelihoods, each given that its count is at least 1."""
    columns, usable = cells.columns, cells.usable
    if not usable.any():
        return cells.likelihoods
    if "observed" not in columns:
        _refuse(columns, usable, "it has no counts, so the chance of a zero is unknown")
    _refuse(columns, usable & (columns["observed"].values == 0), "its count is 0")
    counts = Cells.of_counts(columns)
    _refuse(columns, usable & ~counts.usable & ~cells.censored, "it has no count and size")
    if "total" in columns:
        cases, share = (columns[name].values[usable][:, None] for name in ("total", "p"))
        if "stratum_cases" in columns:
            cases, share = _with_strata(cases, share, columns, usable)
        log_odds = logit(share)
    elif "historical_events" in columns:
        cases = columns["historical_events"].values[usable][:, None]
        log_odds = np.log(columns["expected"].values[usable][:, None] / cases)
    else:
        log_odds = np.log(columns["expected"].values[usable][:, None] / MANY_CASES)
        cases = np.full(log_odds.shape, MANY_CASES)
    if counts.usable.any():
        # An adjusted estimate measures τ against another null than that of the counts beside it.
        with np.errstate(invalid="ignore"):
            gap = counts.spread(counts.likelihoods.mode)[usable] - cells.likelihoods.mode
        log_odds = log_odds + np.where(np.isfinite(gap), gap, 0)[:, None]
    return ZeroTruncated.of(cells.likelihoods, cases, log_odds)


def _with_strata(
    cases: np.ndarray, share: np.ndarray, columns: xr.Dataset, usable: Bools
) -> tuple[np.ndarray, np.ndarray]:
    by_stratum, shares = (columns[n].values[usable] for n in ("stratum_cases", "stratum_share"))
    pooled = np.isnan(by_stratum[:, 0])
    by_stratum[pooled, :1], shares[pooled, :1] = cases[pooled], share[pooled]
    return by_stratum, shares


def _refuse(controls: xr.Dataset, faulty: Bools, cause: str) -> None:
    if faulty.any():
        outcome, look = np.argwhere(faulty)[0]
        raise InputError(
            f"Control {controls['outcome'].values[outcome]}, look "
            f"{look_label(controls['look'].values[look])}, column observed: "
            f'zeros="omitted" cannot be used, as {cause}.'
        )


def warn_if_seemingly_omitted(cells: Cells) -> None:
    controls, usable = cells.columns, cells.usable
    if not usable.any():
        return
    late = int((usable.any(1) & ~usable[:, 0]).sum())
    # Without counts, a likelihood that peaks at a ratio of 0 is what a zero count looks like.
    zeros = np.isneginf(cells.likelihoods.mode).any()
    if late and not zeros and not ("observed" in controls and (controls["observed"] == 0).any()):
        remedy = next(text for name, text in _TO_INCLUDE_ZEROS.items() if name in controls)
        warn(
            f"{late} negative controls first appear after the first look, and no control has a "
            "zero count. If rows without events were left out, the bias is overstated at early "
            f"looks: {remedy}"
        )
