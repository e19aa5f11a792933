"""Fitting by NUTS: every look, or one look again."""

from dataclasses import asdict, replace
from types import ModuleType

import numpy as np
import xarray as xr

from .._support import InputError, exclusive, look_label, thread_map, warn
from ..data import check_limit
from .by_outcome import MU, SIGMA, OutcomePoints
from .fit import BiasFit, OwnModel
from .points import Points
from .prior import with_tails
from .sampler import Run, Sampler, warn_if_unconverged

_MAX_DRAWS = 100_000_000


def sample_looks(
    fit: BiasFit, wanted: list[int], sampler: Sampler, seed: int, progress: bool
) -> BiasFit:
    fit, labels = replace(fit, seed=seed), fit.data["look"].values
    if not wanted:
        return fit
    from .chains import nuts  # It is slow to import.

    if fit.own is not None:
        size = sampler.chains * sampler.draws * len(labels) * fit.look(0).outcomes.size
        check_limit(
            size, _MAX_DRAWS, "draws of each outcome's bias (lower draws, or fit fewer looks)"
        )
    looks = {i: fit.look(i) for i in wanted}

    def sample(i: int) -> Run:
        return nuts.sample_look(looks[i], fit.prior, fit.function, sampler, _seed(seed, i))

    runs = thread_map(sample, wanted, "Compiling and sampling", progress)
    statistics = _over_looks([run.statistics for run in runs], labels, wanted, keep_types=True)
    diagnostics = _over_looks([run.diagnostics for run in runs], labels, wanted)
    warn_if_unconverged(diagnostics, has_grid=fit.traits is None)
    fit = replace(fit, sampling=statistics.assign(diagnostics).assign_attrs(asdict(sampler)))
    if fit.own is not None:
        fit = _with_own_model(fit, dict(zip(wanted, runs, strict=True)))
    if fit.traits is not None:
        fit = replace(fit, parameters=_over_looks([run.draws for run in runs], labels, wanted))
    points: list[Points | None] = [None] * len(labels)
    for i, run in zip(wanted, runs, strict=True):
        if fit.traits is None:
            points[i] = Points.equal(run.draws["mu"].values, run.draws["sigma"].values)
        else:
            points[i] = OutcomePoints.of(run.draws, looks[i].traits).pooled(looks[i].places)
    return replace(fit, points=tuple(points))


def _seed(*numbers: int) -> int:
    return int(np.random.SeedSequence(numbers).generate_state(1)[0])


def _over_looks(
    parts: list[xr.Dataset], labels: np.ndarray, fitted: list[int], keep_types: bool = False
) -> xr.Dataset:
    """Other looks are missing; with ``keep_types``, counts and flags are 0 there."""
    try:
        joined = xr.concat(parts, "look", data_vars="all", join="outer")
    except ValueError as error:
        raise InputError(f"Your model's variables must be alike at every look: {error}") from None
    fill = {
        name: v.dtype.type(0) for name, v in joined.items() if keep_types and v.dtype.kind != "f"
    }
    joined = joined.assign_coords(look=labels[fitted]).reindex(look=labels, fill_value=fill)
    return joined.transpose("chain", "draw", "look", ..., missing_dims="ignore")


def _with_own_model(fit: BiasFit, runs: dict[int, Run]) -> BiasFit:
    """What only running the user's function could tell."""
    first = next(iter(runs.values()))
    if len({(run.df, run.draws[MU].ndim, run.draws[SIGMA].ndim) for run in runs.values()}) > 1:
        raise InputError("Your model must give mu, sigma and df the same form at every look.")
    prints = tuple(runs[i].fingerprint if i in runs else np.nan for i in range(len(fit.points)))
    differs = any("outcome" in first.draws[name].dims for name in (MU, SIGMA))
    return replace(
        fit,
        prior=with_tails(first.df),
        own=OwnModel(fit.function, ", ".join(first.free), prints),
        outcomes=fit.outcomes if differs else None,
    )


def with_function(fit: BiasFit, function: object) -> BiasFit:
    """A loaded fit of the user's model, given its function again."""
    if fit.own is None:
        raise InputError("model applies only to a bias that was fitted with a model of your own.")
    if not callable(function):
        raise InputError(f"model must be the function that was fitted, not {function!r}.")
    from .models.own import rebuilt

    fit = replace(fit, own=replace(fit.own, function=function))
    if fitted := [i for i, points in enumerate(fit.points) if points]:
        rebuilt(fit, fitted[-1], "This fit")
    return fit


def sample_without(fit: BiasFit, index: int, control: int) -> OutcomePoints:
    """A true refit, for when the draws at hand cannot be reweighted. It is made only once."""
    if (index, control) not in fit.refits:
        look = fit.look(index)
        name, label = look.outcomes[look.places[control]], look_label(look.label)
        nuts, own = _models()
        if fit.own is not None:
            own.rebuilt(fit, index, f"The refit without control {name}, at look {label},")
        assert fit.seed is not None
        run = nuts.sample_look(
            look.without(control), fit.prior, fit.function, fit.sampler, _seed(fit.seed, control, 1)
        )
        if not run.converged:
            warn(f"NUTS may not have converged without control {name}, at look {label}.")
        fit.refits[index, control] = OutcomePoints.of(run.draws, look.traits)
    return fit.refits[index, control]


@exclusive
def _models() -> tuple[ModuleType, ModuleType]:
    """Importing PyMC changes global state, so no worker may be the first to."""
    from .chains import nuts
    from .models import own

    return nuts, own
