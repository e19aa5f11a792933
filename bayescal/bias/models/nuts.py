"""Sampling the PyMC model with nutpie."""

import time
from dataclasses import replace
from typing import Any

import nutpie
import xarray as xr

from ..._support.calling_thread import stop_if_cancelled
from ..._support.global_state import exclusive
from ..._support.threads import thread_count
from ...likelihoods import Likelihoods
from ..prior import Prior
from ..sampler import Sampler, is_ample
from . import compat
from .hierarchical import build_model, families_in, model_data

_compiled: dict[tuple[object, ...], Any] = {}


@exclusive
def _compiled_model(controls: Likelihoods, prior: Prior) -> Any:
    """One compilation serves every look, data set and prior scale of the same form."""
    key = (families_in([controls]), prior.mu_distribution, prior.sigma_distribution, prior.df)
    if key not in _compiled:
        model = build_model([controls], [0], prior)
        compiled: Any = nutpie.compile_pymc_model(model, var_names=["mu", "sigma"])
        # This compiles at its first call, which would otherwise be on one of nutpie's threads.
        compiled.initial_point_func(0)
        _compiled[key] = compiled
    return _compiled[key].with_data(**model_data([controls], prior))


def sample_look(controls: Likelihoods, prior: Prior, sampler: Sampler, seed: int) -> xr.Dataset:
    """Draws and sampler statistics over (chain, draw).

    Looks are independent in the model, so each is sampled alone: its draws then depend on no
    other look's data.
    """
    model = _compiled_model(controls, prior)
    trace = _run(model, sampler, seed, 1)
    if sampler == Sampler():
        # Few controls give σ a long tail. Such looks are cheap, so try harder only there.
        for thin, target_accept in ((4, 0.95), (8, 0.995)):
            if not is_ample(trace):
                trace = _run(
                    model, replace(sampler, tune=1000, target_accept=target_accept), seed, thin
                )
    return trace


def _run(model: Any, sampler: Sampler, seed: int, thin: int) -> xr.Dataset:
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
    )
    try:
        while not _finished(running):
            stop_if_cancelled()
            time.sleep(0.005)
    except BaseException:
        running.cancel()
        raise
    return _thinned(running, sampler, thin)


def _finished(running: Any) -> bool:
    try:
        return bool(running.is_finished)
    except TimeoutError:  # Its way of saying no.
        return False


@exclusive
def _thinned(finished: Any, sampler: Sampler, thin: int) -> xr.Dataset:
    trace = finished.wait()
    draws = compat.group(trace, "posterior")[["mu", "sigma"]].isel(look=0, drop=True)
    stats = compat.group(trace, "sample_stats")
    numeric = [
        n for n, v in stats.items() if v.dims == ("chain", "draw") and v.dtype.kind in "fiub"
    ]
    kept = xr.merge([draws, stats[numeric]], combine_attrs="drop").isel(
        draw=slice(None, None, thin)
    )
    # Thinning must not hide a divergence.
    diverging = stats["diverging"].values.reshape(sampler.chains, -1, thin).any(-1)
    return kept.assign(diverging=(("chain", "draw"), diverging), draw=range(sampler.draws))
