"""New data against a result's plan and history. Both come on the same axes."""

import numpy as np
import pandas as pd
import xarray as xr

from .._support import Bools, Floats, InputError, any_from_here, look_label, look_list, warn
from ..data import (
    ACCEPT_FALLS,
    BOUNDS,
    CARRIED,
    CELL,
    CENSORED,
    ESTIMATE,
    IF_REMOVED,
    LISTED_FROM,
    PROFILE,
    STRATA,
    Cells,
    design_of,
)
from ..likelihoods import LookShares
from ..maxsprt import ALPHA_SPENDING, Hypothesis
from .evidence import STAND_IN, count_limits
from .plans import kept_columns, size_column


def check_flags(result: xr.Dataset, data: xr.Dataset) -> None:
    before, now = xr.align(result["negative_control"], data["negative_control"], join="inner")
    if (switched := before["outcome"].values[before.values != now.values]).size:
        raise InputError(
            f"Outcome {switched[0]}, column negative_control: it differs from the result's. "
            "To stop using a control, read the new data with exclude=."
        )


def with_same_columns(
    old: xr.Dataset, new: xr.Dataset, restated: Bools
) -> tuple[xr.Dataset, xr.Dataset]:
    """Fill in what only one of the two has. The new data speak for the ``restated`` outcomes."""
    new = new.assign(negative_control=old["negative_control"] | new["negative_control"])
    if "blinded" in old:
        now = new.get("blinded", old["blinded"]).values
        new["blinded"] = old["blinded"].copy(data=np.where(restated, now, old["blinded"]))
    for name in BOUNDS:
        if name in old or name in new:
            blank = xr.full_like(old[name] if name in old else new[name], np.nan)
            old, new = (each if name in each else each.assign({name: blank}) for each in (old, new))
    if (STRATA[0] in old) != (STRATA[0] in new):
        raise InputError(
            "The result and the new data must both have strata, or neither: read with the same "
            "strata=."
        )
    if STRATA[0] in old:
        width = max(each.sizes["stratum"] for each in (old, new))
        old, new = (each.pad(stratum=(0, width - each.sizes["stratum"])) for each in (old, new))
    return old, new


def check_historical(result: xr.Dataset, data: xr.Dataset) -> None:
    if design_of(result) != "conditional":
        return
    pair = xr.align(
        result["historical_events"], data["historical_events"], join="inner", exclude="look"
    )
    was, now = (np.fmax.reduce(each.values, axis=1) for each in pair)
    if (changed := np.flatnonzero(np.abs(now - was) > 1e-9 * was)).size:
        i = changed[0]
        raise InputError(
            f"Outcome {pair[0]['outcome'].values[i]}, column historical_events: {now[i]:g} is not "
            f"the result's {was[i]:g}, which the earlier boundaries rest on."
        )


def newly_counted(old: xr.Dataset, new: xr.Dataset) -> Bools:
    """A look without any case has nothing to test, but it has taken place."""
    if "observed" not in old or "observed" not in new:
        return np.zeros(old["llr"].shape, dtype=bool)
    return (new["observed"].notnull() & old["observed"].isnull()).values


def check_plan(
    old: xr.Dataset, new: xr.Dataset, fresh: Bools, known: Bools, planned_looks: int
) -> None:
    looks, column = old["look"].values, size_column(old)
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
    if old.attrs["boundary"] == ALPHA_SPENDING:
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


def find_revisions(old: xr.Dataset, new: xr.Dataset, cells: Cells, past: Bools) -> np.ndarray:
    """For each past cell that the new data restate differently, what changed."""
    text = np.full(cells.position.shape, "", dtype=object)
    columns_kept = kept_columns(new).items()
    pairs = {c: (old[kept].values, new[c].values) for c, kept in columns_kept if kept in old}
    # Counts were compared above, and their LLR rests on looks that the new data may not hold.
    given = np.isin(cells.families, ["normal", "profile"])
    own_llr = given & np.isin(old["decided_by"].values, [STAND_IN, ""])
    own_llr &= Hypothesis.from_attributes(old.attrs) == Hypothesis()
    fallback = {
        "estimate": np.where(given, cells.spread(cells.likelihoods.mode), np.nan),
        "llr": np.where(own_llr, cells.spread(cells.likelihoods.llr), np.nan),
    }
    for columns in (pairs, {n: (old[n].values, v) for n, v in fallback.items()}):
        unexplained = text == ""
        for name, (was, now) in columns.items():
            differs = (
                past & unexplained & ~np.isnan(now) & ~np.isclose(now, was, rtol=1e-9, atol=1e-12)
            )
            for i, j in np.argwhere(differs):
                _note(text, i, j, name, was[i, j], now[i, j])
    return text


