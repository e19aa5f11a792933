"""Which outcomes signal under which modelling choices."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from . import _style as style
from ._axes import legend, outcome_names, row_axes, short_names
from ._inputs import checked
from ._statuses import fill, mark

# Slowest-changing first: alpha tends to matter most, and so forms the largest blocks.
_CHOICES = ("alpha", "n_controls", "bias_family", "inference", "prior")
_MOST_QUIET_ROWS = 10


def sensitivity(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Whether each outcome signals, with one column for each combination of choices.

    The dots along the top say which choices a column stands for. An MLE uses no prior, and so
    has one column for all of them. More than ten outcomes that are tested and silent under
    every choice share the last row.

    Parameters
    ----------
    result : xarray.Dataset
        From `bayescal.sensitivity`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    dims = ("outcome", *_CHOICES)
    result = checked(result, "sensitivity", ("signals", "tested", "negative_control"), dims)
    columns = pd.MultiIndex.from_product([result[name].values for name in _CHOICES], names=_CHOICES)
    choices = columns.to_frame(index=False).astype(object)
    choices.loc[choices["inference"] == "mle", "prior"] = None
    choices = choices.drop_duplicates()
    signals, tested = (
        result[name].values.reshape(-1, len(columns))[:, choices.index].astype(bool)
        for name in ("signals", "tested")
    )
    kinds = np.select([signals, tested], [style.SIGNAL, "no signal"], "not tested")

    quiet = (kinds == "no signal").all(1)
    control = result["negative_control"].values.reshape(len(kinds), -1)[:, 0]
    order = np.lexsort([-signals.sum(1), control, quiet])
    names = outcome_names(result.assign(negative_control=("outcome", control)))
    labels = [names[i] for i in order]
    if quiet.sum() > _MOST_QUIET_ROWS:
        order = order[: (~quiet).sum() + 1]
        labels = [*labels[: order.size - 1], f"{quiet.sum()} outcomes that never signal"]
    levels = [(name, level) for name in _CHOICES for level in choices[name].dropna().unique()]
    heads = short_names(f"{name} = {level}" for name, level in levels)

    top = len(levels)
    ax = row_axes(ax, heads + labels, 2.6 + max(2, 0.17 * len(choices)))
    ax.set(xlim=(0.5, len(choices) + 0.5), xticks=[], xlabel="Combinations of choices")
    row, column = np.nonzero([choices[name] == level for name, level in levels])
    ax.plot(column + 1, row, "o", color=style.INK, markersize=3.5, label="choice in force")
    handles = ax.get_legend_handles_labels()[0][-1:]
    for i in range(1, top):
        if levels[i][0] != levels[i - 1][0]:
            ax.axhline(i - 0.5, color="#CCCCCC", linewidth=0.6)
    fills = fill(ax, kinds[order], top)
    ax.axhline(top - 0.5, color=style.INK, linewidth=1.2)
    legend(ax, handles + mark(ax, signals[order], style.SIGNAL, top) + fills)
    return ax
