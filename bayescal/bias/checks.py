"""Does the bias model fit the controls?"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from .._support import check
from .._support.arrays import Floats
from .._support.errors import InputError
from .._support.labels import labelled, look_label
from ..likelihoods import Likelihoods, Mixture, normal_scales
from .bias import Bias, fit_of
from .fit import BiasFit
from .loo import without_each
from .points import Points
from .prior import sample_prior

LONG_NAMES = {
    "estimate": "the control's own maximum likelihood log ratio",
    "tau": "posterior mean of the control's bias, shrunk towards the others",
    "tau_sd": "posterior standard deviation of the control's bias",
    "mu_influence": "mu with the control minus mu without it",
    "sigma_influence": "sigma with the control minus sigma without it",
    "elpd": "log predictive density from the other controls, up to a constant",
    "pareto_k": "Pareto k of the leave-one-out weights; refitted above 0.7",
    "elpd_se": "standard error of elpd",
    "elpd_difference": "elpd minus that of the best model",
    "elpd_difference_se": "standard error of that difference",
}
_PER_CONTROL = ("estimate", "tau", "tau_sd", "mu_influence", "sigma_influence", "elpd", "pareto_k")
_T_DRAWS = 256


def _one_look(bias: Bias, look: object) -> BiasFit:
    """The look asked for, or else the last one that was fitted."""
    fit = fit_of(bias)
    if look is not None:
        fit = fit.at(look)
    elif fit.looks is not None:
        fit = fit.at(
            fit.looks[max((i for i, points in enumerate(fit.points) if points), default=0)]
        )
    if fit.points[0] is None:
        raise InputError(
            f"The bias was not fitted at look {look_label(fit.data['look'].values[0])}."
        )
    return fit


def inference_data(bias: Bias, *, look: object = None, seed: int | None = None) -> Any:
    """One look's fit with all that ArviZ's checks need.

    The variable ``estimate`` is each control's log ratio estimate; counts get half an event
    added, so that zeros stay finite. Predictive draws give each control a new τ, and so check
    the bias distribution itself. The log likelihood has τ integrated out, which makes
    ``arviz.loo`` and ``arviz.compare`` valid.

    Parameters
    ----------
    bias : Bias
        A NUTS or grid fit.
    look : optional
        The last fitted look unless given.
    seed : int, optional

    Returns
    -------
    arviz.InferenceData on ArviZ 0.23, xarray.DataTree on ArviZ 1
        With groups posterior, prior, log_likelihood, observed_data, prior_predictive and
        posterior_predictive, and for NUTS sample_stats.
    """
    from .models import compat

    fit = _one_look(bias, look)
    bias = Bias(fit)
    posterior, controls = bias.posterior.drop_vars("look", errors="ignore"), fit.cells.at(0)
    rng = np.random.default_rng(check.seed_or_fresh(seed))
    draws = Points.equal(posterior["mu"].values, posterior["sigma"].values)
    prior = Points.equal(*sample_prior(bias.prior, draws.mu.shape, rng))
    outcomes = {"outcome": fit.data["outcome"].values[fit.cells.usable[:, 0]]}

    def per_control(values: Floats) -> xr.Dataset:
        variable = ("chain", "draw", "outcome"), values.reshape(*draws.mu.shape, -1)
        return xr.Dataset({"estimate": variable}, {**posterior.coords, **outcomes})

    def predict(points: Points) -> tuple[Floats, Floats]:
        t = Mixture.of(0, 1, df=fit.df).sample(points.mu.size * len(controls), rng)
        tau = points.mu.reshape(-1, 1) + points.sigma.reshape(-1, 1) * t.reshape(-1, len(controls))
        return controls.replicate(tau, rng)

    observed, replicated = predict(draws)
    groups = {
        "posterior": posterior,
        "prior": posterior.copy(data={"mu": prior.mu, "sigma": prior.sigma}),
        "log_likelihood": per_control(np.moveaxis(draws.log_marginals(controls, fit.df), 0, -1)),
        "observed_data": xr.Dataset({"estimate": ("outcome", observed)}, outcomes),
        "prior_predictive": per_control(predict(prior)[1]),
        "posterior_predictive": per_control(replicated),
    }
    if fit.sampling is not None:
        groups["sample_stats"] = compat.group(bias.trace, "sample_stats").drop_vars("look")
    return compat.container(groups)


def control_diagnostics(bias: Bias) -> xr.Dataset:
    """Each control's shrunken bias, its influence on the fit, and how well the rest predict it.

    Returns
    -------
    xarray.Dataset
        Over (outcome, look): ``estimate``, ``tau``, ``tau_sd``, ``mu_influence``,
        ``sigma_influence``, ``elpd`` and, for NUTS, ``pareto_k``.
    """
    fit = fit_of(bias)
    cells = fit.cells
    values = np.full((*cells.position.shape, len(_PER_CONTROL)), np.nan)
    for look, full in enumerate(fit.points):
        if full is None:
            continue
        controls, (leave_out, pareto_k) = cells.at(look), without_each(fit, look)
        tau = _shrunken(controls, full, fit.df)
        for i, outcome in enumerate(np.flatnonzero(cells.usable[:, look])):
            control, rest = controls.take(i), leave_out(i)
            values[outcome, look, [0, -1]] = control.mode[0], pareto_k[i]
            if rest is None:
                continue
            moves = [
                full.mean(full.mu) - rest.mean(rest.mu),
                full.mean(full.sigma) - rest.mean(rest.sigma),
            ]
            elpd = special.logsumexp(rest.log_marginals(control, fit.df)[0], b=rest.weight)
            values[outcome, look, 1:-1] = *tau[i], *moves, elpd
    out = xr.Dataset(
        {name: (("outcome", "look"), values[..., i]) for i, name in enumerate(_PER_CONTROL)},
        {"outcome": fit.data["outcome"]},
    )
    return fit.labelled(out if bias.inference == "nuts" else out.drop_vars("pareto_k"), LONG_NAMES)


def _shrunken(controls: Likelihoods, fit: Points, df: float) -> Floats:
    """Over (control, 2): the posterior mean and standard deviation of each control's τ.

    Under a normal bias both follow from the slopes of the log marginal likelihood, however far out
    the control lies. A Student-t is a mixture of normals.
    """
    scales, shares = normal_scales(df)
    if scales.size > 1 and fit.mu.size > _T_DRAWS:
        fit = fit.resampled(_T_DRAWS)
    mu, sigma = np.broadcast_arrays(fit.mu.reshape(-1, 1), fit.sigma.reshape(-1, 1) * scales)
    value, by_mu, by_sigma = controls.marginal(mu, sigma).reshape(3, -1, *mu.shape)
    weight = special.softmax(value + np.log(shares), axis=-1) * fit.weight.reshape(-1, 1)
    shift = sigma**2 * by_mu
    means, variances = mu + shift, sigma**2 + sigma**3 * by_sigma - shift**2
    # Beside a far wider normal that difference is lost to rounding, and the control hardly shrinks.
    centre, width = (x[:, None, None] for x in (controls.centre, controls.width))
    sharp = (width < np.minimum(sigma / 20, 0.1)) & np.isfinite(controls.mode)[:, None, None]
    pull = width**2 / (width**2 + sigma**2)
    means = np.where(sharp, centre + pull * (mu - centre), means)
    variances = np.where(sharp, (1 - pull) * width**2, np.maximum(variances, 0))
    mean = (weight * means).sum((1, 2), keepdims=True)
    spread = (weight * (variances + (means - mean) ** 2)).sum((1, 2))
    return np.column_stack([mean.ravel(), np.sqrt(spread)])


def compare_bias(models: Mapping[str, Bias], *, look: object = None) -> xr.Dataset:
    """Compare fits to the same controls, such as normal against Student-t, by leave-one-out.

    Parameters
    ----------
    models : mapping of name to Bias
    look : optional
        The last fitted look unless given.

    Returns
    -------
    xarray.Dataset
        Over ``model``: ``elpd`` (higher is better), ``elpd_difference`` from the best, and their
        standard errors. A difference within two of its standard errors favours neither.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise InputError('Give two or more fits by name: {"normal": ..., "student_t": ...}.')
    fits = [_one_look(bias, look) for bias in models.values()]
    if not all(fit.data.equals(fits[0].data) for fit in fits):
        raise InputError("These fits are to different controls or looks, so cannot be compared.")
    each = np.array(
        [control_diagnostics(Bias(fit))["elpd"].values[fit.cells.usable[:, 0]] for fit in fits]
    )
    if np.isnan(each).any():
        raise InputError("Some control cannot be left out: the rest have no finite fit.")
    gaps, root = each - each[each.sum(1).argmax()], np.sqrt(each.shape[1])
    columns = {
        "elpd": each.sum(1),
        "elpd_se": root * each.std(1),
        "elpd_difference": gaps.sum(1),
        "elpd_difference_se": root * gaps.std(1),
    }
    out = xr.Dataset({name: ("model", v) for name, v in columns.items()}, {"model": list(models)})
    return labelled(out.assign_coords(look=fits[0].data["look"].values[0]), LONG_NAMES)
