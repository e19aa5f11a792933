"""Sampling one look with nutpie's No-U-Turn sampler (Hoffman and Gelman 2014), and judging it."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
import xarray as xr

from ..._support import (
    InputError,
    exclusive,
    look_label,
    look_list,
    stop_if_cancelled,
    thread_count,
    warn,
)
from ..draws import MU, SIGMA
from ..fit import Look
from ..options import ModelFunction, Sampler
from ..prior import Prior
from .cache import plain_target
from .compat import convergence
from .target import Target

_MAX_R_HAT = 1.01
_MIN_ESS = 400


@dataclass(frozen=True, eq=False)
class Run:
    """The result of sampling one look."""

    draws: xr.Dataset
    free: list[str]
    """Which of them are free variables."""
    statistics: xr.Dataset
    diagnostics: xr.Dataset
    """The worst of the free variables on each measure."""
    df: float
    fingerprint: float
    """That of a user's model; see `OwnModel`."""

    @property
    def converged(self) -> bool:
        return self._passes(_MAX_R_HAT, _MIN_ESS, _MIN_ESS)

    @property
    def is_ample(self) -> bool:
        """Whether it passes every check with room to spare."""
        return self._passes(1.008, 1200, 2 * _MIN_ESS)

    def _passes(self, r_hat: float, bulk: float, tail: float) -> bool:
        found = {name: variable.item() for name, variable in self.diagnostics.items()}
        enough = found["ess_bulk"] >= bulk and found["ess_tail"] >= tail
        return enough and found["r_hat"] <= r_hat and not found["divergences"]


def sample_look(
    look: Look,
    prior: Prior,
    function: ModelFunction | None,
    sampler: Sampler,
    entropy: tuple[int, ...],
    *,
    is_refit: bool = False,
) -> Run:
    """Sample the user's model, or else ours, from a seed that is made of ``entropy``.

    Each look is sampled alone, so that its draws depend on no other look's data. A refit is never
    built again, so needs no fingerprint.
    """
    seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
    is_plain = function is None and not look.traits.variables
    target = plain_target(look, prior) if is_plain else None
    if target is not None and target.is_from_disk:
        try:
            return _sample(target, look, sampler, seed)
        except Exception:  # If the saved code was not to blame, the error will come again.
            target = plain_target(look, prior, from_disk=False)
    return _sample(target or _built_target(look, prior, function, is_refit), look, sampler, seed)


@exclusive
def _built_target(
    look: Look, prior: Prior, function: ModelFunction | None, is_refit: bool
) -> Target:
    from .models.compiling import target_of  # PyMC is slow to import.

    return target_of(look, prior, function, with_fingerprint=function is not None and not is_refit)


def _sample(target: Target, look: Look, sampler: Sampler, seed: int) -> Run:
    """With the default settings, a run that mixes poorly is repeated: longer, finer and thinned."""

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


def _run(model: Any, sampler: Sampler, seed: int, thin: int) -> Any:
    """Run nutpie until it has finished, listening meanwhile for Ctrl-C."""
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
    """A finished run's draws and statistics, thinned, with their diagnostics."""
    trace = RawTrace.of(finished.wait(), sampler.draws * thin)
    numbers = trace.numbers()
    thinned = {name: values[:, ::thin] for name, values in numbers.items()}
    # Thinning must not hide a divergence.
    diverging = numbers["diverging"].reshape(sampler.chains, -1, thin).any(-1)
    thinned["diverging"] = diverging
    coords = {"chain": np.arange(sampler.chains), "draw": np.arange(sampler.draws)}
    stats = xr.Dataset({name: (("chain", "draw"), x) for name, x in thinned.items()}, coords)
    draws = _labelled(trace.draws(target.dims), target, thin).assign_coords(coords)
    diagnostics = _diagnose(draws[target.free], int(diverging.sum()))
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
    """Refuse a user's model that gives some outcome an impossible μ or σ.

    The density saw only the controls' values, but every outcome's will calibrate.
    """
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


def _diagnose(free: xr.Dataset, divergences: int) -> xr.Dataset:
    found = {
        name: np.concatenate([variable.values.ravel() for variable in each.values()])
        for name, each in convergence(free).items()
    }
    worst = {name: x.max() if name == "r_hat" else x.min() for name, x in found.items()}
    return xr.Dataset(worst | {"divergences": divergences})


def warn_if_unconverged(diagnostics: xr.Dataset, has_grid: bool) -> None:
    fitted = diagnostics["divergences"].notnull()
    ess = np.minimum(diagnostics["ess_bulk"], diagnostics["ess_tail"])
    checks = [
        (diagnostics["divergences"] > 0, "divergences", "raise target_accept"),
        (
            ~(diagnostics["r_hat"] <= _MAX_R_HAT),
            f"R-hat above {_MAX_R_HAT}",
            "raise tune and draws",
        ),
        (~(ess >= _MIN_ESS), f"effective sample size under {_MIN_ESS}", "raise draws"),
    ]
    faults = [
        f"{fault} at {look_list(diagnostics['look'].values[failed & fitted])} ({remedy})"
        for failed, fault, remedy in checks
        if (failed & fitted).any()
    ]
    if faults:
        warn(
            f"NUTS may not have converged: {'; '.join(faults)}."
            + ' Or use inference="grid", which needs no sampling.' * has_grid
        )


@dataclass(frozen=True, eq=False)
class RawTrace:
    """nutpie's own record of a run, whose conversion to ArviZ is slow beside a short run.

    Each chain has a table of variables and one of statistics, with a row for each draw.
    """

    variables: list[Any]
    statistics: list[Any]

    @classmethod
    def of(cls, results: Any, draws: int) -> "RawTrace":
        """The record without the rows of tuning, which come first."""
        variables, statistics = (
            [pa.record_batch(chain).slice(chain.num_rows - draws) for chain in chains]
            for chains in results.get_arrow_trace()
        )
        return cls(variables, statistics)

    def draws(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """These variables, each over (chain, draw, ...)."""
        return {name: np.stack([_values(x, name) for x in self.variables]) for name in names}

    def numbers(self) -> dict[str, np.ndarray]:
        """The statistics that are one number or flag for each (chain, draw)."""
        numeric = [field.name for field in self.statistics[0].schema if _is_number(field.type)]
        names = [name for name in numeric if name not in ("chain", "draw")]
        return {name: np.stack([_values(x, name) for x in self.statistics]) for name in names}


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or kind == pa.bool_())


def _values(table: Any, name: str) -> np.ndarray:
    column, shape = table[name], (table.field(name).metadata or {}).get(b"shape")
    if not _is_number(column.type):
        column = column.flatten()
    if column.null_count and not pa.types.is_floating(column.type):
        column = column.fill_null(pa.scalar(0).cast(column.type))
    sizes = [int(size) for size in shape.split(b",")] if shape else []
    return np.asarray(column.to_numpy(zero_copy_only=False)).reshape(table.num_rows, *sizes)
