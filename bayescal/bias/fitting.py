"""`fit_bias`: from data to a `Bias`."""

from dataclasses import asdict, replace
from typing import Literal, get_args

import numpy as np
import xarray as xr

from .._support import check
from .._support.errors import InputError, warn
from .._support.labels import look_list
from .._support.threads import thread_map
from ..data.cells import Cells, likelihood_columns, one_analysis
from ..data.sources import Source
from ..likelihoods import Likelihoods
from .bias import Bias
from .fit import BiasFit
from .grid import fit_grid, log_prior, still_covers
from .mle import fit_mle
from .points import Points
from .prior import Prior, family_only, tail_df
from .sampler import Sampler, diagnose, warn_if_unconverged

Inference = Literal["nuts", "grid", "mle"]
INFERENCES = get_args(Inference)
MIN_CONTROLS = 5
_TO_INCLUDE_ZEROS = {
    "observed": "include them with observed = 0.",
    "point": "include their profiles too, which peak at the lowest ratio.",
    "log_rr": "an estimate cannot stand for no events, so give counts or profiles.",
}


def fit_bias(
    data: Source,
    *,
    inference: Inference = "nuts",
    prior: Prior | None = None,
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
        If some look cannot be fitted, if NUTS fails a convergence check, or if zero counts
        seem to have been left out.
    """
    given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    given = {name: value for name, value in given.items() if value is not None}
    if given and inference != "nuts":
        raise InputError(f'{", ".join(given)} can be set only with inference="nuts".')
    data = one_analysis(data)
    bias = fit_controls(data, inference, prior, min_controls, seed, Sampler(**given), progress)  # type: ignore[arg-type]
    warn_if_zeros_omitted(bias)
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
    return prior


def fit_controls(
    data: xr.Dataset,
    inference: str,
    prior: Prior | None = None,
    min_controls: int = MIN_CONTROLS,
    seed: int | None = None,
    sampler: Sampler | None = None,
    progress: bool = False,
) -> BiasFit:
    """Fit validated data. Only the fitting method's own warnings are given."""
    prior = checked_prior(prior, inference)
    min_controls = check.whole("min_controls", min_controls, minimum=1)
    seed = check.seed_or_fresh(seed)
    controls = data.isel(outcome=np.flatnonzero(data["negative_control"].values))
    controls = likelihood_columns(controls).reset_coords(drop=True)
    cells = Cells.of_columns(controls)
    looks = [cells.at(i) for i in range(data.sizes["look"])]
    enough = [
        x if n >= min_controls else None for x, n in zip(looks, cells.firm.sum(0), strict=True)
    ]
    bias = BiasFit(inference, prior, (None,) * len(looks), None, controls, min_controls, None, True)
    if inference == "nuts":
        return _sample(bias, enough, sampler or Sampler(), seed, progress)
    fits = thread_map(
        lambda x: fit_look(x, inference, prior) if x else None, enough, "Fitting the bias", progress
    )
    return replace(bias, points=tuple(fits))


def fit_look(controls: Likelihoods, inference: str, prior: Prior) -> Points | None:
    return fit_mle(controls, tail_df(prior)) if inference == "mle" else fit_grid(controls, prior)


def _sample(
    bias: BiasFit, looks: list[Likelihoods | None], sampler: Sampler, seed: int, progress: bool
) -> BiasFit:
    labels = bias.data["look"].values
    seeds = [int(np.random.SeedSequence([seed, i]).generate_state(1)[0]) for i in range(len(looks))]
    wanted = {i: look for i, look in enumerate(looks) if look}
    if not wanted:
        return replace(bias, seed=seed)
    from .models import nuts  # PyMC takes seconds to import.

    def sample(i: int) -> xr.Dataset:
        return nuts.sample_look(wanted[i], bias.prior, sampler, seeds[i])

    runs = thread_map(sample, wanted, "Compiling and sampling", progress)
    traces = dict(zip(wanted, runs, strict=True))
    trace = xr.concat(list(traces.values()), "look").assign_coords(look=labels[list(traces)])
    # Counts and flags keep their type at looks that were not sampled.
    fill = {
        name: variable.dtype.type(0)
        for name, variable in trace.items()
        if variable.dtype.kind != "f"
    }
    trace = trace.reindex(look=labels, fill_value=fill).transpose("chain", "draw", "look")
    diagnostics = diagnose(trace)
    warn_if_unconverged(diagnostics)
    points = tuple(
        Points.equal(traces[i]["mu"].values, traces[i]["sigma"].values) if i in traces else None
        for i in range(len(looks))
    )
    sampling = trace.drop_vars(["mu", "sigma"]).assign(diagnostics).assign_attrs(asdict(sampler))
    return replace(bias, points=points, seed=seed, sampling=sampling)


def with_prior(bias: BiasFit, prior: Prior) -> BiasFit:
    """A grid fit under another prior of the same bias family: reweighted where that serves."""

    def refit(index: int) -> Points | None:
        grid = bias.points[index]
        if grid is None:
            return None
        grid = grid.tilted(log_prior(prior, grid) - log_prior(bias.prior, grid))
        return grid if still_covers(grid) else fit_grid(bias.cells.at(index), prior)

    return replace(bias, prior=prior, points=tuple(thread_map(refit, range(len(bias.points)))))


def warn_if_zeros_omitted(bias: BiasFit) -> None:
    cells, controls = bias.cells, bias.data
    usable = cells.usable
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
