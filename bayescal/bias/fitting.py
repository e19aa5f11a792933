"""Fitting the bias to validated data, look by look, by any of the three methods."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import xarray as xr

from .._support import InputError, check, thread_map, warn
from ..data import Cells, check_limit
from ..likelihoods import Likelihoods
from .draws import MU, SIGMA, OutcomeDraws, WeightedDraws
from .fit import BiasFit, OwnModel, blank_fit, over_looks
from .inference.grid import fit_grid, log_prior, still_covers
from .inference.mle import fit_mle
from .options import ModelOptions, Sampler
from .prior import MIN_CONTROLS, REFERENCE, Prior, family_only, tail_df, with_tails
from .traits import traits_of, unlike_outcomes
from .zeros import warn_if_seemingly_omitted

if TYPE_CHECKING:
    from .pymc.sampling import Run

Inference = Literal["nuts", "grid", "mle"]
INFERENCES = get_args(Inference)
_MAX_DRAWS = 100_000_000


def fit_controls(
    data: xr.Dataset,
    inference: str,
    prior: Prior | None = None,
    min_controls: int = MIN_CONTROLS,
    seed: int | None = None,
    sampler: Sampler | None = None,
    progress: bool = False,
    options: ModelOptions | None = None,
) -> BiasFit:
    """Fit validated data. Only the fitting method's own warnings are given."""
    prior, options = checked_prior(prior, inference), options or ModelOptions()
    options.check_fit(inference, prior)
    min_controls = check.whole("min_controls", min_controls, minimum=1)
    seed = check.seed_or_fresh(seed)
    bias = blank_fit(data, inference, prior, min_controls, options.zeros)
    enough = np.flatnonzero(bias.cells.firm.sum(0) >= min_controls).tolist()
    if options.needs_sampling:
        own = options.model and OwnModel(options.model)
        usable, outcomes = Cells.of(data).usable, data["outcome"].values
        traits = traits_of(data, usable, bias.cells, options, with_sizes=own is not None)
        cautions = unlike_outcomes(traits, data, usable)
        bias = replace(bias, traits=traits, outcomes=outcomes, own=own, cautions=cautions)
    if inference == "nuts":
        return _sample_looks(bias, enough, sampler or Sampler(), seed, progress)
    looks = [bias.controls_at(i) if i in enough else None for i in range(len(bias.weighted_draws))]
    fits = thread_map(
        lambda x: fit_look(x, inference, prior) if x else None, looks, "Fitting the bias", progress
    )
    return replace(bias, weighted_draws=tuple(fits))


def checked_prior(prior: Prior | None, inference: str) -> Prior:
    """The prior given, or the default, if it suits this inference method."""
    check.choice("inference", inference, INFERENCES)
    prior = Prior() if prior is None else prior
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a bayescal.Prior, not a {type(prior).__name__}.")
    if inference == "mle" and prior != family_only(prior):
        raise InputError(
            'inference="mle" uses no prior on mu or sigma; set only bias_family and df.'
        )
    if prior.sigma_distribution == REFERENCE and prior.sigma_scale != Prior().sigma_scale:
        raise InputError("The reference prior takes its scale from the controls: drop sigma_scale.")
    return prior


def fit_look(controls: Likelihoods, inference: str, prior: Prior) -> WeightedDraws | None:
    """Fit one look's controls by MLE or on a grid."""
    return fit_mle(controls, tail_df(prior)) if inference == "mle" else fit_grid(controls, prior)


def with_prior(bias: BiasFit, prior: Prior) -> BiasFit:
    """The same posterior under another prior of the same bias family.

    A regression is sampled again. Any other comes on a grid, which is reweighted where that serves.
    """
    if bias.traits is not None:
        return _sample_looks(
            replace(bias, prior=prior), bias.fitted, bias.sampler, bias.seed or 0, False
        )
    # The reference prior ends abruptly, at an edge that other grids do not share.
    kinds = (prior.sigma_distribution, bias.prior.sigma_distribution)
    reweigh = bias.inference == "grid" and REFERENCE not in kinds

    def refit(index: int) -> WeightedDraws | None:
        grid = bias.weighted_draws[index]
        if grid is None:
            return None
        if reweigh:
            grid = grid.reweighted(log_prior(prior, grid) - log_prior(bias.prior, grid))
            if still_covers(grid, prior):
                return grid
        return fit_grid(bias.controls_at(index), prior)

    draws = tuple(thread_map(refit, range(len(bias.weighted_draws))))
    return replace(
        bias, inference="grid", prior=prior, weighted_draws=draws, seed=None, sampling=None
    )


def warn_of_fit(bias: BiasFit) -> None:
    """Warn of whatever the model may not suit in the data that it was fitted to."""
    if bias.zeros == "included":
        warn_if_seemingly_omitted(bias.cells)
    for caution in bias.cautions:
        warn(caution)


