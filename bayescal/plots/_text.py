"""Users' names and labels, made safe to draw."""

import textwrap
from collections import Counter
from collections.abc import Iterable

import xarray as xr

from .._support import look_label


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
