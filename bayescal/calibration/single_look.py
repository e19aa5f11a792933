"""`calibrate`: p-values and confidence intervals with the bias taken out, one look at a time."""

import numpy as np
import xarray as xr
from scipy import special

from .._support import Floats, InputError, check, collected_warnings, labelled
from ..bias import Bias, BiasFit, Calibrator, fit_of
from ..data import CELL, Cells, Source, one_analysis
from ..likelihoods import Likelihoods, Mixture
from . import cellwise
from .error_model import coefficients_at, model_interval
from .p_values import (
    calibrated_interval,
    calibrated_log_p,
    p_given,
    two_sided,
    uncalibrated_p,
)

_CALIBRATED = {
    "p_calibrated": cellwise.LONG_NAMES["p_calibrated"],
    "llr_calibrated": "the LLR that would give p_calibrated without bias",
    "estimate_calibrated": "log ratio with the bias removed",
    "estimate_calibrated_lower": "lower calibrated confidence limit",
    "estimate_calibrated_upper": "upper calibrated confidence limit",
}
_CREDIBLE = {
    "p_calibrated_lower": "lower credible limit of the one-sided calibrated p-value",
    "p_calibrated_upper": "upper credible limit of the one-sided calibrated p-value",
}
_AT_LEAST = ("p", "p_calibrated", "llr_calibrated", "estimate_calibrated_lower", *_CREDIBLE)
_DRAWS = 1000


def calibrate(
    data: Source,
    *,
    bias: Bias | None = None,
    error_model: xr.Dataset | None = None,
    level: float = 0.95,
    leave_one_out: bool = True,
) -> xr.Dataset:
    """Calibrated p-values, LLRs and confidence intervals, with no allowance for repeated looks.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads.
    bias : Bias
        From negative controls: the bias is taken to be the same at every true effect.
    error_model : xarray.Dataset
        Instead of ``bias``: from `fit_error_model`, which uses positive controls too.
    level : float
        Of confidence and credible intervals.
    leave_one_out : bool
        Calibrate each negative control without its own data, and each positive control without
        those of its source (``control_group``). An error model is used as it is;
        `interval_coverage` cross-validates one.

    Returns
    -------
    xarray.Dataset
        Over (outcome, look): ``estimate`` (a log ratio), ``p``, ``p_two_sided`` and ``llr``, each
        also with ``_calibrated``; ``_lower`` and ``_upper`` for both estimates and, under a
        posterior, for ``p_calibrated``; and ``status``.
    """
    if (bias is None) == (error_model is None):
        raise InputError("Give either bias=fit_bias(data) or error_model=fit_error_model(data).")
    level, data = check.probability("level", level), one_analysis(data)
    cells = Cells.of(data)
    out = cellwise.outline(data, cells)
    cellwise.add_raw_interval(out, cells, level)

    def add_tests(out: xr.Dataset, cells: Cells) -> dict[str, object]:
        out["p"] = CELL, cells.spread(uncalibrated_p(cells.likelihoods))
        if error_model is None:
            return _add_from_bias(out, cells, fit_of(bias), level, leave_one_out)
        return _add_from_model(out, cells, error_model, level)

    settings, at_most = add_tests(out, cells), out
    if cells.censored.any():
        # A range's own likelihood would overstate what one hidden event shows.
        at_least, at_most = out.copy(), out.copy()
        with collected_warnings():
            for result, limit in zip((at_least, at_most), cells.limits, strict=True):
                add_tests(result, limit)
        out.update({name: at_least[name] for name in _AT_LEAST if name in out})
        out["estimate_calibrated_upper"] = at_most["estimate_calibrated_upper"]
    for suffix in ("", "_calibrated"):
        p_values = (result[f"p{suffix}"].values for result in (out, at_most))
        out[f"p_two_sided{suffix}"] = CELL, two_sided(*p_values)
    return labelled(out, cellwise.LONG_NAMES | _CALIBRATED | _CREDIBLE, level=level, **settings)


def _tests(likelihoods: Likelihoods, mixture: Mixture) -> list[Floats]:
    """The calibrated p-value, and the LLR that would give it if there were no bias."""
    log_p = calibrated_log_p(likelihoods, mixture)
    return [np.exp(log_p), np.minimum(special.ndtri_exp(log_p), 0) ** 2 / 2]


def _add_from_bias(
    out: xr.Dataset, cells: Cells, bias: BiasFit, level: float, leave_one_out: bool
) -> dict[str, object]:
    def compute(likelihoods: Likelihoods, who: Calibrator) -> Floats:
        columns = _tests(likelihoods, who.mixture)
        columns.append(calibrated_interval(likelihoods, who.mixture, level))
        if bias.uncertain:
            draws = who.weighted_draws.resampled(_DRAWS)
            each = [
                p_given(likelihoods.take(i), draws.mu, draws.sigma, bias.df)[0]
                for i in range(len(likelihoods))
            ]
            columns += list(np.quantile(each, [(1 - level) / 2, (1 + level) / 2], axis=1))
        return np.column_stack(columns)

    names = [*_CALIBRATED, *(_CREDIBLE if bias.uncertain else ())]
    cellwise.add_cellwise(out, cells, bias, leave_one_out, names, compute)
    return bias.settings | {"leave_one_out": leave_one_out}


def _add_from_model(
    out: xr.Dataset, cells: Cells, model: xr.Dataset, level: float
) -> dict[str, object]:
    values = np.full((*cells.position.shape, len(_CALIBRATED)), np.nan)
    for look in np.flatnonzero(cells.usable.any(0)).tolist():
        fitted, likelihoods = coefficients_at(model, out["look"].values[look]), cells.at(look)
        if np.isfinite(fitted).all():
            tests = _tests(likelihoods, Mixture.of(fitted[0], fitted[2]))
            limits = model_interval(likelihoods, fitted, level)
            values[cells.usable[:, look], look] = np.column_stack([*tests, limits])
    out.update({name: (CELL, values[..., i]) for i, name in enumerate(_CALIBRATED)})
    cellwise.add_status(out, cells, ~np.isnan(values[..., 0]))
    return {"inference": "error_model"}
