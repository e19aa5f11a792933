"""One outcome over its looks, against its boundary: as an LLR, in events or as a ratio."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support import Bools, Floats, InputError
from ..maxsprt import Hypothesis
from ..surveillance import STAND_IN, design_for
from . import _style as style
from ._axes import axes, legend, look_axis, look_inches, plain_ticks, ratio_axis, wrapped
from ._inputs import checked, outcome_index
from ._statuses import shade_looks

_LINEAR_UP_TO_LLR = 30
_BOUNDARIES = ("events_to_signal", "events_to_signal_calibrated")
_LINEAR_UP_TO = 6
"""Times the events, observed or expected, that a boundary may reach."""
_WIDEST = np.log(1000)


def llr(result: xr.Dataset, outcome: object, *, ax: Axes | None = None) -> Axes:
    """One outcome's log likelihood ratio against both thresholds, look by look.

    The scale is logarithmic above 1 if any value exceeds 30. Looks without a calibrated
    decision are hatched. `boundary` shows the same in events.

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

    ax, x = outcome_axes(ax, shown, "LLR", largest, largest > _LINEAR_UP_TO_LLR)
    ax.plot(x, values["llr"], "o-", color=style.INK, markersize=4, label="LLR", zorder=3)
    draw_boundaries(ax, x, shown, "cv", "threshold")
    if "cv_calibrated_upper" in values and not np.isnan(values["cv_calibrated_upper"]).all():
        top = ax.get_ylim()[1]
        lower, upper = (np.repeat(np.minimum(values[name], top), 2) for name in curves[3:])
        ax.fill_between(
            step_edges(x), lower, upper, label="its 95% credible interval", **style.BAND
        )
    mark_decisions(ax, x, values["llr"], shown)
    legend(ax)
    return ax


def boundary(result: xr.Dataset, outcome: object, *, ax: Axes | None = None) -> Axes:
    """One outcome's cumulative events against the fewest that signal, under any boundary.

    A censored count is a bar over its range. Looks without a calibrated decision are hatched.
    Under the information design it shows the estimate against the ratios that signal.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`.
    outcome
        The outcome's name or id.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    needed = (*_BOUNDARIES, "signal", "signal_calibrated", "status", "negative_control")
    result = checked(result, "surveil", (*needed, "decided_by"), ("outcome", "look"))
    shown = result.isel(outcome=outcome_index(result, outcome))
    if (design := design_for(result)).tests_estimates:
        return _in_ratios(shown, ax)
    if "observed" not in shown or (shown["decided_by"] == STAND_IN).any():
        raise InputError("This outcome is not decided by its counts: use plots.llr.")
    least, most = (
        shown["observed"].fillna(shown.get(name, np.nan)).values
        for name in ("observed_min", "observed_max")
    )
    expected = design.expected_events(result)[outcome_index(result, outcome)]
    events = np.fmax.reduce(np.r_[most, expected, 1])
    bounds = _all_values(shown, _BOUNDARIES[0])
    largest = bounds[np.isfinite(bounds)].max(initial=events)

    ax, x = outcome_axes(ax, shown, "Events", largest, largest > _LINEAR_UP_TO * events)
    ax.plot(x, shown["observed"], "o-", color=style.INK, markersize=4, label="observed", zorder=3)
    if (hidden := most > least).any():
        ax.vlines(x[hidden], least[hidden], most[hidden], style.INK, lw=3, label="censored count")
    ax.plot(x, expected, ".:", color=style.GREY, label="expected without bias")
    draw_boundaries(ax, x, shown, _BOUNDARIES[0], "boundary")
    mark_decisions(ax, x, least, shown)
    legend(ax)
    return ax


def _all_values(shown: xr.Dataset, prefix: str) -> np.ndarray:
    return np.ravel([shown[name].values for name in shown if str(name).startswith(prefix)])


def _in_ratios(shown: xr.Dataset, ax: Axes | None) -> Axes:
    estimate, bounds = shown["tested_estimate"].values, _all_values(shown, "estimate_to_signal")
    seen = np.r_[-0.2, 0.2, estimate, bounds]
    seen = seen[np.isfinite(seen)].clip(-_WIDEST, _WIDEST)
    view = np.array([seen.min(), seen.max()]) + 0.08 * np.ptp(seen) * np.array([-1, 1])
    ratios = shown.copy()
    for name in (
        f"estimate_to_signal{side}{kind}"
        for side in ("", "_decrease")
        for kind in ("", "_calibrated")
    ):
        logs = shown.get(name, shown["tested_estimate"] * np.nan)
        ratios[name] = logs.where(~np.isfinite(logs), np.exp(logs.clip(view[0] - 1, view[1] + 1)))

    ax = axes(ax, height=4.2 + look_inches(shown["look"].values))
    x, y = look_axis(ax, shown["look"].values), np.exp(estimate.clip(*view))
    ratio_axis(ax, "y")
    ax.set(ylim=np.exp(view), ylabel="Ratio", title=outcome_title(shown))
    ax.axhline(float(shown.get("null_ratio", 1)), **style.REFERENCE)
    ax.plot(x, y, "o-", color=style.INK, markersize=4, label="estimate", zorder=3)
    draw_boundaries(ax, x, ratios, "estimate_to_signal", "boundary")
    mark_decisions(ax, x, y, shown)
    legend(ax)
    return ax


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
