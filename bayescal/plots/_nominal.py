"""What happened on the controls, against what was promised."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from .._support import InputError
from . import _style as style
from ._axes import axes, legend, look_title, percent, percent_ticks
from ._inputs import at_look, checked

_RULES: dict[str, tuple[str, style.Style]] = {
    "p": ("unadjusted", style.UNCALIBRATED | {"linestyle": ":"}),
    "p_sequential": ("MaxSPRT", style.UNCALIBRATED),
    "p_calibrated": ("calibrated", style.CALIBRATED | {"linestyle": "-.", "linewidth": 1}),
    "p_sequential_calibrated": ("calibrated MaxSPRT", style.CALIBRATED | {"linewidth": 2}),
}


def type_1_error(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The share of negative controls that signal at some look, against the nominal alpha.

    A rule that keeps its promise stays on or below the diagonal. Both axes have a square-root
    scale, which gives room to small alphas. The legend counts the signals at the result's own
    alpha, or at 0.05. Under spending the sequential curves are exact only there.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` (four rules) or `calibrate` (the two that ignore repeated looks).
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed = ("p", "p_calibrated", "negative_control")
    result = checked(result, "surveil or calibrate", needed, ("outcome", "look"))
    controls = result.isel(outcome=result["negative_control"].values.reshape(-1).astype(bool))
    if not controls["p"].notnull().any():
        raise InputError("Type 1 error needs tested negative controls, and this result has none.")
    alpha = result.attrs.get("alpha", 0.05)

    ax = axes(ax, 8, 4.8)
    root = (lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: v * np.abs(v))
    ax.set_xscale("function", functions=root)
    ax.set_yscale("function", functions=root)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks([0, 0.01, 0.05, 0.1, 0.25, 0.5, 1])
        axis.set_major_formatter(FuncFormatter(lambda value, _: percent(value)))
    ax.tick_params(labelsize="small")
    ax.set(xlim=(0, 1), ylim=(-1e-4, 1.02))
    ax.set(xlabel="Nominal alpha (one-sided)", ylabel="Negative controls that signal")
    ax.plot([0, 1], [0, 1], label="as promised", **style.REFERENCE)
    ax.axvline(alpha, linestyle=":", label=f"counted at alpha = {alpha:g}", **style.REFERENCE)
    for name, (rule, line) in _RULES.items():
        if name not in controls:
            continue
        smallest = np.fmin.reduce(controls[name].values, axis=1)
        smallest = np.sort(smallest[~np.isnan(smallest)])
        if not (n := smallest.size):
            ax.plot([], [], " ", label=f"{rule}: could not be tested")
            continue
        k = (smallest <= alpha if "sequential" in name else smallest < alpha).sum()
        label = f"{rule}: {k} of {n} ({percent(k / n)})"
        ax.step(np.r_[0, smallest, 1], np.r_[0 : n + 1, n] / n, where="post", label=label, **line)
    legend(ax)
    return ax


def coverage(result: xr.Dataset, *, look: object = None, ax: Axes | None = None) -> Axes:
    """How often intervals hold the controls' true effects, against their nominal level.

    Below the diagonal, intervals are too narrow or in the wrong place.

    Parameters
    ----------
    result : xarray.Dataset
        From `interval_coverage`.
    look : optional
        The last look with data unless given.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed = ("coverage", "coverage_calibrated", "n_controls", "n_controls_calibrated")
    result = checked(result, "interval_coverage", needed, ("look", "true_log_rr", "level"))
    shown = at_look(result, look, "coverage").sortby("level")

    ax = axes(ax, 8, 4.8)
    ax.plot([0, 1], [0, 1], label="as promised", **style.REFERENCE)
    for suffix, name, line in (
        ("", "uncalibrated", style.UNCALIBRATED | {"markerfacecolor": "white"}),
        ("_calibrated", "calibrated", style.CALIBRATED),
    ):
        for truth, marker in zip(shown["true_log_rr"].values, itertools.cycle("osD^vP")):
            one = shown.sel(true_log_rr=truth)
            count = one[f"n_controls{suffix}"].values.max()
            label = f"{name}, true ratio {np.exp(truth):.3g} (n = {count})"
            options = {"marker": marker, "markersize": 4, "linewidth": 1.2, **line}
            ax.plot(one["level"].values, one[f"coverage{suffix}"].values, label=label, **options)
    ax.set(xlim=(0, 1.01), ylim=(-0.02, 1.02), title=look_title(shown))
    ax.set(xlabel="Nominal level", ylabel="Intervals that hold the true effect")
    percent_ticks(ax.xaxis, ax.yaxis)
    legend(ax)
    return ax
