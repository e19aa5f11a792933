"""Filled and hatched cells, for the plots that show statuses."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._support import Bools
from . import _style as style

_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


def squares(which: Bools, top: int = 0) -> np.ndarray:
    """The corners of the True cells. Columns are at x = 1, 2, ... and rows at y = top, ..."""
    row, column = np.nonzero(which)
    return np.column_stack([column + 1, row + top])[:, None] + _CORNERS


def fill(ax: Axes, kinds: np.ndarray, top: int = 0) -> list[Artist]:
    """Fill each cell as its kind demands, and return legend entries for the kinds present."""
    handles: list[Artist] = []
    for kind, look in style.FILLS.items():
        if (which := kinds == kind).any():
            options: style.Style = {"edgecolor": style.GREY, "label": kind, **look}
            ax.add_collection(
                PolyCollection(list(squares(which, top)), linewidth=0, **options), autolim=False
            )
            if kind not in style.MARKS:
                handles.append(Patch(linewidth=0.4, **options))
    rows, columns = kinds.shape
    grid: style.Style = {"color": "white", "linewidth": 0.8}
    ax.hlines(top + np.arange(1, rows) - 0.5, 0.5, columns + 0.5, **grid)
    ax.vlines(np.arange(1, columns) + 0.5, top - 0.5, top + rows - 0.5, **grid)
    return handles


def mark(ax: Axes, which: Bools, kind: str, top: int = 0) -> list[Artist]:
    """Put a signal's symbol in the True cells, and return its legend entry if there are any."""
    if not which.any():
        return []
    row, column = np.nonzero(which)
    options = {"markeredgewidth": 0.4, "label": kind, **style.MARKS[kind]}
    ax.plot(column + 1, row + top, linestyle="none", **options)
    # A thick line stands for the cell behind the symbol.
    behind = {"color": style.FILLS[kind]["facecolor"], "markeredgecolor": style.INK}
    entry = {"markerfacecolor": style.INK, **options, **behind}
    return [Line2D([], [], linewidth=9, solid_capstyle="butt", **entry)]


def shade_looks(ax: Axes, status: np.ndarray, renamed: dict[str, str] | None = None) -> None:
    """Hatch the whole height of the looks at which nothing was decided."""
    for kind, look in style.UNDECIDED.items():
        label = (renamed or {}).get(kind, kind)
        steps = np.flatnonzero(np.diff(np.r_[False, status == kind, False]))
        for i, (start, end) in enumerate(steps.reshape(-1, 2)):
            options = {"edgecolor": style.GREY, "linewidth": 0, "alpha": 0.35, "zorder": 0, **look}
            ax.axvspan(start + 0.5, end + 0.5, label=None if i else label, **options)
