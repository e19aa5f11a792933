"""Axes, ticks, legends and labels that all plots share."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator, PercentFormatter

from .._support import InputError, look_label

_MAX_INCHES = 100  # Beyond this an image is unwieldy; labels are thinned instead.


def axes(ax: Axes | None, width: float = 8.5, height: float = 4.2) -> Axes:
    """The axes given, or those of a new figure of this size."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
        return ax
    # Only here: with axes of their own, callers need no backend.
    import matplotlib.pyplot as plt

    size = min(width, _MAX_INCHES), min(height, _MAX_INCHES)
    return plt.subplots(figsize=size, layout="constrained")[1]


def row_axes(
    ax: Axes | None, labels: Sequence[str], width: float, row: float = 0.18, below: float = 0
) -> Axes:
    """Axes with one labelled row for each label, at y = 0, 1, ... from the top.

    In inches: ``width`` without the labels, one ``row``, and extra room for the x labels.
    """
    repeated = len(labels) > 40
    height = max(1.2 + row * len(labels), 2.4) + below * (1 + repeated)
    ax = axes(ax, width + 0.075 * max(map(len, labels)), height)
    _label(ax.yaxis, 0, labels, 9.5)
    ax.tick_params("y", labelsize=8, length=0)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    if repeated:
        ax.tick_params("x", top=True, labeltop=True)
    return ax


def look_axis(ax: Axes, looks: np.ndarray) -> np.ndarray:
    """Space the looks evenly, whatever their labels, and return their places: 1, 2, ..."""
    labels, longest, upright = _look_labels(looks)
    _label(ax.xaxis, 1, labels, 13 if upright else 6.5 * longest + 4)
    ax.tick_params("x", labelrotation=90 if upright else 0)
    ax.set(xlim=(0.5, len(labels) + 0.5), xlabel="Look")
    return np.arange(1, len(labels) + 1)


def look_inches(looks: np.ndarray) -> float:
    """The extra height that the labels of `look_axis` take."""
    _, longest, upright = _look_labels(looks)
    return 0.08 * longest * upright


def _look_labels(looks: np.ndarray) -> tuple[list[str], int, bool]:
    labels = short_names(map(look_label, looks), 24)
    longest = max(map(len, labels))
    return labels, longest, longest > 4 and longest * len(labels) > 36


def ratio_axis(ax: Axes, which: str) -> None:
    """A log scale with ticks such as 0.5, 1 and 2."""
    ax.set(**{f"{which}scale": "log"})
    plain_ticks(ax.xaxis if which == "x" else ax.yaxis)


def plain_ticks(axis: Axis) -> None:
    axis.set_major_locator(_RoundNumbers())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def percent_ticks(*axis: Axis) -> None:
    for each in axis:
        each.set_major_formatter(PercentFormatter(1))


def legend(ax: Axes, handles: Sequence[Artist] | None = None) -> None:
    """Beside the axes, where it can cover nothing."""
    ax.legend(
        handles=ax.get_legend_handles_labels()[0] if handles is None else handles,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        handlelength=2.4,
        handleheight=1.2,
    )


def _label(axis: Axis, first: int, labels: Sequence[str], points: float) -> None:
    named = dict(enumerate(labels, first))
    axis.set_major_locator(_AsManyAsFit(list(named), points))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: named.get(round(value), "")))


def _length_in_points(locator: Locator) -> float:
    axis = locator.axis
    assert isinstance(axis, Axis)
    box = axis.axes.bbox
    return (box.width if axis is axis.axes.xaxis else box.height) * 72 / axis.axes.figure.dpi


class _AsManyAsFit(Locator):
    """Every place, or every n-th if labels would overlap. Only drawing reveals the room."""

    def __init__(self, places: list[int], points: float) -> None:
        self._places, self._points = places, points

    def __call__(self) -> list[int]:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        step = abs(high - low) * self._points / max(_length_in_points(self), 1)
        return self._places[:: max(math.ceil(step), 1)]


class _RoundNumbers(Locator):
    """The finest round numbers that fit on a log scale, or on one that is linear below 1."""

    def __call__(self) -> list[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        zero = [0.0] if low <= 0 else []
        low = 1 if zero else low
        decades = max(math.log10(max(high, low) / low), 1e-9)
        label = 14 if self.axis is self.axis.axes.yaxis else 32
        room = _length_in_points(self) / label / (decades + len(zero))
        if decades < 0.45 and not zero:
            bins = max(min(int(0.7 * room * decades), 6), 2)
            return list(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
        choices = ((8, (1, 1.5, 2, 3, 4, 5, 7)), (3.3, (1, 2, 5)), (2.1, (1, 3)))
        leading = next((digits for need, digits in choices if room >= need * 1.2), (1,))
        stride = math.ceil(1 / max(room, 0.01))
        powers = range(math.floor(math.log10(low)), math.floor(math.log10(max(high, low))) + 1)
        return zero + [d * 10.0**p for p in powers if p % stride == 0 for d in leading]


def literal(text: object) -> str:
    """Matplotlib would read whatever lies between two dollar signs as mathematics."""
    drawable = "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in str(text))
    return drawable.replace("$", r"\$")


def _shortened(name: object, limit: int) -> str:
    # The middle goes, because related outcomes tend to differ at the end.
    text, tail = " ".join(str(name).split()), limit // 3
    return text if len(text) <= limit else f"{text[: limit - tail - 1]}…{text[-tail:]}"


def short_names(names: Iterable[object], limit: int = 48) -> list[str]:
    """One line each. Names that shortening makes alike get their place in the result."""
    short = [_shortened(name, limit) for name in names]
    count = Counter(short)
    return [literal(s if count[s] == 1 else f"{s} [{i + 1}]") for i, s in enumerate(short)]


def outcome_names(result: xr.Dataset) -> list[str]:
    names = short_names(result["outcome"].values)
    flags = result["negative_control"].values.ravel()
    return [f"{name} (control)" if flag else name for name, flag in zip(names, flags, strict=True)]


def wrapped(text: object, width: int = 56) -> str:
    return literal(textwrap.fill(_shortened(text, 3 * width - 20), width))


def look_title(selected: xr.Dataset) -> str:
    return wrapped(f"Look {look_label(selected['look'].values[()])}")


def percent(share: float) -> str:
    """Rounding never turns a possibility into a certainty."""
    if 0 < share < 0.001:
        return "< 0.1%"
    return "> 99.9%" if 0.999 < share < 1 else f"{share:.1%}".replace(".0%", "%")
