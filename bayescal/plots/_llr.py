"""One outcome's evidence against its thresholds."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from . import _style as style
from ._axes import legend
from ._inputs import checked, outcome_index
from ._one_outcome import draw_boundaries, mark_decisions, outcome_axes, step_edges

_LINEAR_UP_TO = 30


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

    ax, x = outcome_axes(ax, shown, "LLR", largest, largest > _LINEAR_UP_TO)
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
