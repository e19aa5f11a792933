"""One outcome's evidence against its thresholds."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support.arrays import Bools, Floats
from . import _style as style
from ._axes import axes, legend, look_axis, look_inches, plain_ticks
from ._inputs import checked, outcome_index
from ._statuses import shade_looks
from ._text import wrapped

_LINEAR_UP_TO = 30


def llr(result: xr.Dataset, outcome: object, *, ax: Axes | None = None) -> Axes:
    """One outcome's log likelihood ratio against both thresholds, look by look.

    The scale is logarithmic above 1 if any value exceeds 30. Looks without a calibrated
    decision are hatched.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`. With ``threshold_draws`` it also gives the 95% credible
        interval of the calibrated threshold, which decides nothing.
    outcome
        The outcome's name or id.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed = ("llr", "cv", "cv_calibrated", "signal", "signal_calibrated", "status")
    result = checked(result, "surveil", (*needed, "negative_control"), ("outcome", "look"))
    shown = result.isel(outcome=outcome_index(result, outcome))
    curves = ("llr", "cv", "cv_calibrated", "cv_calibrated_lower", "cv_calibrated_upper")
    values = {name: shown[name].values for name in curves if name in shown}
    largest = max(v[np.isfinite(v)].max(initial=1) for v in values.values())

    ax = axes(ax, height=4.2 + look_inches(shown["look"].values))
    x = look_axis(ax, shown["look"].values)
    if largest > _LINEAR_UP_TO:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        plain_ticks(ax.yaxis)
        top = largest * 1.8
        ax.set(ylim=(-0.2, top), ylabel="LLR (log scale above 1)")
    else:
        top = largest * 1.1
        ax.set(ylim=(-0.03 * top, top), ylabel="LLR")
    role = " (control)" if shown["negative_control"].item() else ""
    ax.set_title(wrapped(f"{shown['outcome'].item()}{role}"))

    ax.plot(x, values["llr"], "o-", color=style.INK, markersize=4, label="LLR", zorder=3)
    # Each threshold spans its own look, so that a lone one is still a line.
    steps = np.repeat(x, 2) + np.tile([-0.5, 0.5], x.size)
    for name, label, line in (
        ("cv", "uncalibrated threshold", style.UNCALIBRATED),
        ("cv_calibrated", "calibrated threshold", style.CALIBRATED),
    ):
        if np.isfinite(values[name]).any():
            ax.plot(steps, np.repeat(values[name], 2), label=label, **line)
        if (endless := values[name] == np.inf).any():
            edge: style.Style = {"color": line["color"], "clip_on": False}
            ax.plot(x[endless], np.full(endless.sum(), top), "2", label=f"infinite {label}", **edge)
    if "cv_calibrated_upper" in values and not np.isnan(values["cv_calibrated_upper"]).all():
        lower, upper = (np.repeat(np.minimum(values[name], top), 2) for name in curves[3:])
        ax.fill_between(steps, lower, upper, label="its 95% credible interval", **style.BAND)
    calibrated = shown["signal_calibrated"].values.astype(bool)
    uncalibrated = shown["signal"].values.astype(bool) & ~calibrated
    _mark(ax, x, values["llr"], calibrated, style.SIGNAL)
    _mark(ax, x, values["llr"], uncalibrated, style.UNCALIBRATED_SIGNAL)
    if "borderline_calibrated" in shown and (unsure := shown["borderline_calibrated"].values).any():
        ring: style.Style = {"mfc": "none", "mec": style.VERMILION, "ms": 17}
        ax.plot(x[unsure], values["llr"][unsure], "s", label="within Monte Carlo error", **ring)
    shade_looks(ax, shown["status"].values)
    legend(ax)
    return ax


def _mark(ax: Axes, x: np.ndarray, y: Floats, which: Bools, kind: str) -> None:
    if which.any():
        symbol = style.MARKS[kind]
        ax.plot(
            x[which],
            y[which],
            symbol["marker"],
            markersize=1.6 * symbol["markersize"],
            markerfacecolor=style.FILLS[kind]["facecolor"],
            markeredgecolor=style.INK,
            markeredgewidth=0.6,
            label=kind,
            zorder=4,
        )
