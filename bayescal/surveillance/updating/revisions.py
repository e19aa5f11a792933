"""What has changed in the looks that were already decided: revised rows, and counts that fell.

Past decisions stand. The variable ``revision`` lists the changes, and warnings say what they mean.
"""

import numpy as np
import xarray as xr

from ..._support import Bools, any_from_here, look_label, warn
from ...data import (
    ACCEPT_FALLS,
    CELL,
    REMOVED_CASES,
    SIZE_TOLERANCE,
    Cells,
    has_fallen,
    previous_values,
)
from ...maxsprt import Hypothesis
from ..designs.base import Series, cell_values, count_limits
from ..designs.binomial import UNEXPOSED
from ..designs.choice import design_for
from ..protocol import Protocol, hypothesis_of
from ..results import SIGNAL
from ..state import State
from ..testing.evidence import STAND_IN

_LARGE_SHARE, _LARGE_NUMBER = 0.25, 5
_OVER = 1.02
"""Of alpha. Simulation alone takes a boundary a little past it."""


def find_revisions(old: State, new: xr.Dataset, cells: Cells, past: Bools) -> np.ndarray:
    """For each past cell that the new data restate differently, what changed."""
    table, text = old.table, np.full(cells.position.shape, "", dtype=object)
    columns_kept = old.design.kept_columns(new).items()
    pairs = {c: (table[kept].values, new[c].values) for c, kept in columns_kept if kept in table}
    # Counts were compared above, and their LLR rests on looks that the new data may not hold.
    given = np.isin(cells.families, ["normal", "profile"])
    own_llr = given & np.isin(table["decided_by"].values, [STAND_IN, ""])
    own_llr &= hypothesis_of(old.protocol) == Hypothesis()
    fallback = {
        "estimate": np.where(given, cells.spread(cells.likelihoods.mode), np.nan),
        "llr": np.where(own_llr, cells.spread(cells.likelihoods.llr), np.nan),
    }
    for columns in (pairs, {n: (table[n].values, v) for n, v in fallback.items()}):
        unexplained = text == ""
        for name, (was, now) in columns.items():
            differs = (
                past & unexplained & ~np.isnan(now) & ~np.isclose(now, was, rtol=1e-9, atol=1e-12)
            )
            for i, j in np.argwhere(differs):
                _add_note(text, i, j, _change(name, was[i, j], now[i, j]))
    return text


def note_final_sizes(revisions: np.ndarray, plan: xr.Dataset, merged: xr.Dataset) -> None:
    """List a change in where the plan ends, which moves a boundary that is solved for it."""
    design = design_for(merged)
    was, now = design.final_sizes(plan), design.final_sizes(merged)
    for i in np.flatnonzero(np.abs(now - was) > 1e-9 * was).tolist():
        last = np.flatnonzero(np.isfinite(design.sizes(merged)[i]))[-1]
        _add_note(revisions, i, last, _change("final size", was[i], now[i]))


def _change(name: str, was: float, now: float) -> str:
    before = "missing" if np.isnan(was) else f"{was:.10g}"
    return f"{name} was {before}, now {now:.10g}"


def _add_note(texts: np.ndarray, outcome: int, look: int, note: str) -> None:
    texts[outcome, look] += f"; {note}" if texts[outcome, look] else note


def add_revisions(out: xr.Dataset, old: xr.Dataset, revisions: np.ndarray) -> None:
    if changed := np.argwhere(revisions != "").tolist():
        outcome, look = changed[0]
        warn(
            f"{len(changed)} rows of history or plan were revised; past decisions stand, and the "
            f"variable 'revision' lists the changes. For outcome {out['outcome'].values[outcome]} "
            f"at look {look_label(out['look'].values[look])}: {revisions[outcome, look]}."
        )
    earlier = cell_values(old, "revision", "")
    out["revision"] = CELL, np.where(revisions != "", revisions, earlier).astype(str)


def with_falls(
    result: xr.Dataset, protocol: Protocol, past: Bools, restated: xr.Dataset
) -> xr.Dataset:
    """List every fall in ``revision``, if falls are accepted, and warn of those not ``past``.

    ``restated`` are the newest data, on the same axes, which may revise the past looks' counts.
    """
    if not result.attrs.get(ACCEPT_FALLS) or "observed" not in result:
        return result
    falls = _described(result)
    new = (falls != "") & ~past
    if new.any():
        outcome, look = np.argwhere(new)[0]
        warn(
            f"Counts fell between looks, or lost cases, in {new.sum()} rows; past decisions stand, "
            f"and the variable 'revision' lists them. For {_cell(result, outcome, look)}: "
            f"{falls[outcome, look]}. Alpha then holds only approximately, and not at all if many "
            "false cases count until they are reviewed."
        )
    _warn_of_large_falls(result, new)
    _warn_if_overspent(result, protocol, past)
    _warn_of_lapsed_signals(result, restated)
    texts = cell_values(result, "revision", "").astype(object)
    for i, j in np.argwhere(falls != "").tolist():
        if falls[i, j] not in texts[i, j]:
            texts[i, j] = "; ".join(filter(None, (falls[i, j], texts[i, j])))
    return result.assign(revision=(CELL, texts.astype(str)))


