"""One outcome's events against its boundaries."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .._support.errors import InputError
from ..surveillance.evidence import STAND_IN
from . import _style as style
from ._axes import legend
from ._inputs import checked, outcome_index
from ._one_outcome import draw_boundaries, mark_decisions, outcome_axes

_BOUNDARIES = ("events_to_signal", "events_to_signal_calibrated")
_LINEAR_UP_TO = 6
"""Times the events, observed or expected, that a boundary may reach."""


def boundary(result: xr.Dataset, outcome: object, *, ax: Axes | None = None) -> Axes:
    """One outcome's cumulative events against the fewest that signal, under any boundary.

    A censored count is a bar over its range. Looks without a calibrated decision are hatched.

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
    if "observed" not in shown or (shown["decided_by"] == STAND_IN).any():
        raise InputError("This outcome is not decided by its counts: use plots.llr.")
    least, most = (
        shown["observed"].fillna(shown.get(name, np.nan)).values
        for name in ("observed_min", "observed_max")
    )
    expected = shown["expected"] if "expected" in shown else shown["total"] * shown["null_share"]
    events = np.fmax.reduce(np.r_[most, expected, 1])
    bounds = np.concatenate([shown[name].values for name in _BOUNDARIES])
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