def _note(text: np.ndarray, i: int, j: int, name: str, was: float, now: float) -> None:
    before = "missing" if np.isnan(was) else f"{was:.10g}"
    text[i, j] += f"{'; ' if text[i, j] else ''}{name} was {before}, now {now:.10g}"


def merge_looks(old: xr.Dataset, plan: xr.Dataset, new: xr.Dataset, past: Bools) -> xr.Dataset:
    """The new looks' data, with today's plan at every look. ``plan`` is the last one."""
    merged, column = new.copy(), size_column(new)
    if column == "information":
        # It may dip, so nothing is checked. A planned look that was passed over leaves the plan.
        given = new[column].fillna(plan[column].where(~xr.DataArray(past, dims="look")))
        estimated = Cells.of(new).usable & ~past
        missed = any_from_here(estimated) & ~estimated
        merged[column] = plan[column].where(old["cv"].notnull(), given.where(~missed))
    elif column is not None:
        restated = np.isfinite(count_limits(new)[0])
        for name in {"observed", *BOUNDS} & set(new):
            merged[name] = new[name].where(restated, old[name])
        merged.update({name: new[name].fillna(plan[name]) for name in plan})
        # Sizes that nothing has confirmed give way to those that have been seen.
        assumed = (new[column].isnull() & old["llr"].isnull() & old["observed"].isnull()).values
        if not new.attrs.get(ACCEPT_FALLS):
            _check_growth(merged, new, past, assumed, column)
        # A boundary belongs to the size it was set for. On a larger, restated one it would seem
        # to have been crossed already, and a first signal now would seem to cost nothing.
        decided = old["cv"].notnull()
        merged.update({name: plan[name].where(decided, merged[name]) for name in plan})
        for name in {"historical_events", *STRATA} & set(old):
            merged[name] = old[name].where(decided | new[column].isnull(), new[name])
        sizes = _accrued(
            merged[column].values, assumed, merged["observed"].values, _stand(merged, old, past)
        )
        merged[column] = CELL, sizes
        if column == "total":
            merged["p"] = CELL, _projected_shares(plan, sizes, merged["p"].values, assumed)
    merged.update(_carried(old, new))
    for name in ("observed", *BOUNDS, *CENSORED, *ESTIMATE, *PROFILE):
        if name in merged:
            merged[name] = merged[name].where(xr.DataArray(~past, dims="look"))
    return merged


def _carried(old: xr.Dataset, new: xr.Dataset) -> dict[str, xr.DataArray]:
    """Projected doses last as long as the planned size that they came with."""
    column = size_column(new)
    unstated = True if column is None else new[column].isnull()
    kept = {name: old[name].where(unstated) for name in CARRIED if name in old}
    return {name: new[name].fillna(was) if name in new else was for name, was in kept.items()}


def _stand(merged: xr.Dataset, old: xr.Dataset, past: Bools) -> Bools:
    """The looks that keep their own size even if a later one is smaller."""
    counted = np.isfinite(np.where(past, count_limits(old)[0], count_limits(merged)[0]))
    if "total" in merged and STRATA[0] not in merged:
        # Whose share a removed case had is unknown, so the past gives way, and shares are pooled.
        counted &= ~(
            past & LookShares.of(merged["total"].values, merged["p"].values).varies[:, -1:]
        )
    return counted & bool(merged.attrs.get(ACCEPT_FALLS))


