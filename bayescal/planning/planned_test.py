"""`PlannedTest`: one design under one protocol, and its boundary as labelled variables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Self

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, labelled, look_list, thread_map, warn
from ..bias import Bias, BiasFit, fit_of, for_each_outcome
from ..likelihoods import Mixture
from ..maxsprt import (
    DOWN,
    Boundary,
    BoundaryOptions,
    Design,
    Engine,
    Hypothesis,
    Process,
    Solution,
    StatisticProcess,
    boundary_attributes,
    first_signals_on,
    under_options,
    warn_if_wald_shortened,
)
from ..surveillance import (
    Protocol,
    boundary_options_of,
    engine_of,
    hypothesis_of,
    saved_options,
    stated_options,
)

LONG_NAMES = {
    "cv": "critical value: a signal is an LLR strictly above it",
    "attained_alpha": "chance of a false signal at this critical value",
    "events_to_signal": "fewest cumulative events that signal; infinite if none can",
    "events_to_signal_decrease": "most cumulative events that signal a decrease; -inf if none can",
    "estimate_to_signal": "lowest estimate (log ratio) that signals",
    "estimate_to_signal_decrease": "highest estimate (log ratio) that signals a decrease",
    "attained_alpha_decrease": "the part of attained_alpha that signals a decrease, exactly",
    "cut": "the boundary's own statistic signals strictly beyond this",
}
_UNBIASED = Bias.normal(0, 0)


@dataclass(frozen=True, eq=False)
class PlannedTest:
    design: Design
    protocol: Protocol
    process: Process
    engine: Engine
    boundary: Boundary

    @classmethod
    def of(cls, design: Design, protocol: Protocol) -> Self:
        design = under_options(design, protocol.design, stated_options(protocol).get("min_events"))
        options = boundary_options_of(protocol)
        process = options.process_of(design, hypothesis_of(protocol))
        return cls(design, protocol, process, engine_of(protocol), options.at(protocol.alpha))

    @property
    def options(self) -> BoundaryOptions:
        return boundary_options_of(self.protocol)

    @property
    def hypothesis(self) -> Hypothesis:
        return hypothesis_of(self.protocol)

    def planned_size(self) -> float:
        """Where all of alpha is spent, in the process's units of size: a margin may change them.

        A design that ends before its first test is refused.
        """
        first_test, spending, total = (
            self.options.first_test or 0,
            self.options.by_accrual,
            self.design.total,
        )
        if self.process.continuous and first_test > total:
            raise InputError(
                f"first_test is at {first_test:g} expected events, but the design ends at "
                f"{total:g}, so nothing would ever be tested."
            )
        stated = None if spending is None else spending.planned_size
        if isinstance(stated, Mapping):
            raise InputError("A design has no outcomes, so planned_size must be one number.")
        size = self.process.sizes.item(-1) * (1 if stated is None else stated / total)
        warn_if_wald_shortened(spending, size)
        return size

    def attributes(self) -> dict[str, object]:
        """Those of the options that bear on one design, but for alpha."""
        of_hypothesis = saved_options(self.protocol, "null_ratio", "alternative")
        return self.engine.attributes() | boundary_attributes(self.options) | of_hypothesis

    def boundary_values(self, found: Solution, mixture: Mixture) -> dict[str, Floats | float]:
        """The continuation region, in events or as estimates, and any cut of another statistic."""
        values: dict[str, Floats | float] = {}
        if isinstance(process := self.process, StatisticProcess) and found.region is not None:
            name, shown = process.shown(found.region)
            values[name] = shown.high
            if DOWN in process.sides:
                values[f"{name}_decrease"] = shown.low
            if len(process.sides) > 1:
                decreases = first_signals_on(DOWN, process, found.region, mixture)
                values["attained_alpha_decrease"] = decreases.sum()
        return values if found.cut is None else values | {"cut": found.cut}

    def as_dataset(self, found: Solution, extra: Mapping[str, Floats | float]) -> xr.Dataset:
        arrays = {}
        for name, value in {
            "cv": found.cv,
            "attained_alpha": found.attained_alpha,
            **extra,
        }.items():
            never = -np.inf if name.endswith("_decrease") else np.inf
            arrays[name] = over_planned_looks(self.design, value, never)[1]
        shapes = tuple((name, array.shape) for name, array in arrays.items())
        return _template(shapes).copy(data=arrays)


def over_planned_looks(
    design: Design, values: Floats | float, never: float = np.inf
) -> tuple[tuple[str, ...], Floats]:
    """Dimensions and values of a boundary: infinite at the first looks if they have no size yet."""
    if not isinstance(values, np.ndarray):
        return (), np.array(values)
    return ("planned_look",), np.concatenate(
        (np.full(design.sizes.size - values.size, never), values)
    )


@lru_cache(16)
def _template(shapes: tuple[tuple[str, tuple[int, ...]], ...]) -> xr.Dataset:
    """Kept, since building a Dataset takes as long as an exact threshold."""
    out = xr.Dataset(
        {name: (("planned_look",) * len(shape), np.empty(shape)) for name, shape in shapes}
    )
    return out.assign_coords({dim: np.arange(1, size + 1) for dim, size in out.sizes.items()})


def warn_if_futile(futile: list[bool], alpha: float | None) -> None:
    if any(futile):
        at = "" if alpha is None else f" at alpha = {alpha:g}"
        warn(
            f"This design can never signal{at}: no possible data exceed its threshold. It needs "
            "more cases, or another boundary."
        )


def per_look(
    design: Design,
    bias: Bias | None,
    compute: Callable[[BiasFit, int], xr.Dataset],
    long_names: Mapping[str, str],
    **settings: object,
) -> xr.Dataset:
    """Join ``compute(fit, look index)`` over looks, and over outcomes if the bias differs by them.

    Unfitted ones are missing.
    """
    given = fit_of(_UNBIASED if bias is None else bias)
    outcomes, looks = given.outcomes, given.looks
    fits = [given] if outcomes is None else for_each_outcome(given, np.arange(outcomes.size))
    fitted = np.array([[draws is not None for draws in fit.weighted_draws] for fit in fits])
    if not fitted.any():
        raise InputError("This bias was not fitted at any of its looks, so it cannot calibrate.")
    parts = iter(thread_map(lambda at: compute(fits[at[0]], at[1]), np.argwhere(fitted).tolist()))
    each = [_joined([*islice(parts, row.sum())], "look", looks, row) for row in fitted if row.any()]
    out = _joined(each, "outcome", outcomes, fitted.sum(1) > 0)
    if looks is not None and (missing := ~fitted.any(0)).any():
        warn(f"No result at {look_list(looks[missing])}: the bias was not fitted there.")
    if outcomes is not None and (lacking := ~fitted & fitted.any(0)).any():
        warn(
            f"{lacking.any(1).sum()} outcomes, such as {outcomes[lacking.any(1)][0]}, have no "
            "result where they have no bias of their own, for want of a trait or of controls."
        )
    described = {} if bias is None else given.settings
    return labelled(out, long_names, design=repr(design), **described, **settings)


def _joined(
    parts: list[xr.Dataset], dim: str, labels: np.ndarray | None, present: Bools
) -> xr.Dataset:
    if labels is None:
        return parts[0]
    out = xr.concat(parts, dim, data_vars="all").assign_coords({dim: labels[present]})
    flags = {name: False for name, variable in out.items() if variable.dtype == bool}
    return out.reindex({dim: labels}, fill_value=flags)
