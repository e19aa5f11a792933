"""Sampling the PyMC model with nutpie."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from ..._support import InputError, exclusive, look_label, stop_if_cancelled, thread_count
from ..by_outcome import MU, SIGMA
from ..look import Look
from ..options import ModelFunction
from ..prior import Prior
from ..sampler import Run, Sampler, diagnose
from .plain import plain_target
from .raw_trace import RawTrace
from .target import Target


def sample_look(
    look: Look, prior: Prior, function: ModelFunction | None, sampler: Sampler, seed: int
) -> Run:
    """Each look is sampled alone, so that its draws depend on no other look's data."""
    is_plain = function is None and not look.traits.variables
    target = plain_target(look, prior) if is_plain else _built_target(look, prior, function)

    def attempt(settings: Sampler, thin: int) -> Run:
        try:
            return _thinned(_run(target.compiled, settings, seed, thin), target, settings, thin)
        except RuntimeError as error:
            raise InputError(
                f"NUTS could not sample look {look_label(look.label)}. A model needs a finite "
                f"density, and a sigma that cannot be negative. It said: {error}"
            ) from error

    run = attempt(sampler, 1)
    if sampler == Sampler():
        # Few controls give σ a long tail. Such looks are cheap, so try harder only there.
        for thin, target_accept in ((4, 0.95), (8, 0.995)):
            if not run.is_ample:
                run = attempt(replace(sampler, tune=1000, target_accept=target_accept), thin)
    return run


@exclusive
def _built_target(look: Look, prior: Prior, function: ModelFunction | None) -> Target:
    from ..models.compiled import target_of  # PyMC takes seconds to import.
    from ..models.own import build

    return target_of(build(look, prior, function))


def _run(model: Any, sampler: Sampler, seed: int, thin: int) -> Any:
    # When it blocks, nutpie takes Ctrl-C to mean that the draws so far will do.
    running = nutpie.sample(
        model,
        draws=sampler.draws * thin,
        tune=sampler.tune,
        chains=sampler.chains,
        target_accept=sampler.target_accept,
        cores=thread_count(),
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        return_raw_trace=True,
    )
    try:
        while not _finished(running):
            stop_if_cancelled()
            time.sleep(0.005)
    except BaseException:
        running.cancel()
        raise
    return running


def _finished(running: Any) -> bool:
    try:
        return bool(running.is_finished)
    except TimeoutError:  # Its way of saying no.
        return False


@exclusive
def _thinned(finished: Any, target: Target, sampler: Sampler, thin: int) -> Run:
    trace = RawTrace.of(finished.wait(), sampler.draws * thin)
    numbers = trace.numbers()
    thinned = {name: values[:, ::thin] for name, values in numbers.items()}
    # Thinning must not hide a divergence.
    thinned["diverging"] = diverging = (
        numbers["diverging"].reshape(sampler.chains, -1, thin).any(-1)
    )
    coords = {"chain": np.arange(sampler.chains), "draw": np.arange(sampler.draws)}
    stats = xr.Dataset({name: (("chain", "draw"), x) for name, x in thinned.items()}, coords)
    draws = _labelled(trace.draws(target.dims), target, thin).assign_coords(coords)
    diagnostics = diagnose(draws[target.free], int(diverging.sum()))
    return Run(
        _checked(draws, target), target.free, stats, diagnostics, target.df, target.fingerprint
    )


def _labelled(posterior: dict[str, np.ndarray], target: Target, thin: int) -> xr.Dataset:
    draws = xr.Dataset(
        {
            name: (("chain", "draw", *dims), posterior[name][:, ::thin])
            for name, dims in target.dims.items()
        }
    )
    return draws.assign_coords({dim: x for dim, x in target.coords.items() if dim in draws.dims})


def _checked(draws: xr.Dataset, target: Target) -> xr.Dataset:
    """The density saw only the controls' μ and σ, but every outcome's will calibrate."""
    if target.has_bias is None:
        return draws
    for name, least in ((MU, -np.inf), (SIGMA, 0)):
        values = draws[name].values
        if values.ndim == 3:
            unfit = ~(np.isfinite(values) & (values >= least)).all((0, 1)) & target.has_bias
            if unfit.any():
                raise InputError(
                    f"Your model gives outcome {draws['outcome'].values[unfit][0]} an {name} "
                    "that is missing, infinite or, for a sigma, negative."
                )
            draws[name] = draws[name].copy(data=np.where(target.has_bias, values, np.nan))
    return draws
