"""Every outcome's status at every look."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from .._support import Bools
from . import _style as style
from ._axes import legend, look_axis, look_inches, outcome_names, row_axes
from ._inputs import checked
from ._statuses import fill, mark, squares


def signal_map(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The status of each outcome at each look.

    Hatched cells hold no calibrated decision; a triangle on one is an uncalibrated signal that
    calibration could neither confirm nor dismiss. Negative controls come last, and within each
    part the earliest signals come first. Small marks show a decrease, and a signal that stands
    after ``multiplicity``.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`.
    ax : matplotlib.axes.Axes, optional
        If it is too small to name every row, only some are named.

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed = ("status", "signal", "signal_calibrated", "borderline_calibrated", "negative_control")
    result = checked(result, "surveil", needed, ("outcome", "look"))
    waits = [
        (result[name].values.cumsum(1) == 0).sum(1) for name in ("signal", "signal_calibrated")
    ]
    control = result["negative_control"].values.reshape(-1).astype(bool)
    order, names = np.lexsort([*waits, control]), outcome_names(result)
    status = result["status"].values[order]
    calibrated = status == "signal"
    uncalibrated = result["signal"].values[order].astype(bool) & ~calibrated
    kinds = np.select(
        [calibrated, uncalibrated & (status == "no signal")],
        [style.SIGNAL, style.UNCALIBRATED_SIGNAL],
        status.astype(str),
    )

    width = 3.2 + max(2.5, min(0.35 * status.shape[1], 8), 0.14 * status.shape[1])
    ax = row_axes(ax, [names[i] for i in order], width, below=look_inches(result["look"].values))
    look_axis(ax, result["look"].values)
    fills = fill(ax, kinds)
    handles = mark(ax, calibrated, style.SIGNAL) + mark(ax, uncalibrated, style.UNCALIBRATED_SIGNAL)
    if "signal_decrease_calibrated" in result:
        down = np.where(
            calibrated, *(result[f"signal_decrease{s}"].values[order] for s in ("_calibrated", ""))
        )
        handles += _note(ax, down.astype(bool), "of a decrease", "v", style.VERMILION, -0.3)
    if "signal_adjusted_calibrated" in result:
        upheld = result["signal_adjusted_calibrated"].values[order].astype(bool)
        handles += _note(ax, upheld, "stands over all outcomes", "o", style.YELLOW, 0.3)
    if (unsure := result["borderline_calibrated"].values[order].astype(bool)).any():
        frame: style.Style = {"facecolor": "none", "edgecolor": style.VERMILION, "linewidth": 1.6}
        frame["label"] = "within Monte Carlo error"
        ax.add_collection(PolyCollection(list(squares(unsure)), zorder=3, **frame), autolim=False)
        fills.append(Patch(**frame))
    if control.any() and not control.all():
        ax.axhline((~control).sum() - 0.5, color=style.INK, linewidth=1.2)
    legend(ax, handles + fills)
    return ax


def _note(
    ax: Axes, which: Bools, label: str, marker: str, colour: str, aside: float
) -> list[Artist]:
    if not which.any():
        return []
    row, column = np.nonzero(which)
    look: style.Style = {"color": colour, "mec": style.INK, "mew": 0.5, "ms": 5, "label": label}
    return list(ax.plot(column + 1 + aside, row, marker, **look))
