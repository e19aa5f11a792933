"""What the plots of one outcome's looks have in common."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support import Bools, Floats
from ..maxsprt import Hypothesis
from . import _style as style
from ._axes import axes, look_axis, look_inches, plain_ticks
from ._statuses import shade_looks
from ._text import wrapped


def outcome_axes(
    ax: Axes | None, shown: xr.Dataset, name: str, largest: float, logarithmic: bool
) -> tuple[Axes, np.ndarray]:
    """The axes, with room for the largest value, and the looks' places on them."""
    ax = axes(ax, height=4.2 + look_inches(shown["look"].values))
    x = look_axis(ax, shown["look"].values)
    if logarithmic:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        plain_ticks(ax.yaxis)
        ax.set(ylim=(-0.2, largest * 1.8), ylabel=f"{name} (log scale above 1)")
    else:
        ax.set(ylim=(-0.033 * largest, largest * 1.1), ylabel=name)
    ax.set_title(outcome_title(shown))
    return ax, x


def outcome_title(shown: xr.Dataset) -> str:
    """With a second line, unless the test is the usual one."""
    role = " (control)" if shown["negative_control"].item() else ""
    name = wrapped(f"{shown['outcome'].item()}{role}")
    alternative, margin = (
        shown.attrs.get("alternative", "greater"),
        float(shown.get("null_ratio", 1)),
    )
    if (alternative, margin) == ("greater", 1):
        return name
    return f"{name}\nTested for a ratio {Hypothesis(margin, alternative).direction} {margin:g}"


def step_edges(x: np.ndarray) -> Floats:
    """A boundary spans its own look, so that a lone one is still a line."""
    return np.repeat(x, 2) + np.tile([-0.5, 0.5], x.size)


def draw_boundaries(ax: Axes, x: np.ndarray, shown: xr.Dataset, variable: str, noun: str) -> None:
    """Any lower boundary is marked with triangles that point down."""
    for suffix, kind, line in (
        ("", "uncalibrated", style.UNCALIBRATED),
        ("_calibrated", "calibrated", style.CALIBRATED),
    ):
        if (name := f"{variable}_decrease{suffix}") in shown and np.isfinite(shown[name]).any():
            marks: style.Style = {"marker": "v", "markersize": 4, "markevery": (1, 2)}
            label = f"{kind} {noun} for a decrease"
            ax.plot(step_edges(x), np.repeat(shown[name].values, 2), label=label, **line, **marks)
    if shown.attrs.get("alternative") == "less" and variable != "cv":
        return
    for values, label, line in (
        (shown[variable].values, f"uncalibrated {noun}", style.UNCALIBRATED),
        (shown[f"{variable}_calibrated"].values, f"calibrated {noun}", style.CALIBRATED),
    ):
        if np.isfinite(values).any():
            ax.plot(step_edges(x), np.repeat(values, 2), label=label, **line)
        if (endless := values == np.inf).any():
            top = np.full(endless.sum(), ax.get_ylim()[1])
            edge: style.Style = {"color": line["color"], "clip_on": False}
            ax.plot(x[endless], top, "2", label=f"infinite {label}", **edge)


def mark_decisions(ax: Axes, x: np.ndarray, y: Floats, shown: xr.Dataset) -> None:
    calibrated = shown["signal_calibrated"].values.astype(bool)
    uncalibrated = shown["signal"].values.astype(bool) & ~calibrated
    _mark(ax, x, y, calibrated, style.SIGNAL)
    _mark(ax, x, y, uncalibrated, style.UNCALIBRATED_SIGNAL)
    if "borderline_calibrated" in shown and (unsure := shown["borderline_calibrated"].values).any():
        ring: style.Style = {"mfc": "none", "mec": style.VERMILION, "ms": 17}
        ax.plot(x[unsure], y[unsure], "s", label="within Monte Carlo error", **ring)
    shade_looks(ax, shown["status"].values)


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
