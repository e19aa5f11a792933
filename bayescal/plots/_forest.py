"""Effects before and after calibration."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support import Floats, InputError
from . import _style as style
from ._axes import legend, look_title, outcome_names, percent, ratio_axis, row_axes
from ._inputs import at_look, checked, outcome_index, setting

_ENDS = ("", "_lower", "_upper")
_WIDEST = math.log(1000)
_AT_STOPS = "At the first signal or the latest look, allowing for stopping"


def forest(
    result: xr.Dataset,
    *,
    look: object = None,
    outcomes: Iterable[object] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each outcome's estimate and interval, uncalibrated and calibrated.

    An arrowhead marks an interval that goes on beyond the axis, as below a count of zero. Only
    the intervals of `surveil` allow for repeated looks.

    Parameters
    ----------
    result : xarray.Dataset
        From `calibrate` or `calibrated_effects`; or from `surveil` with ``sequential_interval``,
        to show each outcome where it stopped.
    look : optional
        The last look with data unless given.
    outcomes : iterable, optional
        The outcomes to show, from the top. By default all, with negative controls last.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    stopped = isinstance(result, xr.Dataset) and "estimate_sequential" in result
    if stopped:
        result = _at_stops(result, look)
    posterior = isinstance(result, xr.Dataset) and "effect" in result
    names = ("estimate", "effect" if posterior else "estimate_calibrated")
    needed = [name + end for name in names for end in _ENDS] + ["status", "negative_control"]
    result = checked(result, "calibrate or calibrated_effects", needed, ("outcome", "look"))
    level, shown = percent(setting(result, "level")), at_look(result, look, "estimate")
    labels, rows = outcome_names(shown), _rows(shown, outcomes)
    shown = shown.isel(outcome=rows)
    values = np.array([[shown[name + end].values for end in _ENDS] for name in names])
    # Widen the view for any estimate, but not for the far end of a hopeless interval.
    points, ends = values[:, 0], values[:, 1:]
    seen = np.r_[-0.2, 0.2, points[np.abs(points) < 3 * _WIDEST], ends[np.abs(ends) < _WIDEST]]
    view = seen.min() - 0.06 * np.ptp(seen), seen.max() + 0.06 * np.ptp(seen)

    ax = row_axes(ax, [labels[i] for i in rows], 7.5, row=0.26)
    ratio_axis(ax, "x")
    ax.set(xlim=np.exp(view), xlabel="Ratio", title=_AT_STOPS if stopped else look_title(shown))
    ax.axvline(1, **style.REFERENCE)
    y = np.arange(len(rows), dtype=float)
    for stripe in y[1::2]:
        ax.axhspan(stripe - 0.5, stripe + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
    raw = {"marker": "o", "color": style.ORANGE, "markerfacecolor": "white"}
    _draw(ax, y - 0.18, values[0], view, f"uncalibrated, {level} interval", raw)
    label = f"calibrated, {level} {'credible ' if posterior else ''}interval"
    _draw(ax, y + 0.18, values[1], view, label, {"marker": "s", "color": style.BLUE})
    for row in np.flatnonzero(np.isnan(values[1, 0])):
        place: style.Style = {"transform": ax.get_yaxis_transform(), "va": "center", "ha": "right"}
        ax.text(0.99, row + 0.2, shown["status"].values[row], size=7, style="italic", **place)
    legend(ax)
    return ax


def _at_stops(result: xr.Dataset, look: object) -> xr.Dataset:
    """Sequential estimates, laid out as those of a single look."""
    if look is not None:
        raise InputError("Each sequential estimate is from the outcome's own last look: drop look.")
    result = checked(result, "surveil", ["status"], ("outcome",))
    names = {
        f"estimate_sequential{kind}{end}": f"estimate{kind}{end}"
        for kind in ("", "_calibrated")
        for end in _ENDS
    }
    out = result[[*names, *({"negative_control", "blinded"} & set(result))]].rename(names)
    limits = out["estimate_calibrated_lower"].notnull()
    reason = xr.where(out["estimate_lower"].notnull(), "could not be calibrated", "not tested")
    out["status"] = xr.where(limits, "censored", reason)
    return (
        out.drop_vars("look", errors="ignore")
        .expand_dims(look=[1])
        .assign_attrs(level=setting(result, "sequential_interval"))
    )


def _rows(shown: xr.Dataset, outcomes: Iterable[object] | None) -> list[int]:
    if outcomes is None:
        return np.argsort(shown["negative_control"].values, kind="stable").tolist()
    single = isinstance(outcomes, str) or not np.iterable(outcomes)
    rows = [outcome_index(shown, name) for name in ([outcomes] if single else outcomes)]
    if not rows:
        raise InputError("outcomes is empty; leave it out to show all.")
    return rows


def _draw(
    ax: Axes, y: Floats, values: Floats, view: tuple[float, float], label: str, look: style.Style
) -> None:
    point, lower, upper = np.exp(np.clip(values, *view))
    ax.hlines(y, lower, upper, color=look["color"], linewidth=1.4)
    inside = (values[0] >= view[0]) & (values[0] <= view[1])
    ax.plot(point[inside], y[inside], linestyle="none", markersize=4.5, label=label, **look)
    for beyond, x, head in ((values[1] < view[0], lower, "<"), (values[2] > view[1], upper, ">")):
        if beyond.any():
            ax.plot(x[beyond], y[beyond], head, color=look["color"], markersize=5, clip_on=False)
