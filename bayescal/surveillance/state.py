"""`State`: all that a programme carries from one look to the next.

`State.of` is the one way to read it from a result. Updates, reports and tipping points ask the
state, and never work out options, plans or earlier decisions from a result for themselves.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, Ints
from ..bias import BiasFit, Calibrators, Prior, Sampler, from_json
from ..data import CELL
from . import migrations
from .designs.base import StudyDesign, cell_values
from .designs.choice import design_for
from .protocol import Protocol, engine_of, hypothesis_of
from .results import checked_result
from .testing.evidence import Evidence
from .testing.gathering import recorded_evidence
from .testing.record import CALIBRATED, UNCALIBRATED, Record
from .updating.plan_history import plan_at

_RESUMED_FROM = [
    name + suffix
    for name in ("events_to_signal", "alpha_spent")
    for suffix in (UNCALIBRATED, CALIBRATED)
]


@dataclass(frozen=True)
class BiasRecord:
    """How the bias of the looks so far was had. A result cannot hold the fit itself."""

    inference: str
    """One of `fit_bias`'s, or "stated"."""
    prior: Prior
    zeros: str
    per_look: bool
    """False if one distribution served all looks."""
    structure: str
    """As `BiasFit.structure`."""
    seed: int | None
    sampler: Sampler
    is_one_value: bool
    """It was stated as a single (μ, σ)."""

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> "BiasRecord":
        return cls(
            attrs["inference"],
            from_json(attrs["prior"]),
            attrs.get("zeros", Protocol.zeros),
            bool(attrs["bias_per_look"]),
            attrs.get("bias_model", ""),
            int(attrs["bias_seed"]) if "bias_seed" in attrs else None,
            Sampler.from_attributes(attrs),
            attrs.get("stated_draws") == 1,
        )

    @property
    def why_not_refittable(self) -> str:
        """Why further looks need the user's own bias; or "" if it can be fitted as before."""
        if not self.per_look:
            return "This result used one bias for all looks: pass it again as bias=."
        if self.inference == "stated":
            return "This result used a stated bias: give one for the new looks as bias=."
        if self.structure:
            return (
                f"This result's bias ({self.structure}) needs what a result cannot hold. Fit the "
                "new looks with the same related, covariates or model, and pass that as bias=."
            )
        return ""

    def check_continues(self, fit: BiasFit, *, was_calibrated: bool) -> None:
        """Refuse a bias for further looks that is of another model."""
        if fit.zeros != self.zeros:
            raise InputError(f'bias must be fitted with zeros="{self.zeros}", as before.')
        if fit.own is not None and not was_calibrated:
            return  # A model that never ran left no description.
        if (fit.inference, fit.prior) != (self.inference, self.prior):
            raise InputError("bias must use the same inference and prior as the result did.")
        if fit.structure != self.structure:
            was, now = (text or "one mu and sigma" for text in (self.structure, fit.structure))
            raise InputError(f"bias must have the result's model ({was}), not another ({now}).")


@dataclass(frozen=True, eq=False)
class State:
    """One analysis, or one group of a grouped one, after the looks that have been decided."""

    protocol: Protocol
    design: StudyDesign
    table: xr.Dataset
    """Its arrays over outcome and look, in today's format. This is the result that users get."""
    only: frozenset[str] | None = None
    """The outcomes that are tested, if ``outcomes=`` chose some. Otherwise any that come are."""
    fit: BiasFit | None = None
    """The bias of the latest looks, if they were decided in this process."""

    @classmethod
    def empty(cls, protocol: Protocol, only: Iterable[str] | None = None) -> "State":
        """Before the first look."""
        table = xr.Dataset(attrs={"all_outcomes": int(only is None)})
        return cls(protocol, StudyDesign(), table, None if only is None else frozenset(only))

    @classmethod
    def blank(cls, protocol: Protocol, data: xr.Dataset) -> "State":
        """The empty state on the axes of some data, where nothing has been decided."""
        return cls(protocol, design_for(data), xr.Dataset(coords={dim: data[dim] for dim in CELL}))

    @classmethod
    def of(cls, result: xr.Dataset) -> "State":
        """From a result without groups, of any release."""
        result = checked_result(result)
        names = frozenset(result["outcome"].values.astype(str).tolist())
        only = None if result.attrs["all_outcomes"] else names
        return cls(Protocol.of(result), design_for(result), migrations.upgraded(result), only)

    def resumed(self, fit: BiasFit | None) -> "State":
        """Ready for further looks under the user's bias, or under one that is fitted as before."""
        if self.is_empty:
            return self
        if fit is not None:
            self.bias.check_continues(fit, was_calibrated=bool(self.table["mu"].notnull().any()))
        elif reason := self.bias.why_not_refittable:
            raise InputError(reason)
        table = migrations.with_alpha_spent(
            self.table, self.protocol, engine_of(self.protocol), fit
        )
        if lacking := [name for name in _RESUMED_FROM if name not in table]:
            raise InputError(
                f"This result has lost its variable {lacking[0]}, which later looks rest on."
            )
        return replace(self, table=table)

    @property
    def is_empty(self) -> bool:
        return not self.table.data_vars

    @cached_property
    def bias(self) -> BiasRecord:
        return BiasRecord.of(self.table.attrs)

    @property
    def lacks_planned_size(self) -> bool:
        return migrations.lacks_planned_size(self.table)

    @cached_property
    def latest(self) -> int:
        """The last look that has any data, or -1."""
        return int(np.flatnonzero(~np.isnan(cell_values(self.table, "llr")).all(0)).max(initial=-1))

    @property
    def past(self) -> Bools:
        """Over look: those up to the latest, whose decisions stand."""
        return np.arange(self.table.sizes["look"]) <= self.latest

    @property
    def planned_size(self) -> Floats:
        """Over outcome: the size at which it was to end; missing for one that has not begun."""
        if self.is_empty:
            return np.full(self.table.sizes["outcome"], np.nan)
        return self.table["planned_size"].values

    def tests(self, outcomes: np.ndarray) -> Bools:
        """Which of these outcomes are tested."""
        if self.only is None:
            return np.ones(outcomes.size, dtype=bool)
        return np.isin(outcomes.astype(str), list(self.only))

    def of_outcomes(self, outcomes: Bools | Ints) -> "State":
        return replace(self, table=self.table.isel(outcome=outcomes))

    def record(self, suffix: str) -> Record:
        """The `CALIBRATED` or `UNCALIBRATED` decisions so far, to go on from."""
        return Record.carried(self.table, suffix)

    def plan_at(self, look: int) -> xr.Dataset:
        """The sizes and shares of all looks, as they stood when this one was decided."""
        return plan_at(self.table, look)

    def evidence_at(self, look: int) -> Evidence:
        """What each cell was judged by, under the plan of this look."""
        hypothesis = hypothesis_of(self.protocol)
        return recorded_evidence(
            self.table, self.plan_at(look), hypothesis, self.protocol.min_events
        )

    def calibrators(self, fit: BiasFit, min_controls: int | None = None) -> Calibrators:
        """The bias that each outcome gets from this fit."""
        return Calibrators.of(fit, self.table, self.protocol.leave_one_out, min_controls)