def why_unfitted(bias: BiasFit | None, min_controls: int) -> str:
    """What a fit needs, in words. ``bias`` is None for an error model, which is an MLE."""
    needs = f"A fit needs at least {min_controls} usable negative controls (min_controls)"
    if bias is None or bias.inference == "mle":
        needs += ", and a likelihood with a finite maximum"
    if bias is not None and bias.controls is not None and bias.cells.censored.any():
        needs += ". Censored counts that may be 0 are not among them"
    if bias is not None and bias.outcomes is not None:
        needs += ". This bias differs by outcome, and serves only those that it was made with"
    return f"{needs}."


def with_function(fit: BiasFit, function: object) -> BiasFit:
    """A loaded fit of the user's model, given its function again."""
    if fit.own is None:
        raise InputError("model applies only to a bias that was fitted with a model of your own.")
    if not callable(function):
        raise InputError(f"model must be the function that was fitted, not {function!r}.")
    from .pymc.models.building import rebuilt  # PyMC is slow to import.

    fit = replace(fit, own=replace(fit.own, function=function))
    if fit.fitted:
        rebuilt(fit, fit.fitted[-1], "This fit")
    return fit


def _sample_looks(
    fit: BiasFit, wanted: list[int], sampler: Sampler, seed: int, progress: bool
) -> BiasFit:
    """Fit the looks at these places by NUTS."""
    fit, labels = replace(fit, seed=seed), fit.data["look"].values
    if not wanted:
        return fit
    from .pymc.sampling import sample_look, warn_if_unconverged  # nutpie is slow to import.

    if fit.own is not None:
        size = sampler.chains * sampler.draws * len(labels) * fit.look(0).outcomes.size
        check_limit(
            size, _MAX_DRAWS, "draws of each outcome's bias (lower draws, or fit fewer looks)"
        )
    looks = {i: fit.look(i) for i in wanted}

    def sample(i: int) -> "Run":
        return sample_look(looks[i], fit.prior, fit.function, sampler, (seed, i))

    runs = thread_map(sample, wanted, "Compiling and sampling", progress)
    statistics = _stacked([run.statistics for run in runs], labels, wanted, keep_types=True)
    diagnostics = _stacked([run.diagnostics for run in runs], labels, wanted)
    warn_if_unconverged(diagnostics, has_grid=fit.traits is None)
    fit = replace(fit, sampling=statistics.assign(diagnostics).assign_attrs(asdict(sampler)))
    if fit.own is not None:
        fit = _with_own_model(fit, dict(zip(wanted, runs, strict=True)))
    if fit.traits is not None:
        fit = replace(fit, parameters=_stacked([run.draws for run in runs], labels, wanted))
    draws: list[WeightedDraws | None] = [None] * len(labels)
    for i, run in zip(wanted, runs, strict=True):
        if fit.traits is None:
            draws[i] = WeightedDraws.equal(run.draws["mu"].values, run.draws["sigma"].values)
        else:
            draws[i] = OutcomeDraws.of(run.draws, looks[i].traits).pooled(looks[i].places)
    return replace(fit, weighted_draws=tuple(draws))


def _stacked(
    parts: list[xr.Dataset], labels: np.ndarray, fitted: list[int], keep_types: bool = False
) -> xr.Dataset:
    """The fitted looks' Datasets as one over all looks.

    Other looks are missing; with ``keep_types``, counts and flags are 0 there.
    """
    try:
        joined = xr.concat(parts, "look", data_vars="all", join="outer")
    except ValueError as error:
        raise InputError(f"Your model's variables must be alike at every look: {error}") from None
    joined = joined.assign_coords(look=labels[fitted])
    joined = (
        over_looks(joined, labels) if keep_types else joined.reindex(look=labels, fill_value={})
    )
    return joined.transpose("chain", "draw", "look", ..., missing_dims="ignore")


def _with_own_model(fit: BiasFit, runs: dict[int, "Run"]) -> BiasFit:
    """Record what only running the user's function could tell: its variables and its form."""
    first = next(iter(runs.values()))
    if len({(run.df, run.draws[MU].ndim, run.draws[SIGMA].ndim) for run in runs.values()}) > 1:
        raise InputError("Your model must give mu, sigma and df the same form at every look.")
    prints = tuple(
        runs[i].fingerprint if i in runs else np.nan for i in range(len(fit.weighted_draws))
    )
    differs = any("outcome" in first.draws[name].dims for name in (MU, SIGMA))
    return replace(
        fit,
        prior=with_tails(first.df),
        own=OwnModel(fit.function, ", ".join(first.free), prints),
        outcomes=fit.outcomes if differs else None,
    )
