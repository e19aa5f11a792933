"""How often confidence intervals hold the controls' true effects."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._support import Floats, InputError, check, labelled
from ..bias import MIN_CONTROLS, Bias, Calibrators, fit_of
from ..data import Cells, Source, one_analysis
from .cellwise import warn_uncalibrated
from .error_model import fit_coefficients, model_p, positive_and_negative, true_effects
from .p_values import calibrated_p, two_sided

LONG_NAMES = {
    "coverage": "share of controls whose interval holds the truth",
    "coverage_calibrated": "the same for cross-validated calibrated intervals",
    "n_controls": "controls with an interval",
    "n_controls_calibrated": "controls with a calibrated interval",
}


def interval_coverage(
    data: Source, *, bias: Bias | None = None, level: ArrayLike | None = None
) -> xr.Dataset:
    """Cross-validated coverage of uncalibrated and calibrated confidence intervals.

    Parameters
    ----------
    data
        With negative controls, and perhaps positive ones.
    bias : Bias, optional
        Check intervals calibrated with this fit. Without it, check those of
        `fit_error_model`. Either way a control is calibrated without its own data, and without
        that of the negative control it was made from (``control_group``).
    level : float or array_like, optional
        Nominal levels: 0.05, 0.10, ..., 0.95 and 0.99 unless given.

    Returns
    -------
    xarray.Dataset
        ``coverage`` and ``coverage_calibrated`` over (look, true_log_rr, level), and the
        numbers of controls behind them.
    """
    levels = np.r_[np.arange(1, 20) / 20, 0.99] if level is None else check.vector("level", level)
    for value in levels:
        check.probability("level", value)
    data = one_analysis(data)
    cells = Cells.of(data)
    truth = positive_and_negative(data) if bias is None else true_effects(data)
    known = cells.usable & np.isfinite(truth)[:, None]
    if not known.any():
        raise InputError("Coverage needs usable controls, and these data have none.")
    group = data["control_group" if "control_group" in data else "outcome"].values
    raw, calibrated = np.full((2, *known.shape), np.nan)
    calibrators = None if bias is None else Calibrators.of(fit_of(bias), data, leave_one_out=True)
    for look, here in enumerate(known.T):
        who = np.flatnonzero(here)
        raw[who, look] = ndtr(-cells.at(look, who).signed_root(truth[who, None])[:, 0])
        if calibrators is None:
            calibrated[who, look] = _by_model(cells, look, who, truth, group)
        else:
            calibrated[:, look] = _by_bias(calibrators, cells, look, who, truth)
    fit = None if bias is None else fit_of(bias)
    needed = MIN_CONTROLS if fit is None else fit.min_controls
    warn_uncalibrated(data["look"].values, known & np.isnan(calibrated), fit, needed)

    effects = np.unique(truth[np.isfinite(truth)].round(6))
    member = (truth.round(6)[:, None] == effects).astype(int)
    out = xr.Dataset(coords={"look": data["look"], "true_log_rr": effects, "level": levels})
    for suffix, p in (("", raw), ("_calibrated", calibrated)):
        # An interval holds the truth exactly when the test of the truth does not reject.
        covered = np.einsum("otl,oe->tel", two_sided(p)[..., None] > 1 - levels, member)
        count = np.isfinite(p).T @ member
        share = covered / np.where(count > 0, count, np.nan)[..., None]
        out[f"coverage{suffix}"] = ("look", "true_log_rr", "level"), share
        out[f"n_controls{suffix}"] = ("look", "true_log_rr"), count
    return labelled(
        out, LONG_NAMES, **({"inference": "error_model"} if bias is None else fit_of(bias).settings)
    )


def _by_model(cells: Cells, look: int, who: np.ndarray, truth: Floats, group: np.ndarray) -> Floats:
    p = np.full(who.size, np.nan)
    for name in np.unique(group[who]):
        held = group[who] == name
        rest = who[~held]
        fitted = fit_coefficients(cells.at(look, rest), truth[rest], MIN_CONTROLS)
        if np.isfinite(fitted).all():
            p[held] = model_p(cells.at(look, who[held]), fitted, truth[who[held], None])[:, 0]
    return p


def _by_bias(
    calibrators: Calibrators, cells: Cells, look: int, who: np.ndarray, truth: Floats
) -> Floats:
    p = np.full(truth.size, np.nan)
    for fit in calibrators.at(look, who):
        for i in fit.outcomes:
            p[i] = calibrated_p(cells.at(look, np.array([i])), fit.mixture.shifted(truth[i]))[0]
    return p
