"""Checks of how well the bias model fits the controls: predictive draws and leave-one-out."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from .._support import Floats, InputError, check, labelled
from .api import Bias, fit_of
from .draws import OutcomeDraws, WeightedDraws, control_log_marginals
from .fit import BiasFit
from .loo import by_outcome_without, without_each
from .prior import sample_prior, scaled_to
from .shrinkage import OBSERVED, estimates, replicated, shrunken
from .summary import trace_groups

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
    from .pymc.compat import container  # ArviZ is slow to import.

    fit = fit_of(bias).fitted_look(look)
    bias, controls = Bias(fit), fit.controls_at(0)
    fit.need_posterior()
    trace = {} if fit.sampling is None else trace_groups(fit)
    draws = bias.posterior if fit.parameters is None else trace["posterior"]
    posterior = draws.drop_vars("look", errors="ignore")
    rng = np.random.default_rng(check.seed_or_fresh(seed))
    mu, sigma = fit.control_draws(0)
    prior, prior_mu, prior_sigma = _prior_draws(bias, posterior, rng)
    outcomes = {"outcome": fit.names_at(0)}

    def per_control(values: Floats) -> xr.Dataset:
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], **outcomes}
        return xr.Dataset({OBSERVED: (tuple(coords), values.reshape(mu.shape))}, coords)

    log_likelihood = control_log_marginals(controls, mu, sigma, fit.df)
    groups = {
        "posterior": posterior,
        "prior": prior,
        "log_likelihood": per_control(log_likelihood.T.copy()),
        "observed_data": xr.Dataset({OBSERVED: ("outcome", estimates(controls))}, outcomes),
        "posterior_predictive": per_control(replicated(controls, mu, sigma, fit.df, rng)),
        "prior_predictive": per_control(replicated(controls, prior_mu, prior_sigma, fit.df, rng)),
    }
    if trace:
        groups["sample_stats"] = trace["sample_stats"].drop_vars("look")
    return container(groups)


def _prior_draws(
    bias: Bias, posterior: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, Floats, Floats]:
    """One look's prior: a Dataset like ``posterior``, and μ and σ over (chain, draw, control)."""
    fit, shape = fit_of(bias), (posterior.sizes["chain"], posterior.sizes["draw"])
    if fit.parameters is None:
        mu, sigma = sample_prior(scaled_to(fit.prior, fit.controls_at(0)), shape, rng)
        prior, count = posterior.copy(data={"mu": mu, "sigma": sigma}), fit.n_controls[0]
        return prior, np.repeat(mu[..., None], count, 2), np.repeat(sigma[..., None], count, 2)
    from .pymc.models.building import draw_prior  # PyMC is slow to import.

    # Variables over the controls are as wide as all looks together, so cannot be matched.
    names = [str(name) for name, variable in posterior.items() if "control" not in variable.dims]
    prior = posterior[names].copy(data=draw_prior(bias.model, names, shape, rng))
    look = fit.look(0)
    return prior, *OutcomeDraws.of(prior, look.traits).values(look.places)


def control_diagnostics(bias: Bias) -> xr.Dataset:
    """Each control's shrunken bias, its influence on the fit, and how well the rest predict it.

    Returns
    -------
    xarray.Dataset
        Over (outcome, look): ``estimate``, ``tau``, ``tau_sd``, ``mu_influence``,
        ``sigma_influence``, ``elpd`` and, for NUTS, ``pareto_k``.
    """
    fit = fit_of(bias)
    values = np.full((*fit.cells.position.shape, len(_PER_CONTROL)), np.nan)
    for look in fit.fitted:
        controls, outcomes = fit.controls_at(look), np.flatnonzero(fit.cells.usable[:, look])
        for i, (full, rest, pareto_k) in enumerate(_with_and_without(fit, look)):
            control, row = controls.take(i), values[outcomes[i], look]
            row[[0, -1]] = control.mode[0], pareto_k
            if full is None or rest is None:
                continue
            moves = [
                full.mean(full.mu) - rest.mean(rest.mu),
                full.mean(full.sigma) - rest.mean(rest.sigma),
            ]
            elpd = special.logsumexp(rest.log_marginals(control, fit.df)[0], b=rest.weight)
            row[1:-1] = *shrunken(control, full, fit.df), *moves, elpd
    out = xr.Dataset(
        {name: (("outcome", "look"), values[..., i]) for i, name in enumerate(_PER_CONTROL)},
        {"outcome": fit.data["outcome"]},
    )
    return fit.labelled(out if bias.inference == "nuts" else out.drop_vars("pareto_k"), LONG_NAMES)


def _with_and_without(
    fit: BiasFit, index: int
) -> Iterator[tuple[WeightedDraws | None, WeightedDraws | None, float]]:
    """For each control: its bias distribution with and without its own data, and the Pareto k."""
    if fit.outcomes is None:
        leave_out, pareto_k = without_each(fit, index)
        return ((fit.weighted_draws[index], leave_out(i), k) for i, k in enumerate(pareto_k))
    places, full = fit.look(index).places, fit.by_outcome(index)
    if places.size == 1:
        return iter([(None, None, np.nan)])
    rests, pareto_k = by_outcome_without(fit, index, list(range(places.size)))
    return (
        (full.at(place), rest.at(place), k)
        for place, rest, k in zip(places, rests, pareto_k, strict=True)
    )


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
    fits = [fit_of(bias).fitted_look(look) for bias in models.values()]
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