def _cell(result: xr.Dataset, outcome: int, look: int) -> str:
    label = look_label(result["look"].values[look])
    return f"outcome {result['outcome'].values[outcome]} at look {label}"


def _series(result: xr.Dataset) -> Series:
    least, most = count_limits(result)
    most = np.fmax(least, most)
    return {
        "observed": (previous_values(least), most),
        **design_for(result).counts.series(result, least, most),
    }


def _described(result: xr.Dataset) -> np.ndarray:
    """Over (outcome, look): what fell since the look before."""
    text = np.full(result["observed"].shape, "", dtype=object)
    for name, (before, now) in _series(result).items():
        fell = now < before * (1 - SIZE_TOLERANCE)
        if name == UNEXPOSED:
            fell &= text == ""  # A fall in the total already says so.
        for i, j in np.argwhere(fell).tolist():
            fall = f"{name} fell from {before[i, j]:.10g} to {now[i, j]:.10g}"
            _add_note(text, i, j, fall)
    if REMOVED_CASES in result:
        removed = result[REMOVED_CASES].values
        for i, j in np.argwhere(removed > 0).tolist():
            fall = f"{removed[i, j]:.10g} case{'' if removed[i, j] == 1 else 's'} removed"
            _add_note(text, i, j, fall)
    return text


def _warn_of_large_falls(result: xr.Dataset, new: Bools) -> None:
    """The boundaries take a look's cases to be, in the main, those of the look before and more."""
    series = _series(result)
    large = np.zeros(new.shape, dtype=bool)
    for name in series.keys() & {"observed", design_for(result).size}:
        before, now = series[name]
        large |= new & (before - now >= np.maximum(_LARGE_SHARE * before, _LARGE_NUMBER))
    if large.any():
        warn(
            f"In {large.sum()} rows, such as that of {_cell(result, *np.argwhere(large)[0])}, a "
            "quarter or more of the cases are gone. The boundaries do not allow for so much "
            "change, so alpha may not hold. If each row holds one look's new events only, pass "
            "cumulative=False."
        )


def _warn_if_overspent(result: xr.Dataset, protocol: Protocol, past: Bools) -> None:
    """A look at a smaller size is a chance to signal that one cut for all looks did not plan."""
    column, alpha = design_for(result).size, protocol.alpha
    if column is None or protocol.spending is not None:
        return
    spent = np.fmax(result["alpha_spent"].values, result["alpha_spent_calibrated"].values)
    over = has_fallen(result[column].values) & (spent > _OVER * alpha)
    if (over := over & ~past).any():
        outcome, look = np.unravel_index(np.where(over, spent, 0).argmax(), over.shape)
        warn(
            f"The sizes of {over.any(1).sum()} outcomes fell, and their boundaries have passed "
            f"alpha = {alpha:g}: {spent[outcome, look]:.1%} is spent for "
            f"{_cell(result, int(outcome), int(look))}. Alpha spending allows for such falls."
        )


def _warn_of_lapsed_signals(result: xr.Dataset, restated: xr.Dataset) -> None:
    """Of outcomes that signalled, have lost cases since, and do not signal now."""
    before, now = _series(result)["observed"]
    fell = now < before
    if REMOVED_CASES in result:
        fell |= result[REMOVED_CASES].values > 0
    # A fall bears on the looks before it, and a lower restated count on its own look too.
    lost = np.pad(any_from_here(fell)[:, 1:], [(0, 0), (0, 1)])
    lost |= np.fmax(*count_limits(restated)) < count_limits(result)[0]
    counted = np.isfinite(count_limits(result)[0])
    latest = counted.shape[1] - 1 - counted[:, ::-1].argmax(1)
    for kind, name in (("calibrated", "status"), ("uncalibrated", "status_uncalibrated")):
        status = result[name].values
        standing = status[np.arange(len(status)), latest] == SIGNAL
        lapsed = (status == SIGNAL) & lost & ~standing[:, None]
        if lapsed.any():
            outcome, look = np.argwhere(lapsed)[0]
            warn(
                f"The {kind} signals of {lapsed.any(1).sum()} outcomes, such as "
                f"{_cell(result, outcome, look)}, came before review removed cases, and the "
                "revised counts no longer bear them out. They stand as decided. Cases that are "
                "counted before review raise the chance of a false signal above alpha."
            )