def _check_growth(
    merged: xr.Dataset, new: xr.Dataset, past: Bools, assumed: Bools, column: str
) -> None:
    most = np.fmax(*count_limits(new))
    pairs = {
        "observed": (count_limits(merged)[0], most),
        column: (merged[column].values, new[column].values),
    }
    for name, (before, now) in pairs.items():
        last = pd.DataFrame(np.where(past & ~assumed, before, np.nan)).ffill(axis=1).values[:, -1:]
        if (fell := np.argwhere(~past & (now < last))).size:
            i, j = fell[0]
            raise InputError(
                f"Outcome {new['outcome'].values[i]}, look "
                f"{look_label(new['look'].values[j])}, column {name}: "
                f"{now[i, j]:g} is below the earlier {last[i, 0]:g}. "
                "Counts are cumulative; if history was revised, include the revised rows. "
                + IF_REMOVED
            )


def _accrued(sizes: Floats, assumed: Bools, observed: Floats, stand: Bools) -> Floats:
    """A missed look leaves the plan, and sizes that later ones contradict give way to them."""
    counted_later = any_from_here(np.isfinite(observed))
    sizes = np.where(assumed & counted_later, np.nan, sizes)
    next_given = np.fmin.accumulate(np.where(assumed, np.nan, sizes)[:, ::-1], axis=1)[:, ::-1]
    sizes = np.where((sizes > next_given) & ~stand, next_given, sizes)
    floor = np.full(len(sizes), np.nan)
    for size, stands in zip(sizes.T, stand.T, strict=True):
        np.copyto(size, floor, where=(size < floor) & ~stands)
        np.copyto(floor, size, where=~np.isnan(size))
    return sizes


def _projected_shares(plan: xr.Dataset, totals: Floats, p: Floats, assumed: Bools) -> Floats:
    """A cumulative share rests on the looks before it, so planned ones follow the real data.

    A planned look keeps the share of its own cases. If it only held the last share, it still does.
    """
    was_total, was_p = plan["total"].values, plan["p"].values
    was, p = LookShares.of(was_total, was_p), np.where(np.isnan(totals), np.nan, p)
    moved = (totals > 0) & ((totals != was_total) | (p != was_p))
    follows = assumed & (totals > 0) & np.logical_or.accumulate(moved, axis=1) & was.fixed
    for i, j in np.argwhere(follows).tolist():
        if (earlier := np.flatnonzero(totals[i, :j] > 0)).size:
            last = earlier[-1]
            p[i, j] = p[i, last]
            if was.own[i, j] != was.pooled[i, j]:
                p[i, j] += (was.own[i, j] - p[i, last]) * (1 - totals[i, last] / totals[i, j])
    return p


def note_final_sizes(revisions: np.ndarray, plan: xr.Dataset, merged: xr.Dataset) -> None:
    """List a change in where the plan ends, which moves a boundary that is solved for it."""
    if (column := size_column(merged)) is not None:
        sizes = merged[column].values
        was, now = np.fmax.reduce(plan[column].values, axis=1), np.fmax.reduce(sizes, axis=1)
        for i in np.flatnonzero(np.abs(now - was) > 1e-9 * was).tolist():
            _note(
                revisions,
                i,
                np.flatnonzero(np.isfinite(sizes[i]))[-1],
                "final size",
                was[i],
                now[i],
            )


def warn_if_shares_forgotten(merged: xr.Dataset, past: Bools, kept: Bools) -> None:
    """A result holds no history of the controls that ``outcomes=`` left untested."""
    if size_column(merged) != "total" or STRATA[0] in merged:
        return
    totals = merged["total"].values
    no_history = merged["negative_control"].values & ~kept & np.isnan(totals[:, past]).all(1)
    if no_history.any() and LookShares.of(totals, merged["p"].values).varies[kept].any():
        warn(
            "Shares change between looks, and neither the result nor the new data have the "
            f"earlier looks of {no_history.sum()} controls, so the fit pools their shares. Give "
            "the whole table."
        )


def warn_if_strata_forgotten(data: xr.Dataset, past_looks: np.ndarray) -> None:
    """A result keeps no names of strata, so cannot tell whether a later table lists them all."""
    past = {look_label(look) for look in past_looks}
    if past and LISTED_FROM in data.attrs and data.attrs[LISTED_FROM] not in past:
        warn(
            f"The new table of strata starts at look {data.attrs[LISTED_FROM]}, and is taken to "
            "hold every case so far. If it lists only the new strata or risk sets, the earlier "
            "ones' cases are lost and a signal may be missed: give the whole table."
        )
