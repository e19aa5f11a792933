"""Counts that fell between looks: listing them, and what they mean for earlier signals."""

import numpy as np
import xarray as xr

from .._support import Bools, Floats, any_from_here, look_label, warn
from ..data import ACCEPT_FALLS, CELL, REMOVED, ROUNDING, has_fallen, previous
from .evidence import count_limits
from .plans import size_column
from .verdicts import SIGNAL

_LARGE_SHARE, _LARGE_NUMBER = 0.25, 5
_OVER = 1.02
"""Of alpha. Simulation alone takes a boundary a little past it."""


def with_falls(
    result: xr.Dataset, past: Bools | None = None, restated: xr.Dataset | None = None
) -> xr.Dataset:
    """List every fall in ``revision``, if falls are accepted, and warn of those not ``past``.

    ``restated`` are the newest data, on the same axes, which may revise the past looks' counts.
    """
    if not result.attrs.get(ACCEPT_FALLS) or "observed" not in result:
        return result
    falls = _described(result)
    new = (falls != "") & (True if past is None else ~past)
    if new.any():
        outcome, look = np.argwhere(new)[0]
        warn(
            f"Counts fell between looks, or lost cases, in {new.sum()} rows; past decisions stand, "
            f"and the variable 'revision' lists them. For {_cell(result, outcome, look)}: "
            f"{falls[outcome, look]}. Alpha then holds only approximately, and not at all if many "
            "false cases count until they are reviewed."
        )
    _warn_of_large_falls(result, new)
    _warn_if_overspent(result, past)
    _warn_of_lapsed_signals(result, restated)
    texts = np.full(falls.shape, "", dtype=object)
    if "revision" in result:
        texts[:] = result["revision"].values
    for i, j in np.argwhere(falls != "").tolist():
        if falls[i, j] not in texts[i, j]:
            texts[i, j] = "; ".join(filter(None, (falls[i, j], texts[i, j])))
    return result.assign(revision=(CELL, texts.astype(str)))


def _cell(result: xr.Dataset, outcome: int, look: int) -> str:
    label = look_label(result["look"].values[look])
    return f"outcome {result['outcome'].values[outcome]} at look {label}"


def _series(result: xr.Dataset) -> dict[str, tuple[Floats, Floats]]:
    """By name, over (outcome, look): the least that it was a look before, and the most it is."""
    least, most = count_limits(result)
    most = np.fmax(least, most)
    series = {"observed": (previous(least), most)}
    for name in ("expected", "total"):
        if name in result:
            size = np.where(np.isnan(least), np.nan, result[name].values)
            series[name] = previous(size), size
            if name == "total":
                series["unexposed cases"] = previous(np.floor(size - most)), np.ceil(size - least)
    return series


def _described(result: xr.Dataset) -> np.ndarray:
    """Over (outcome, look): what fell since the look before."""
    text = np.full(result["observed"].shape, "", dtype=object)
    for name, (before, now) in _series(result).items():
        fell = now < before * (1 - ROUNDING)
        if name == "unexposed cases":
            fell &= text == ""  # A fall in the total already says so.
        for i, j in np.argwhere(fell).tolist():
            fall = f"{name} fell from {before[i, j]:.10g} to {now[i, j]:.10g}"
            text[i, j] += f"; {fall}" if text[i, j] else fall
    if REMOVED in result:
        removed = result[REMOVED].values
        for i, j in np.argwhere(removed > 0).tolist():
            fall = f"{removed[i, j]:.10g} case{'' if removed[i, j] == 1 else 's'} removed"
            text[i, j] += f"; {fall}" if text[i, j] else fall
    return text


def _warn_of_large_falls(result: xr.Dataset, new: Bools) -> None:
    """The boundaries take a look's cases to be, in the main, those of the look before and more."""
    series = _series(result)
    large = np.zeros(new.shape, dtype=bool)
    for name in series.keys() & {"observed", size_column(result)}:
        before, now = series[name]
        large |= new & (before - now >= np.maximum(_LARGE_SHARE * before, _LARGE_NUMBER))
    if large.any():
        warn(
            f"In {large.sum()} rows, such as that of {_cell(result, *np.argwhere(large)[0])}, a "
            "quarter or more of the cases are gone. The boundaries do not allow for so much "
            "change, so alpha may not hold. If each row holds one look's new events only, pass "
            "cumulative=False."
        )


def _warn_if_overspent(result: xr.Dataset, past: Bools | None) -> None:
    """A look at a smaller size is a chance to signal that one cut for all looks did not plan."""
    column, alpha = size_column(result), result.attrs["alpha"]
    if column is None or str(result.attrs["boundary"]).endswith("spending"):
        return
    spent = np.fmax(result["alpha_spent"].values, result["alpha_spent_calibrated"].values)
    over = has_fallen(result[column].values) & (spent > _OVER * alpha)
    if (over := over & (True if past is None else ~past)).any():
        outcome, look = np.unravel_index(np.where(over, spent, 0).argmax(), over.shape)
        warn(
            f"The sizes of {over.any(1).sum()} outcomes fell, and their boundaries have passed "
            f"alpha = {alpha:g}: {spent[outcome, look]:.1%} is spent for "
            f"{_cell(result, int(outcome), int(look))}. Alpha spending allows for such falls."
        )


def _warn_of_lapsed_signals(result: xr.Dataset, restated: xr.Dataset | None) -> None:
    """Of outcomes that signalled, have lost cases since, and do not signal now."""
    before, now = _series(result)["observed"]
    fell = now < before
    if REMOVED in result:
        fell |= result[REMOVED].values > 0
    # A fall bears on the looks before it, and a lower restated count on its own look too.
    lost = np.pad(any_from_here(fell)[:, 1:], [(0, 0), (0, 1)])
    if restated is not None:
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
