"""Power curves."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support import InputError
from ..maxsprt import Hypothesis
from . import _style as style
from ._axes import axes, legend, look_title, percent_ticks, ratio_axis, wrapped
from ._inputs import at_look, checked

_CURVE = "bayescal-power"
_FURTHER = (style.GREEN, style.PURPLE, style.SKY, style.VERMILION, style.INK)
_MARKERS = "osD^vPX"


def power(
    result: xr.Dataset, *, look: object = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Power against the true rate ratio, with the cap that bias sets on it at any size.

    Call it again with the same axes to compare designs.

    Parameters
    ----------
    result : xarray.Dataset
        From `bayescal.power`.
    look : optional
        If the bias had looks, whose fit to show: the last unless given.
    label : str, optional
        The curve's name in the legend.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(result, xr.Dataset) and "power" in result and "outcome" in result.dims:
        raise InputError(
            "Each outcome has its own power here. Choose one: result.sel(outcome=...)."
        )
    by_look = look is not None or (isinstance(result, xr.Dataset) and "look" in result.dims)
    dims = ("rate_ratio", "look") if by_look else ("rate_ratio",)
    result = checked(result, "power", ("power", "power_cap", "time_to_signal"), dims)
    shown = (at_look(result, look, "power") if by_look else result).sortby("rate_ratio")
    biased = "inference" in result.attrs
    if label is None:
        label = "calibrated MaxSPRT" if biased else "MaxSPRT, no bias"
        if (kind := result.attrs.get("boundary", "flat")) != "flat":
            label += f", boundary: {kind.replace('_', ' ')}"
        if (alternative := result.attrs.get("alternative")) is not None:
            label += f", {alternative.replace('_', '-')}"
        if (margin := result.attrs.get("null_ratio")) is not None:
            label += f", against {margin:g}"
        label += f" ({look_title(shown).replace('Look', 'look', 1)})" if by_look else ""
    else:
        label = wrapped(label, 30)

    ax = axes(ax)
    taken = [line.get_color() for line in ax.lines if line.get_gid() == _CURVE]
    # Orange and blue keep their meanings; further curves take the other colours in turn.
    colour = min((style.BLUE if biased else style.ORANGE, *_FURTHER), key=taken.count)
    x, y = shown["rate_ratio"].values, shown["power"].values
    line: style.Style = {"marker": _MARKERS[len(taken) % len(_MARKERS)], "color": colour}
    line["markevery"] = max(x.size // 12, 1)
    ax.plot(x, y, markersize=4.5, label=label, gid=_CURVE, **line)
    if "power_se" in shown:
        error = 2 * shown["power_se"].values
        ax.vlines(x, y - error, y + error, color=colour)
    tested = {name: result.attrs[name] for name in vars(Hypothesis()) if name in result.attrs}
    if biased and np.any((cap := shown["power_cap"].values)[~Hypothesis(**tested).is_null(x)] < 1):
        ax.plot(x, cap, ":", markersize=4.5, mfc="white", label="its cap at any size", **line)
    ratio_axis(ax, "x")
    ax.set(ylim=(0, 1.03), xlabel="True rate ratio", ylabel="Power")
    percent_ticks(ax.yaxis)
    legend(ax)
    return ax
