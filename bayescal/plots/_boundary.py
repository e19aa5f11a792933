"""One outcome's events against its boundaries."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support import InputError
from ..surveillance import STAND_IN
from . import _style as style
from ._axes import axes, legend, look_axis, look_inches, ratio_axis
from ._inputs import checked, outcome_index
from ._one_outcome import draw_boundaries, mark_decisions, outcome_axes, outcome_title

_BOUNDARIES = ("events_to_signal", "events_to_signal_calibrated")
_LINEAR_UP_TO = 6
"""Times the events, observed or expected, that a boundary may reach."""
_WIDEST = np.log(1000)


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
    if "tested_estimate" in shown:
        return _in_ratios(shown, ax)
    if "observed" not in shown or (shown["decided_by"] == STAND_IN).any():
        raise InputError("This outcome is not decided by its counts: use plots.llr.")
    least, most = (
        shown["observed"].fillna(shown.get(name, np.nan)).values
        for name in ("observed_min", "observed_max")
    )
    expected = shown["expected"] if "expected" in shown else shown["total"] * shown["null_share"]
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
