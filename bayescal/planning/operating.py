"""Power, time to signal and sample size."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support import check
from .._support.arrays import Floats
from .._support.errors import InputError, warn
from ..bias.bias import Bias
from ..likelihoods import Mixture
from ..maxsprt import (
    AlphaSpending,
    Design,
    Engine,
    Method,
    checked_boundary,
    checked_engine,
    has_exact,
    process_of,
    spending_attributes,
)
from ..maxsprt.sizing import MAX_SEARCHED_SIZE, limiting_power, smallest_design
from . import solutions
from .per_look import per_look

LONG_NAMES = solutions.LONG_NAMES | {
    "power": "chance of a signal",
    "power_se": "Monte Carlo standard error of power",
    "power_cap": "power at infinite size, which bias limits",
    "time_to_signal": "mean size (expected events, or cases) at the signal, given one",
    "surveillance_length": "mean size (expected events, or cases) when surveillance ends",
    "sample_size": "total size (expected events, or cases) that reaches the target power",
    "look_size": "size that each look adds",
    "reachable": "some size reaches the target power",
}


def _engine(
    design: Design, method: str | None, simulations: int | None, seed: int | None, alpha: float
) -> Engine:
    if method is None:
        method = "monte_carlo" if simulations or not has_exact(process_of(design)) else "exact"
    return checked_engine(method, simulations, seed, alpha)


def _ratios(rate_ratio: ArrayLike) -> Floats:
    ratios = check.vector("rate_ratio", rate_ratio)
    check.positive("rate_ratio", ratios.min())
    return ratios


def power(
    design: Design,
    *,
    rate_ratio: ArrayLike,
    bias: Bias | None = None,
    alpha: float = 0.05,
    spending: AlphaSpending | None = None,
    method: Method | None = None,
    simulations: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """How often and how soon a design signals. Bias moves both the threshold and the data.

    Parameters
    ----------
    design : Design
    rate_ratio : float or array_like
        True effects, before bias. At 1, power is the attained alpha.
    bias, alpha, spending, simulations, seed
        As for `critical_value`.
    method : {"exact", "monte_carlo"}, optional
        Exact where the design allows it, unless ``simulations`` is given.

    Returns
    -------
    xarray.Dataset
        Over ``rate_ratio``: ``power``, ``power_cap``, ``time_to_signal`` and
        ``surveillance_length``, the last two in the design's unit of size. Also ``cv`` and
        ``attained_alpha``, and for Monte Carlo ``power_se``.
    """
    process, ratios = process_of(design), _ratios(rate_ratio)
    engine = _engine(design, method, simulations, seed, alpha)
    boundary, effects, futile = checked_boundary(alpha, spending), np.log(ratios), []
    size = solutions.planned_size(design, spending)

    def compute(mixture: Mixture, _: int) -> xr.Dataset:
        found = boundary.solve(engine, process, mixture, size)
        futile.append(not found.can_signal)
        chance, saved = np.transpose(
            [
                engine.stopping(process, mixture.shifted(effect), found.boundary)
                for effect in effects
            ]
        )
        curves = {
            "power": chance,
            "power_cap": [limiting_power(mixture, alpha, effect) for effect in effects],
            "time_to_signal": design.total - saved / np.where(chance > 0, chance, np.nan),
            "surveillance_length": design.total - saved,
        }
        if engine.simulations:
            curves["power_se"] = [engine.standard_error(x) for x in chance]
        out = xr.Dataset({k: ("rate_ratio", v) for k, v in curves.items()}, {"rate_ratio": ratios})
        return out.assign(solutions.as_dataset(design, found, {})[["cv", "attained_alpha"]])

    settings = {"alpha": alpha, **engine.attributes(), **spending_attributes(spending)}
    result = per_look(design, bias, compute, LONG_NAMES, **settings)
    solutions.warn_if_futile(futile, alpha)
    return result


def sample_size(
    design: Design,
    *,
    rate_ratio: ArrayLike,
    power: float = 0.9,
    bias: Bias | None = None,
    alpha: float = 0.05,
    spending: AlphaSpending | None = None,
    method: Method | None = None,
    simulations: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """The smallest design of the same shape that reaches a target power.

    Counts are discrete, so power is a sawtooth in size: a slightly larger design can fall just
    short. Check the design that you settle on with `power`.

    Parameters
    ----------
    design : Design
        Gives the kind, the number of looks and their relative sizes. Its total is not used.
    rate_ratio : float or array_like
        True effects to detect, each above 1.
    power : float
        The target.
    bias, alpha, spending, method, simulations, seed
        As for `power`. Each size that is tried is its own ``planned_size``.

    Returns
    -------
    xarray.Dataset
        Over ``rate_ratio``: ``sample_size``, the ``power`` and ``cv`` it gives, ``power_cap``,
        ``reachable``, and ``look_size`` over ``planned_look`` as well.

    Warns
    -----
    BayescalWarning
        If a target is above the cap that bias sets (its size is then infinite), or needs a
        larger size than is searched (it is then missing).
    """
    process, ratios = process_of(design), _ratios(rate_ratio)
    check.positive("rate_ratio - 1", ratios.min() - 1)
    target = check.number("power", check.probability("power", power), minimum=alpha)
    engine = _engine(design, method, simulations, seed, alpha)
    smooth = process.continuous or engine.simulations is not None
    boundary = checked_boundary(alpha, spending)
    if spending is not None and spending.planned_size is not None:
        raise InputError("sample_size searches for the planned size: leave planned_size out.")

    def size_for(mixture: Mixture, effect: float) -> xr.Dataset:
        shifted, cap = mixture.shifted(effect), limiting_power(mixture, alpha, effect)

        def operate(candidate: Design) -> tuple[float, Floats | float]:
            scaled = process_of(candidate)
            found = boundary.solve(engine, scaled, mixture, candidate.total)
            return engine.stopping(scaled, shifted, found.boundary)[0], found.cv

        # Where bias hides the effect, chance alone gives a small study more power than a vast one.
        hidden = mixture.survival(0.0) < alpha
        limit = MAX_SEARCHED_SIZE if cap > target else 1024 if hidden else 1
        best = smallest_design(design, lambda d: operate(d)[0], target, smooth, limit)
        reached, cv = (
            operate(best) if best else (math.nan, design.sizes * np.nan if spending else math.nan)
        )
        return xr.Dataset(
            {
                "sample_size": best.total if best else math.nan if cap > target else math.inf,
                "power": reached,
                "cv": solutions.over_planned_looks(design, cv),
                "power_cap": cap,
                "reachable": cap > target or best is not None,
                "look_size": ("planned_look", best.sizes if best else design.sizes * np.nan),
            },
            {"planned_look": np.arange(1, design.sizes.size + 1)},
        )

    def compute(mixture: Mixture, _: int) -> xr.Dataset:
        sizes = [size_for(mixture, effect) for effect in np.log(ratios)]
        return xr.concat(sizes, "rate_ratio", data_vars="all").assign_coords(rate_ratio=ratios)

    settings = {"alpha": alpha, "target_power": target, **engine.attributes()}
    settings |= spending_attributes(spending)
    result = per_look(design, bias, compute, LONG_NAMES, **settings)
    _warn_if_out_of_reach(result, target)
    return result


def _warn_if_out_of_reach(result: xr.Dataset, target: float) -> None:
    table = result[["sample_size", "power_cap", "reachable"]].to_dataframe().reset_index()
    capped = table[np.isinf(table["sample_size"])].groupby("rate_ratio")["power_cap"].min()
    if len(capped):
        caps = ", ".join(f"{cap:.1%} at rate ratio {ratio:g}" for ratio, cap in capped.items())
        warn(f"No sample size reaches {target:.0%} power: bias caps it at {caps}.")
    if (table["reachable"] & table["sample_size"].isna()).any():
        warn(f"{target:.0%} power needs a larger size than is searched, so some sizes are missing.")
