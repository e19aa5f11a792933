"""Systematic error that changes with the true effect, fitted to positive controls too."""

import numpy as np
import xarray as xr
from scipy import optimize

from .._support import Floats, InputError, check, labelled, look_label, look_list, warn
from ..bias import MIN_CONTROLS
from ..data import Cells, Source, one_analysis
from ..likelihoods import Likelihoods
from .p_values import interval_targets, invert, p_given

COEFFICIENTS = {
    "mean_intercept": "mean of the estimable log ratio when the true one is 0",
    "mean_slope": "its change per unit of true log ratio",
    "sd_intercept": "standard deviation of the bias when the true log ratio is 0",
    "sd_slope": "its change per unit of absolute true log ratio",
}


def fit_error_model(data: Source, *, min_controls: int = MIN_CONTROLS) -> xr.Dataset:
    """Fit a bias whose mean is linear in the true log ratio θ, and whose SD is linear in abs(θ).

    Parameters
    ----------
    data
        With ``true_log_rr`` for negative (0) and positive controls.
    min_controls : int
        A look needs this many usable controls, with at least two sizes of true effect.

    Returns
    -------
    xarray.Dataset
        Over look, by maximum likelihood: ``mean_intercept``, ``mean_slope``, ``sd_intercept``,
        ``sd_slope`` and ``n_controls``. Pass it to `calibrate`.

    References
    ----------
    Schuemie, Hripcsak, Ryan, Madigan and Suchard (2018), PNAS 115, 2571–2577.
    """
    data, min_controls = one_analysis(data), check.whole("min_controls", min_controls, minimum=1)
    cells, truth = Cells.of(data), positive_and_negative(data)
    known = cells.usable & np.isfinite(truth)[:, None]
    fits = np.array(
        [
            fit_coefficients(cells.at(look, np.flatnonzero(who)), truth[who], min_controls)
            for look, who in enumerate(known.T)
        ]
    )
    if (failed := np.isnan(fits[:, 0]) & cells.usable.any(0)).any():
        warn(
            f"No error model at {look_list(data['look'].values[failed])}: it needs {min_controls} "
            "usable controls, two sizes of true effect, and a likelihood with a finite maximum."
        )
    out = xr.Dataset(
        {n: ("look", fits[:, i]) for i, n in enumerate(COEFFICIENTS)}, {"look": data["look"]}
    )
    out["n_controls"] = "look", known.sum(0)
    names = COEFFICIENTS | {"n_controls": "usable negative and positive controls"}
    return labelled(out, names, min_controls=min_controls)


def true_effects(data: xr.Dataset) -> Floats:
    """Each outcome's true log ratio, NaN where unknown."""
    stated = data["true_log_rr"].values if "true_log_rr" in data else np.nan
    return np.where(data["negative_control"].values, 0.0, np.where(stated == 0, np.nan, stated))


def positive_and_negative(data: xr.Dataset) -> Floats:
    """`true_effects`, for work that needs positive controls as well as negative ones."""
    truth = true_effects(data)
    if not (np.abs(truth) > 0).any():
        raise InputError(
            "An error model needs positive controls: outcomes with a non-zero true_log_rr. "
            "With negative controls alone, use bias=fit_bias(data)."
        )
    return truth


def fit_coefficients(controls: Likelihoods, truth: Floats, min_controls: int) -> Floats:
    """The MLE of the four `COEFFICIENTS`, or NaN if these controls do not give one."""
    if len(controls) < min_controls or np.unique(np.abs(truth)).size < 2:
        return np.full(4, np.nan)
    # The SD is fitted at both ends of the controls' range, so bounds keep it from going negative.
    top = np.abs(truth).max()
    mean_terms = np.column_stack([np.ones(truth.size), truth])
    sd_terms = np.column_stack([1 - np.abs(truth) / top, np.abs(truth) / top])

    def cost(x: Floats) -> tuple[float, Floats]:
        value, d_mean, d_sd = controls.marginal_each(mean_terms @ x[:2], sd_terms @ x[2:])
        return -value.sum(), -np.r_[d_mean @ mean_terms, d_sd @ sd_terms]

    # A step onto SD = 0, where the gradient vanishes, can stall a search: start several.
    best = min(
        (
            optimize.minimize(
                cost,
                [np.median(controls.centre - truth), 1, sd, sd],
                jac=True,
                method="L-BFGS-B",
                bounds=[(-30, 30)] * 2 + [(1e-6, 30)] * 2,
                options={"ftol": 1e-12},
            )
            for sd in (0.03, 0.2, 1.0)
        ),
        key=lambda fit: fit.fun,
    ).x
    if np.abs(best).max() > 10:
        return np.full(4, np.nan)
    return np.r_[best[:3], (best[3] - best[2]) / top]


def coefficients_at(model: xr.Dataset, look: object) -> Floats:
    if not isinstance(model, xr.Dataset) or not set(COEFFICIENTS) <= set(model.data_vars):
        raise InputError("error_model must come from fit_error_model.")
    if "look" in model.dims:
        if look not in model.indexes["look"]:
            raise InputError(f"The error model has no look {look_label(look)}.")
        model = model.sel(look=look)
    return np.array([float(model[name]) for name in COEFFICIENTS])


def model_p(likelihoods: Likelihoods, coefficients: Floats, effect: Floats) -> Floats:
    """The one-sided p against each true effect, over (likelihood, effect)."""
    sd = np.maximum(coefficients[2] + coefficients[3] * np.abs(effect), 0)
    return p_given(likelihoods, coefficients[0] + coefficients[1] * effect, sd)


def model_interval(likelihoods: Likelihoods, coefficients: Floats, level: float) -> Floats:
    if coefficients[1] <= 0:
        raise InputError(
            f"The error model's mean_slope is {coefficients[1]:.2f}: estimates do not rise with "
            "the true effect, so they cannot be calibrated to it."
        )
    return invert(
        lambda effect: model_p(likelihoods, coefficients, effect),
        (likelihoods.centre - coefficients[0]) / coefficients[1],
        interval_targets(level),
    )
