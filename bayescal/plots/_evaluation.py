"""How many planted effects each rule finds, and how soon."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support import InputError, check
from . import _style as style
from ._axes import axes, legend, look_axis, percent_ticks
from ._inputs import checked, setting
from ._text import short_names

_DOTTED: style.Style = {"ls": ":", "mfc": "white"}


def evaluation(
    result: xr.Dataset, *, rate_ratio: float | None = None, ax: Axes | None = None
) -> Axes:
    """For each rule, the share of planted effects found by each look, and of false signals.

    Bars at the right are the intervals of the final shares. The legend has the counts, and the
    mean look of the effects found with its interval.

    Parameters
    ----------
    result : xarray.Dataset
        From `evaluate`. Select from ``rule`` to show fewer.
    rate_ratio : float, optional
        Which planted effect to show: the largest unless given.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed = ("first_signal", "first_false_signal", "share_found", "type_1_error")
    result = checked(result, "evaluate", needed, ("rule", "rate_ratio", "outcome"))
    ratios = result["rate_ratio"].values
    ratio = ratios.max() if rate_ratio is None else check.positive("rate_ratio", rate_ratio)
    if ratio not in ratios:
        listed = ", ".join(f"{each:g}" for each in ratios)
        raise InputError(f"No rate ratio {ratio:g} was planted; there are {listed}.")
    names, looks = short_names(result["rule"].values), round(setting(result, "looks"))

    ax = axes(ax, width=9.5, height=max(4.2, 0.55 * len(names) + 1.3))
    x = look_axis(ax, np.arange(1, looks + 1))
    bars = looks + (looks + 3) / 50 * np.arange(1.5, len(names) + 1)
    for i, name in enumerate(names):
        rule, symbol = result.sel(rate_ratio=ratio).isel(rule=i), style.nth(i)
        solid: style.Style = {"label": _label(name, rule)}
        for first, n, share, line in (
            ("first_signal", "n_planted", "share_found", solid),
            ("first_false_signal", "n_controls", "type_1_error", _DOTTED),
        ):
            by_look = (rule[first].values[:, None] <= x).sum(0) / (int(rule[n]) or np.nan)
            ax.plot(x, by_look, ms=4.5, markevery=max(looks // 12, 1), **symbol, **line)
            ax.vlines(bars[i], rule[f"{share}_lower"], rule[f"{share}_upper"], symbol["color"])
            ax.plot(bars[i], rule[share], ms=4.5, mfc=line.get("mfc"), **symbol)
    level = f"{100 * setting(result, 'level'):g}%"
    ax.plot([], [], ":", color=style.GREY, label="false signals, with no effect planted")
    ax.plot([], [], "|", color=style.GREY, ms=11, label=f"{level} interval at the last look")
    ax.set(xlim=(0.5, bars[-1] + looks / 30), ylim=(0, None), ylabel="Signalled so far")
    ax.set_title(f"A rate ratio of {ratio:g}, planted in the controls")
    percent_ticks(ax.yaxis)
    legend(ax)
    return ax


def _label(name: str, rule: xr.Dataset) -> str:
    if not int(rule["n_planted"]):
        return f"{name}: could not be tested"
    text = f"{name}\n{int(rule['found'])} of {int(rule['n_planted'])} found"
    mean, lower, upper = (float(rule[f"time_to_signal{end}"]) for end in ("", "_lower", "_upper"))
    if np.isfinite(mean):
        text += f", at look {mean:.1f}" + f" ({lower:.1f} to {upper:.1f})" * int(np.isfinite(lower))
    return f"{text}\n{int(rule['false_signals'])} of {int(rule['n_controls'])} false"
