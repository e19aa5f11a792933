"""What an update adds to last week's findings."""

import numpy as np
import xarray as xr

from ..data import split_groups
from ..surveillance import NO_SIGNAL, SIGNAL
from .repeats import analysed_looks
from .tables import say
from .text import plain

_NAMED = 10


def show_news(old: xr.Dataset, result: xr.Dataset) -> None:
    olds, news = (split_groups(d) if "group" in d.dims else {"": d} for d in (old, result))
    for label, part in news.items():
        before = olds[label]
        where = f"{plain(label)}: " if label else ""
        if isinstance(part, str) or isinstance(before, str):
            say(f"{where}FAILED, so nothing was tested.")
            continue
        for line in _news(before, part):
            say(where + line, "bold")


def _signals(result: xr.Dataset, name: str) -> list[str]:
    """Each side is a finding of its own."""
    crossed = result[name].values
    down = np.zeros_like(crossed)
    if "signal_decrease_calibrated" in result:
        down = result["signal_decrease_calibrated"].values
    if name != "signal_calibrated":  # An adjusted signal has the side of the first crossing.
        first = result["signal_calibrated"].values.argmax(1)
        down = np.take_along_axis(down, first[:, None], 1)
    controls = np.where(result["negative_control"].values, " (control)", "")
    return [
        f"{plain(result['outcome'].values[i])}{controls[i]}{side}"
        for side, flags in (("", crossed & ~down), (" (decrease)", crossed & down))
        for i in np.flatnonzero(flags.any(1))
    ]


def _news(old: xr.Dataset, result: xr.Dataset) -> list[str]:
    lines = []
    for name, words in (
        ("signal_calibrated", "New calibrated signals"),
        ("signal_adjusted_calibrated", "New signals, allowing for the number of outcomes"),
    ):
        if name in result:
            known = set(_signals(old, name))
            fresh = [each for each in _signals(result, name) if each not in known]
            lines.append(f"{words}: {', '.join(fresh) or 'none'}.")
    latest = result[["status", "negative_control"]].sel(look=analysed_looks(result)[-1])
    missed = ~latest["status"].isin([SIGNAL, NO_SIGNAL]) & ~latest["negative_control"]
    if (names := latest["outcome"].values[missed.values]).size:
        more = f" and {names.size - _NAMED} more" * (names.size > _NAMED)
        lines.append(f"Could not be tested: {', '.join(map(plain, names[:_NAMED]))}{more}.")
    return lines
