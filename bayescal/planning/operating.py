"""Power, time to signal and sample size."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._support import Floats, InputError, check, warn
from ..bias import Bias, BiasFit
from ..likelihoods import Mixture
from ..maxsprt import (
    MAX_SEARCHED_SIZE,
    Alternative,
    BoundaryLike,
    Design,
    Method,
    NormalProcess,
    NullRatio,
    Solution,
    SpendingLike,
    has_exact,
    limiting_power,
    process_of,
    smallest_design,
    warn_if_wald_shortened,
)
from ..surveillance import Protocol, protocol_from, takes_protocol
from .given import given_solution, is_events
from .planned_test import LONG_NAMES, PlannedTest, over_planned_looks, per_look, warn_if_futile

_LONG_NAMES = LONG_NAMES | {
    "power": "chance of a signal",
    "power_se": "Monte Carlo standard error of power",
    "power_cap": "power at infinite size, which bias limits",
    "time_to_signal": "mean size (expected events, or cases) at the signal, given one",
    "surveillance_length": "mean size (expected events, or cases) when surveillance ends",
    "sample_size": "total size (expected events, or cases) that reaches the target power",
    "look_size": "size that each look adds",
    "reachable": "some size reaches the target power",
}
_SEARCHED_WITHOUT_CAP = 2**15


def _planned_test(design: Design, arguments: Mapping[str, Any], **changes: Any) -> PlannedTest:
    """Unless the method is given, it is exact where the design allows it."""
    if arguments["method"] is None:
        simulated = arguments["simulations"] or not has_exact(process_of(design))
        changes["method"] = "monte_carlo" if simulated else "exact"
    protocol = protocol_from({**arguments, **changes}, "design")
    if protocol.multiplicity:
        warn("This is each outcome's own power. The protocol's multiplicity lowers it.")
    return PlannedTest.of(design, protocol)


def _ratios(rate_ratio: ArrayLike) -> Floats:
    ratios = check.vector("rate_ratio", rate_ratio)
    check.positive("rate_ratio", ratios.min())
    return ratios


@takes_protocol("design")
def power(
    design: Design,
    *,
    rate_ratio: ArrayLike,
    bias: Bias | None = None,
    protocol: Protocol | None = None,
    alpha: float = Protocol.alpha,
    boundary: BoundaryLike | ArrayLike = Protocol.boundary,
    cv: ArrayLike | None = None,
    spending: SpendingLike | None = None,
    first_test: float | None = None,
    null_ratio: NullRatio = Protocol.null_ratio,
    alternative: Alternative = Protocol.alternative,
    method: Method | None = None,
    simulations: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """How often and how soon a design signals. Bias moves both the threshold and the data.

    Parameters
    ----------
    design : Design
    rate_ratio : float or array_like
        True effects, before bias. At ``null_ratio``, power is the attained alpha.
    bias, protocol, alpha, spending, first_test, null_ratio, alternative, simulations, seed
        As for `critical_value`.
    boundary
        As for `critical_value`; or a boundary of your own, as the events to signal at each look
        (``inf`` for no test).
    cv : float or array_like, optional
        An LLR threshold of your own: one for all looks, or one for each. A boundary or
        threshold that you give is used as it is, whatever ``alpha`` and ``bias``: see
        ``attained_alpha``. A signal is an LLR strictly above ``cv``, so give all its digits.
    method : {"exact", "monte_carlo"}, optional
        Exact where the design allows it, unless ``simulations`` is given.

    Returns
    -------
    xarray.Dataset
        Over ``rate_ratio``: ``power``, ``power_cap``, ``time_to_signal`` and
        ``surveillance_length``, the last two in the design's unit of size. Also ``cv`` and
        ``attained_alpha``, and for Monte Carlo ``power_se``. A boundary that you gave has no
        ``power_cap``, nor has a flat two-sided one, and a statistic of your own may not reach it.
        Two-sided power counts signals on either side.
    """
    events = cast(ArrayLike, boundary) if is_events(boundary) else None
    test = _planned_test(design, locals(), boundary=boundary if events is None else "flat")
    design, process, engine, options = test.design, test.process, test.engine, test.options
    size, ratios = test.planned_size(), _ratios(rate_ratio)
    stated = given_solution(design, process, options, events, cv)
    effects, futile = np.log(ratios / process.null_ratio), []

    def solve(mixture: Mixture) -> Solution:
        if stated is None:
            return test.boundary.solve(engine, process, mixture, size)
        return replace(stated, attained_alpha=engine.stopping(process, mixture, stated.boundary)[0])

    def cap(mixture: Mixture, effect: float) -> float:
        if stated:
            return math.nan
        return limiting_power(mixture, alpha, effect, options.is_flat, test.hypothesis.sides)

    def compute(fit: BiasFit, index: int) -> xr.Dataset:
        mixture = process.null_under(fit.mixture(index))
        found = solve(mixture)
        futile.append(not found.can_signal)
        chance, saved = np.transpose(
            [
                engine.stopping(process, mixture.shifted(effect), found.boundary)
                for effect in effects
            ]
        )
        saved *= design.total / process.sizes[-1]
        curves = {
            "power": chance,
            "power_cap": [cap(mixture, effect) for effect in effects],
            "time_to_signal": design.total - saved / np.where(chance > 0, chance, np.nan),
            "surveillance_length": design.total - saved,
        }
        if engine.simulations:
            curves["power_se"] = [engine.standard_error(x) for x in chance]
        out = xr.Dataset({k: ("rate_ratio", v) for k, v in curves.items()}, {"rate_ratio": ratios})
        return out.assign(test.as_dataset(found, {}))

    settings = {"alpha": alpha, **test.attributes()}
    if stated:
        settings |= {"alpha": None, "boundary": "given"}
    result = per_look(design, bias, compute, _LONG_NAMES, **settings)
    warn_if_futile(futile, None if stated else alpha)
    return result


@takes_protocol("design")
def sample_size(
    design: Design,
    *,
    rate_ratio: ArrayLike,
    power: float = 0.9,
    bias: Bias | None = None,
    protocol: Protocol | None = None,
    alpha: float = Protocol.alpha,
    boundary: BoundaryLike = Protocol.boundary,
    spending: SpendingLike | None = None,
    first_test: float | None = None,
    null_ratio: NullRatio = Protocol.null_ratio,
    alternative: Alternative = Protocol.alternative,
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
        True effects to detect, each beyond ``null_ratio`` on a side that is tested.
    power : float
        The target.
    bias, protocol
        As for `critical_value`.
    alpha, boundary, spending, first_test, null_ratio, alternative, method, simulations, seed
        As for `power`, but the boundary must be solved for. Each size that is tried is its own
        ``planned_size``.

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
    test = _planned_test(design, locals())
    design, process, engine, options = test.design, test.process, test.engine, test.options
    hypothesis, ratios = test.hypothesis, _ratios(rate_ratio)
    if (null := ratios[hypothesis.is_null(ratios)]).size:
        raise InputError(
            f"rate_ratio must be {hypothesis.direction} {process.null_ratio:g}, not {null[0]:g}."
        )
    target = check.number("power", check.probability("power", power), minimum=alpha)
    smooth = (
        process.continuous or isinstance(process, NormalProcess) or engine.simulations is not None
    )
    if options.by_accrual is not None and options.by_accrual.planned_size is not None:
        raise InputError("sample_size searches for the planned size: leave planned_size out.")

    def size_for(mixture: Mixture, effect: float) -> xr.Dataset:
        shifted = mixture.shifted(effect)
        cap = limiting_power(mixture, alpha, effect, options.is_flat, hypothesis.sides)

        def operate(candidate: Design) -> tuple[float, Floats | float]:
            scaled = options.process_of(candidate, hypothesis)
            found = test.boundary.solve(engine, scaled, mixture, scaled.sizes[-1])
            return engine.stopping(scaled, shifted, found.boundary)[0], found.cv

        def power_of(candidate: Design) -> float:
            ends_too_soon = process.continuous and candidate.total < (options.first_test or 0)
            return 0.0 if ends_too_soon else operate(candidate)[0]

        # Where bias hides the effect, chance alone gives a small study more power than a vast one.
        hidden = options.is_flat and mixture.scaled(hypothesis.sides[0]).survival(0.0) < alpha
        limit = MAX_SEARCHED_SIZE if cap > target else 1024 if hidden else 1
        limit = _SEARCHED_WITHOUT_CAP if math.isnan(cap) else limit
        best = smallest_design(design, power_of, target, smooth, limit)
        no_cv = math.nan if options.is_flat else design.sizes * np.nan
        reached, cv = operate(best) if best else (math.nan, no_cv)
        return xr.Dataset(
            {
                "sample_size": best.total if best else math.inf if cap <= target else math.nan,
                "power": reached,
                "cv": over_planned_looks(design, cv),
                "power_cap": cap,
                "reachable": cap > target or best is not None,
                "look_size": ("planned_look", best.sizes if best else design.sizes * np.nan),
            },
            {"planned_look": np.arange(1, design.sizes.size + 1)},
        )

    def compute(fit: BiasFit, index: int) -> xr.Dataset:
        mixture = process.null_under(fit.mixture(index))
        sizes = [size_for(mixture, effect) for effect in np.log(ratios / process.null_ratio)]
        return xr.concat(sizes, "rate_ratio", data_vars="all").assign_coords(rate_ratio=ratios)

    settings = {"alpha": alpha, "target_power": target, **test.attributes()}
    result = per_look(design, bias, compute, _LONG_NAMES, **settings)
    _warn_if_out_of_reach(result, target, options.is_flat and alternative == "two_sided")
    sizes = result["sample_size"].values
    warn_if_wald_shortened(options.by_accrual, sizes[np.isfinite(sizes)].max(initial=0))
    return result


def _warn_if_out_of_reach(result: xr.Dataset, target: float, no_cap: bool) -> None:
    table = result[["sample_size", "power_cap", "reachable"]].to_dataframe().reset_index()
    capped = table[np.isinf(table["sample_size"])].groupby("rate_ratio")["power_cap"].min()
    if len(capped):
        caps = ", ".join(f"{cap:.1%} at rate ratio {ratio:g}" for ratio, cap in capped.items())
        warn(f"No sample size reaches {target:.0%} power: bias caps it at {caps}.")
    if ((table["reachable"] | no_cap) & table["sample_size"].isna()).any():
        warn(f"{target:.0%} power needs a larger size than is searched, so some sizes are missing.")
