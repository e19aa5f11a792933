"""New data against the state so far: one table to decide, and then one result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._support import Bools, InputError, any_from_here, look_label, look_list, warn
from ...calibration import NOT_TESTED
from ...data import (
    BOUNDS,
    CARRIED_COLUMNS,
    CELL,
    CENSORED_COLUMNS,
    ESTIMATE_COLUMNS,
    PROFILE_COLUMNS,
    Cells,
    excluded_by_user,
)
from .. import migrations
from ..analysis import check_first_test, warn_if_first_test_is_a_label
from ..designs.base import KEPT_COLUMNS
from ..designs.choice import design_for
from ..protocol import Protocol, boundary_options_of
from ..results import PLANNED
from ..state import State
from ..testing.uncertainty import DRAW_NAMES
from .exclusions import still_excluded, with_exclusions
from .overspending import Overspending
from .plan_history import superseded, with_history
from .revisions import add_revisions, find_revisions, note_final_sizes, with_falls


@dataclass(frozen=True, eq=False)
class Merged:
    """The first looks of a programme, which have nothing to be merged with."""

    data: xr.Dataset
    """The new looks' data, with today's plan at every look."""
    tested: Bools
    """Over outcome: those to test. The others only inform the bias."""
    earlier: State
    """The state so far, on the axes of the tested outcomes."""
    overspending: Overspending | None

    def warn_before_fit(self) -> None:
        """Of anything that a fit of the bias will lack."""

    def joined(self, decided: xr.Dataset, protocol: Protocol) -> xr.Dataset:
        """The newly decided looks, together with the earlier ones."""
        return with_falls(decided, protocol, self.earlier.past, decided)


@dataclass(frozen=True, eq=False)
class _MergedWithPast(Merged):
    before: State
    """The state as it was given."""
    restated: xr.Dataset
    """The new data as they were given, on the axes of the tested outcomes."""
    revisions: np.ndarray
    history: xr.Dataset
    """From `superseded`."""
    newest: int
    """The last look that the new data have."""

    def warn_before_fit(self) -> None:
        self.earlier.design.warn_if_fit_lacks_history(self.data, self.earlier.past, self.tested)

    def joined(self, decided: xr.Dataset, protocol: Protocol) -> xr.Dataset:
        old, past = self.earlier.table, self.earlier.past
        today = self.data.isel(outcome=self.tested)
        out = with_history(_with_past(decided, old, past), self.history, today, self.newest)
        add_revisions(out, old, self.revisions)
        out = with_falls(out, protocol, past, self.restated)
        if self.overspending is not None:
            self.overspending.warn(out["outcome"].values, protocol.alpha)
        return with_exclusions(out, self.before.table)


def merge(protocol: Protocol, state: State, data: xr.Dataset) -> Merged:
    """Refuses data that cannot continue the state."""
    if state.is_empty:
        data = design_for(data).prepared(data)
        check_first_test(protocol, data)
        warn_if_first_test_is_a_label(protocol, data)
        tested = state.tests(data["outcome"].values)
        return Merged(data, tested, State.blank(protocol, data.isel(outcome=tested)), None)

    state, data = _comparable(state, data)
    axes = {dim: union(state.table[dim].values, data[dim].values) for dim in CELL}
    known = pd.Index(axes["outcome"]).isin(state.table["outcome"].values)
    tested = state.tests(axes["outcome"])
    if state.lacks_planned_size:
        migrations.warn_of_unplanned_outcomes(axes["outcome"][tested & ~known])
    old, new = _on_same_axes(state, data, axes)
    past, cells = old.past, Cells.of(new)
    fresh = (cells.usable | _newly_counted(old.table, new)) & ~past
    _check_plan(old, new, fresh, known, state.table.sizes["look"])

    revisions, plan = find_revisions(old, new, cells, past), old.plan_at(max(old.latest, 0))
    merged = _new_looks(old, plan, new)
    whole_plan_counts = boundary_options_of(protocol).by_accrual is None
    if whole_plan_counts:
        note_final_sizes(revisions, plan, merged)
    if protocol.multiplicity:
        _warn_of_larger_family(axes["outcome"][tested & ~known & ~new["negative_control"].values])

    earlier = old.of_outcomes(tested)
    plan, today, restated = (each.isel(outcome=tested) for each in (plan, merged, new))
    history = superseded(earlier.table, plan, today, old.latest, whole=whole_plan_counts)
    overspending = None if protocol.spending else Overspending.of(history)
    newest = int(np.flatnonzero(cells.usable.any(0)).max(initial=max(old.latest, 0)))
    return _MergedWithPast(
        merged, tested, earlier, overspending, state, restated, revisions[tested], history, newest
    )


def union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The first labels, and then those of the second that are new."""
    return np.concatenate([first, second[pd.Index(first).get_indexer(pd.Index(second)) < 0]])


def _comparable(state: State, data: xr.Dataset) -> tuple[State, xr.Dataset]:
    """The two with one design, one kind of outcome names, and the same outcomes left out."""
    if state.table["outcome"].dtype.kind != data["outcome"].dtype.kind:
        state, data = replace(state, table=named_as_text(state.table)), named_as_text(data)
    if design_for(data := state.design.continued(state.table, data)).size != state.design.size:
        raise InputError("The new data must have the same count columns as those of the result.")
    before, now = xr.align(state.table["negative_control"], data["negative_control"], join="inner")
    if (switched := before["outcome"].values[before.values != now.values]).size:
        raise InputError(
            f"Outcome {switched[0]}, column negative_control: it differs from the result's. "
            "To stop using a control, read the new data with exclude=."
        )
    return state, state.design.prepared(still_excluded(state.table, data))


