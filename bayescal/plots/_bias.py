"""The bias from look to look."""

import numpy as np
from matplotlib.axes import Axes

from .._support import InputError
from ..bias import Bias, checked_bias
from . import _style as style
from ._axes import axes, legend, look_axis, look_inches
from ._statuses import shade_looks

_UNFITTED = {"could not be calibrated": "could not be fitted", "not tested": "no controls"}


def bias_over_looks(bias: Bias, *, ax: Axes | None = None) -> Axes:
    """The centre μ and spread σ of the bias at each look, with 95% intervals.

    Both are on the log ratio scale. The numbers along the top are the usable controls. A bias
    that differs by outcome is shown for a control picked at random.

    Parameters
    ----------
    bias : Bias
        From `fit_bias`. An MLE has profile likelihood intervals, a posterior credible ones.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    summary = checked_bias(bias).summary()
    if "look" not in summary.coords:
        raise InputError("A stated bias has no looks to plot; this needs one from fit_bias.")
    summary = summary.drop_dims("outcome", errors="ignore")
    if "look" not in summary.dims:
        summary = summary.expand_dims("look")

    ax = axes(ax, height=4.2 + look_inches(summary["look"].values))
    x = look_axis(ax, summary["look"].values)
    ax.axhline(0, **style.REFERENCE)
    series = (
        ("mu", "centre μ", -0.1, "o-", style.BLUE),
        ("sigma", "spread σ", 0.1, "s:", style.GREEN),
    )
    for name, label, shift, line, colour in series:
        ax.plot(x + shift, summary[name].values, line, color=colour, markersize=4, label=label)
    limits = summary[[f"{n}_{end}" for n, *_ in series for end in ("lower", "upper")]]
    values = limits.to_dataarray().values
    ax.update_datalim([(1, value) for value in values[np.isfinite(values)]])
    ax.autoscale_view(scalex=False)
    # An interval without end runs to the edge of the view.
    view = ax.set_ylim(ax.get_ylim())
    for (_, _, shift, _, colour), ends in zip(series, values.reshape(2, 2, -1), strict=True):
        lower, upper = np.clip(ends, *view)
        ax.vlines(x + shift, lower, upper, color=colour, linewidth=1.2)
    kind = "confidence" if bias.inference == "mle" else "credible"
    ax.plot([], [], "|", color=style.GREY, markersize=11, label=f"95% {kind} interval")
    unfitted = np.where(summary["n_controls"] > 0, "could not be calibrated", "not tested")
    shade_looks(ax, np.where(summary["mu"].isnull(), unfitted, ""), _UNFITTED)
    ax.set_ylabel("Bias (log ratio)" + ("" if bias.outcomes is None else ",\npooled over outcomes"))

    counts, step = ax.secondary_xaxis("top"), -(-x.size // 16)
    counts.set_xticks(x[::step], map(str, summary["n_controls"].values[::step]), fontsize="small")
    counts.set_xlabel("Negative controls", fontsize="small")
    legend(ax)
    return ax
