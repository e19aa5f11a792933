"""`fit_bias`: from data to a `Bias`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import xarray as xr

from .._support import InputError, check, look_list, thread_map, warn
from ..data import Cells, DesignName, Source, one_analysis
from ..likelihoods import Likelihoods
from .bias import Bias
from .covariates import Covariates
from .fit import BiasFit, OwnModel, blank_fit
from .grid import fit_grid, log_prior, still_covers
from .mle import fit_mle
from .options import ModelFunction, ModelOptions, Related
from .points import Points
from .prior import REFERENCE, Prior, family_only, tail_df
from .sampler import Sampler
from .sampling import sample_looks
from .traits import traits_of, warn_of_unlike_outcomes
from .zeros import Zeros, warn_if_seemingly_omitted

Inference = Literal["nuts", "grid", "mle"]
INFERENCES = get_args(Inference)
MIN_CONTROLS = 5


def fit_bias(
    data: Source,
    *,
    inference: Inference = "nuts",
    prior: Prior | None = None,
    related: Related | None = None,
    covariates: Covariates | None = None,
    sigma_covariates: str | Sequence[str] | None = None,
    zeros: Zeros = "included",
    model: ModelFunction | None = None,
    design: DesignName | None = None,
    min_controls: int = MIN_CONTROLS,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> Bias:
    """Fit the distribution of systematic error to the negative controls, look by look.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads.
    inference : {"nuts", "grid", "mle"}
        Sample the PyMC model, compute the same posterior by quadrature, or maximise the
        marginal likelihood as Schuemie et al. do.
    prior : Prior, optional
        The model. With "mle" only its bias family may differ from the default.
    related : mapping of name to data, optional
        The same outcomes under other exposures, seasons or databases; some may be missing. Each
        outcome's last row there gives it a bias of its own. **Every outcome is taken to have no
        true effect in those series**: exclude from them any that may have one.
    covariates : table, "log_expected" or a list of them, optional
        Traits that μ is regressed on. A table has ``outcome``, perhaps ``look``, and a column of
        numbers or categories for each trait. "log_expected" is each look's log expected count.
    sigma_covariates : str or list of str, optional
        Those of the covariates that log σ is regressed on as well.
    zeros : {"included", "omitted"}
        "omitted" allows for controls being listed only from their first event. It needs counts.
    model : callable, optional
        Your own model: a function that takes one look's `Controls` and returns a ``pm.Model``.
        It gets ``related``, ``covariates`` and ``zeros`` through them. Like the first two, it
        needs NUTS, and gives a bias only to the outcomes in ``data`` if that differs by outcome.
    design : optional
        As for `surveil`. With "conditional" the error in the controls' expected counts is not
        taken for bias. The other designs share one fit.
    min_controls : int
        Looks with fewer usable controls are not fitted.
    seed : int, optional
        For NUTS. The other two methods involve no randomness.
    draws, tune, chains, target_accept : optional
        For NUTS: 1,000 draws after 300 tuning steps in each of 4 chains, at 0.85. With these
        defaults, a look that mixes poorly is run again longer, more finely, and thinned.
    progress : bool
        Show a bar on long runs.

    Warns
    -----
    BayescalWarning
        If some look cannot be fitted, if NUTS fails a convergence check, if zero counts seem to
        have been left out, or if an outcome's traits are unlike any control's.
    """
    given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    given = {name: value for name, value in given.items() if value is not None}
    if given and inference != "nuts":
        raise InputError(f'{", ".join(given)} can be set only with inference="nuts".')
    data, sampler = one_analysis(data, design), Sampler(**given)  # type: ignore[arg-type]
    options = ModelOptions.checked(
        related=related,
        covariates=covariates,
        sigma_covariates=sigma_covariates,
        zeros=zeros,
        model=model,
    )
    bias = fit_controls(data, inference, prior, min_controls, seed, sampler, progress, options)
    warn_of_fit(bias, data)
    unfitted = np.array([points is None for points in bias.points])
    unfitted &= Cells.of(data).usable.any(0)
    if unfitted.any():
        warn(
            f"The bias was not fitted at {look_list(data['look'].values[unfitted])}. "
            + why_unfitted(bias, bias.min_controls)
        )
    return Bias(bias)


def why_unfitted(bias: BiasFit | None, min_controls: int) -> str:
    """Without a ``bias``, of an error model, which is fitted by maximum likelihood."""
    needs = f"A fit needs at least {min_controls} usable negative controls (min_controls)"
    if bias is None or bias.inference == "mle":
        needs += ", and a likelihood with a finite maximum"
    if bias is not None and bias.controls is not None and bias.cells.censored.any():
        needs += ". Censored counts that may be 0 are not among them"
    if bias is not None and bias.outcomes is not None:
        needs += ". This bias differs by outcome, and serves only those that it was made with"
    return f"{needs}."


def checked_prior(prior: Prior | None, inference: str) -> Prior:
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
        traits = traits_of(data, bias.cells, options, with_sizes=own is not None)
        bias = replace(bias, traits=traits, outcomes=data["outcome"].values, own=own)
    if inference == "nuts":
        return sample_looks(bias, enough, sampler or Sampler(), seed, progress)
    looks = [bias.controls_at(i) if i in enough else None for i in range(len(bias.points))]
    fits = thread_map(
        lambda x: fit_look(x, inference, prior) if x else None, looks, "Fitting the bias", progress
    )
    return replace(bias, points=tuple(fits))


def fit_look(controls: Likelihoods, inference: str, prior: Prior) -> Points | None:
    return fit_mle(controls, tail_df(prior)) if inference == "mle" else fit_grid(controls, prior)


def with_prior(bias: BiasFit, prior: Prior) -> BiasFit:
    """The same posterior under another prior of the same bias family.

    A regression is sampled again. Any other comes on a grid, which is reweighted where that serves.
    """
    if bias.traits is not None:
        fitted = [i for i, points in enumerate(bias.points) if points]
        return sample_looks(replace(bias, prior=prior), fitted, bias.sampler, bias.seed or 0, False)
    # The reference prior ends abruptly, at an edge that other grids do not share.
    kinds = (prior.sigma_distribution, bias.prior.sigma_distribution)
    reweigh = bias.inference == "grid" and REFERENCE not in kinds

    def refit(index: int) -> Points | None:
        grid = bias.points[index]
        if grid is None:
            return None
        if reweigh:
            grid = grid.tilted(log_prior(prior, grid) - log_prior(bias.prior, grid))
            if still_covers(grid, prior):
                return grid
        return fit_grid(bias.controls_at(index), prior)

    points = tuple(thread_map(refit, range(len(bias.points))))
    return replace(bias, inference="grid", prior=prior, points=points, seed=None, sampling=None)


def warn_of_fit(bias: BiasFit, data: xr.Dataset) -> None:
    """Of whatever in the data the model may not suit."""
    if bias.zeros == "included":
        warn_if_seemingly_omitted(bias.cells)
    if bias.traits is not None:
        warn_of_unlike_outcomes(bias.traits, data)