def named_as_text(table: xr.Dataset) -> xr.Dataset:
    return table.assign_coords(outcome=table["outcome"].values.astype(str))


def _on_same_axes(
    state: State, data: xr.Dataset, axes: dict[str, np.ndarray]
) -> tuple[State, xr.Dataset]:
    """Each gets what only the other has. The new data speak for the outcomes that they list."""
    old, new = _widened(state.table, axes), _widened(data, axes)
    restated = np.isin(axes["outcome"], data["outcome"])
    new = new.assign(negative_control=old["negative_control"] | new["negative_control"])
    if "blinded" in old:
        now = new.get("blinded", old["blinded"]).values
        new["blinded"] = old["blinded"].copy(data=np.where(restated, now, old["blinded"]))
    for name in BOUNDS:
        if name in old or name in new:
            blank = xr.full_like(old[name] if name in old else new[name], np.nan)
            old, new = (each if name in each else each.assign({name: blank}) for each in (old, new))
    if ("stratum" in old.dims) != ("stratum" in new.dims):
        raise InputError(
            "The result and the new data must both have strata, or neither: read with the same "
            "strata=."
        )
    if "stratum" in old.dims:
        width = max(each.sizes["stratum"] for each in (old, new))
        old, new = (each.pad(stratum=(0, width - each.sizes["stratum"])) for each in (old, new))
    return replace(state, table=old), new


def _widened(data: xr.Dataset, axes: dict[str, np.ndarray]) -> xr.Dataset:
    fill: dict[Any, object] = {}
    for name, variable in data.items():
        if variable.dtype.kind in "biUOT":
            text = NOT_TESTED if str(name).startswith("status") else ""
            fill[name] = {"b": False, "i": 0}.get(variable.dtype.kind, text)
    return data.reindex(axes, fill_value=fill)


def _newly_counted(old: xr.Dataset, new: xr.Dataset) -> Bools:
    """A look without any case has nothing to test, but it has taken place."""
    if "observed" not in old or "observed" not in new:
        return np.zeros(old["llr"].shape, dtype=bool)
    return (new["observed"].notnull() & old["observed"].isnull()).values


def _check_plan(
    state: State, new: xr.Dataset, fresh: Bools, known: Bools, planned_looks: int
) -> None:
    old, column = state.table, state.design.size
    looks = old["look"].values
    if looks.dtype.kind in "ifM" and (np.diff(looks) <= np.diff(looks) * 0).any():
        raise InputError(
            f"The plan has no {look_list(looks[planned_looks:])}, and a look cannot be put in "
            "between: the earlier thresholds did not allow for it."
        )
    if not fresh.any():
        raise InputError("The data hold no look after the last one in the result.")
    if column is None:
        return
    allowed = old[column].notnull().values
    # A look after the last planned size, not a gap before it, would extend the plan.
    allowed = any_from_here(allowed)
    allowed[~known | old[column].isnull().all("look").values, :planned_looks] = True
    if boundary_options_of(state.protocol).by_accrual is not None:
        reached = old[column].where(old["llr"].notnull(), 0).max("look") >= old["planned_size"]
        allowed |= ~reached.values[:, None]
    to_come = np.arange(looks.size) >= fresh.any(0).argmax()
    beyond = np.argwhere((fresh | new[column].notnull().values) & to_come & ~allowed)
    if beyond.size:
        outcome, look = old["outcome"].values[beyond[0, 0]], look_label(looks[beyond[0, 1]])
        raise InputError(
            f"Look {look} of outcome {outcome} is beyond the plan. The earlier thresholds spent "
            "alpha on the planned looks alone, so more looks would raise the type 1 error. "
            "Planned looks (rows with a size and no observed count) must be given from the start."
        )


def _new_looks(old: State, plan: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """The data of the looks after the last one, with today's plan at every look."""
    merged = old.design.merged(old.table, plan, new, old.past)
    # Projected doses last as long as the planned size that they came with.
    unstated = np.isnan(old.design.sizes(new))
    for name in (name for name in CARRIED_COLUMNS if name in old.table):
        kept = old.table[name].where(unstated)
        merged[name] = new[name].fillna(kept) if name in new else kept
    for name in ("observed", *BOUNDS, *CENSORED_COLUMNS, *ESTIMATE_COLUMNS, *PROFILE_COLUMNS):
        if name in merged:
            merged[name] = merged[name].where(xr.DataArray(~old.past, dims="look"))
    return merged


def _warn_of_larger_family(joining: np.ndarray) -> None:
    if joining.size:
        warn(
            f"{joining.size} outcomes of interest, such as {joining[0]}, join "
            "after multiplicity was allowed for among fewer. Earlier adjusted signals stand, but "
            "the error rate over all outcomes no longer holds. List them all from the start."
        )


def _with_past(out: xr.Dataset, old: xr.Dataset, past: Bools) -> xr.Dataset:
    """The new looks' decisions after the old ones, which stand as they were made."""
    before, planned = xr.DataArray(past, dims="look"), old["status_uncalibrated"] == PLANNED
    for name, variable in list(out.items()):
        if "look" in variable.dims and name in old:
            # A look that was passed over keeps no size that the plan has since lost.
            keep = before & ~planned if name in KEPT_COLUMNS.values() else before
            out[name] = variable.where(~keep, old[name])
    out.update({name: old[name] for name in DRAW_NAMES if name in old and name not in out})
    over = before | out["outcome"].astype(str).isin(
        list(excluded_by_user(out) | excluded_by_user(old))
    )
    for name in ("status", "status_uncalibrated"):
        out[name] = out[name].where(~((out[name] == PLANNED) & over), NOT_TESTED)
    return out
