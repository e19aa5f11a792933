"""Simulated studies whose bias differs by outcome, for the tests and the benchmarks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from calibration_checks import poisson_data
from scipy import stats

import bayescal as bc

MU = 0.2


@dataclass
class Study:
    data: xr.Dataset
    other: xr.Dataset
    """A related series, which lacks a fifth of the outcomes."""
    traits: pd.DataFrame
    centre: np.ndarray
    """Of each outcome's bias, given its trait and its true bias in the related series."""
    spread: float
    tau: np.ndarray


def study(
    rng,
    controls=40,
    outcomes=4,
    looks=3,
    size=30,
    sigma=0.5,
    correlation=0.0,
    slope=0.0,
    effect_there=0.0,
    size_spread=1.0,
    shared=None,
):
    """Every outcome is null in the tested series. Those that are not controls expect ``size``
    events, and have a log effect of ``effect_there`` in the related one."""
    n = controls + outcomes
    there, trait = rng.standard_normal((2, n))
    centre = MU + sigma * correlation * there + slope * trait
    spread = sigma * np.sqrt(1 - correlation**2)
    tau = rng.normal(centre, spread)
    sizes = size * np.r_[rng.lognormal(0, size_spread, controls), np.ones(outcomes)][:, None]
    counts = rng.poisson(sizes / looks * np.exp(tau)[:, None], (n, looks)).cumsum(1)
    data = poisson_data(counts * 1.0, sizes * np.arange(1, looks + 1) / looks, controls).copy(True)
    log_ratio = -0.1 + 0.5 * there + effect_there * (np.arange(n) >= controls)
    other = poisson_data(rng.poisson(2 * sizes * np.exp(log_ratio)[:, None]), 2 * sizes, controls)
    other = other.isel(outcome=np.arange(n) % 5 != 4)
    if shared is not None:  # Its other controls get names that the tested series does not have.
        moved = other.negative_control & (other.outcome >= shared)
        other["outcome"] = other.outcome.values + n * moved.values
    traits = pd.DataFrame({"outcome": np.arange(n), "trait": trait})
    return Study(data, other, traits, centre, spread, tau)


def without_zeros(data):
    """Controls are listed only from their first event."""
    listed = (data.observed > 0) | ~data.negative_control
    return data.assign(observed=data.observed.where(listed), expected=data.expected.where(listed))


def signal_chance(bounds, expected, centre, spread):
    """Of reaching cumulative ``bounds`` if log ratios are normal, by a plain forward recursion."""
    z = np.linspace(-6, 6, 81 if spread else 1) * (spread > 0)
    ratio, weight = np.exp(centre + spread * z), stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    bounds = np.nan_to_num(bounds, nan=np.inf, posinf=np.inf)
    if not np.isfinite(bounds).any():
        return 0.0
    counts = np.arange(int(min(bounds[np.isfinite(bounds)].max(), 4000)))
    alive, signalled = np.tile(counts == 0, (z.size, 1)).astype(float), np.zeros(z.size)
    for bound, added in zip(bounds, np.diff(expected, prepend=0), strict=True):
        step = stats.poisson.pmf(counts, added * ratio[:, None])
        both = np.fft.rfft(alive, 2 * counts.size) * np.fft.rfft(step, 2 * counts.size)
        alive = np.fft.irfft(both)[:, : counts.size] * (counts < bound)
        signalled = 1 - alive.sum(1) if bound <= counts.size else signalled
    return weight @ signalled


def error_and_power(found, bias, **options):
    """The true chance that the study's outcomes of interest signal, at ratios 1 and 2."""
    tested = np.flatnonzero(~found.data.negative_control.values)
    # They are only there for their boundaries, so need not signal.
    data = found.data.assign(observed=found.data.observed.where(found.data.negative_control, 0))
    result = bc.surveil(data, bias=bias, outcomes=tested, method="exact", progress=False, **options)
    rows = zip(
        result.events_to_signal_calibrated.values, result.expected.values, tested, strict=True
    )
    chances = [
        [signal_chance(bounds, e, found.centre[i] + np.log(r), found.spread) for r in (1, 2)]
        for bounds, e, i in rows
    ]
    return np.mean(chances, axis=0)


def mean_and_error(values):
    values = np.asarray(values)
    return values.mean(0), values.std(0, ddof=1) / np.sqrt(len(values))
