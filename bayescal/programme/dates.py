"""Dates as whole days since 1970, from cells and from options."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._support import InputError, Ints
from ..data import cell_text, is_blank, limits, order_looks
from .raw import Chunk

Date: TypeAlias = str | date | np.datetime64
NEVER = 10**9
"""The day of a blank date: later than any other."""

_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|UTC|[+-]\d\d(:?\d\d)?)?$")


class DateParser:
    """Collects the distinct dates of a table's chunks, and then parses them together.

    Only all of them together show whether 01/02 is in January.
    """

    def __init__(self, date_format: str | None) -> None:
        self._format = date_format
        self._codes = {"": 0}
        self._places: dict[str, str] = {}

    def codes(self, chunk: Chunk, field: str) -> Ints:
        """Note a column's dates, and return each row's index into `days`; 0 for a blank."""
        column = chunk.column(field)
        if column.dtype.kind == "M":
            # A moment's date is the one on its own clock, not in UTC.
            column = pd.DatetimeIndex(column).tz_localize(None).normalize()
        rows, cells = pd.factorize(column, use_na_sentinel=False)
        firsts = np.unique(rows, return_index=True)[1]
        codes = []
        for cell, first in zip(cells.tolist(), firsts.tolist(), strict=True):
            label = _label(cell, self._format)
            if label not in self._codes:
                self._codes[label], self._places[label] = (
                    len(self._codes),
                    chunk.place(field, first),
                )
            codes.append(self._codes[label])
        return np.array(codes, dtype=np.int64)[rows]

    def days(self) -> Ints:
        """The day of each code given out so far, with `NEVER` for a blank."""
        return np.r_[NEVER, _days(list(self._places), self._places.__getitem__, self._format)]


def day_of(name: str, value: Date, date_format: str | None) -> int:
    """The day that the option of this name gives."""
    return int(_option_days(name, [value], date_format)[0])


def look_days(dates: Iterable[Date] | Date, date_format: str | None) -> Ints:
    """The days that ``looks=`` gives, in order."""
    if hasattr(dates, "dims"):
        dates = np.atleast_1d(np.asarray(dates))
    given = list(dates) if isinstance(dates, Iterable) and not isinstance(dates, str) else [dates]
    if not given:
        raise InputError("looks is empty. Give the date of each look, past and planned.")
    limits.check_limit(len(given), limits.MAX_LOOKS, "looks")
    days = np.sort(_option_days("looks", given, date_format))
    if (twice := days[1:][np.diff(days) == 0]).size:
        raise InputError(f"looks has {iso_date(twice[0])} twice.")
    return days


def looks_taken(days: Ints, as_of: int) -> int:
    """How many of the looks have taken place."""
    if as_of < days[0]:
        raise InputError(
            f"as_of is {iso_date(as_of)}, before the first look on {iso_date(days[0])}, so there "
            "is nothing to count yet."
        )
    return int((days <= as_of).sum())


def as_dates(days: Ints) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[ns]")


def as_days(dates: np.ndarray) -> Ints:
    return dates.astype("datetime64[D]").astype(np.int64)


def iso_date(day: int | np.integer) -> str:
    return str(np.datetime64(int(day), "D"))


def _option_days(name: str, values: Iterable[object], date_format: str | None) -> Ints:
    plain = (np.asarray(value)[()] if hasattr(value, "dims") else value for value in values)
    labels = [_label(value, date_format) for value in plain]
    if "" in labels:
        raise InputError(f"{name} needs a date, such as '2026-03-01', and has a blank.")
    return _days(labels, lambda label: name, date_format)


def _label(cell: object, date_format: str | None) -> str:
    """A cell without its time of day; in ISO form if it is a true date or has the stated format."""
    if is_blank(cell):
        return ""
    label = cell_text(cell)
    day = _TIME.sub("", label)
    if date_format and not isinstance(cell, date | np.datetime64):
        for each in (day, label):
            with suppress(ValueError, re.error):
                return datetime.strptime(each, date_format).date().isoformat()
    return day


def _days(labels: list[str], place: Callable[[str], str], date_format: str | None) -> Ints:
    days = {label: _iso_day(label) for label in labels if _ISO.fullmatch(label)}
    rest = [label for label in dict.fromkeys(labels) if label not in days]
    if rest and not date_format and (found := _inferred(rest, place)) is not None:
        days |= zip(rest, found.tolist(), strict=True)
    if unread := [label for label in labels if days.get(label) is None]:
        bad = unread[0] if date_format else next(filter(_is_no_date, unread), unread[0])
        wanted = (
            f"of the form {date_format}."
            if date_format
            else "in a form that the others share. Write it as in 2026-03-01, or give date_format=."
        )
        raise InputError(f"{place(bad)}: {bad!r} is not a date {wanted}")
    return np.array([days[label] for label in labels], dtype=np.int64)


def _iso_day(label: str) -> int | None:
    # Outside these years nanosecond dates wrap around, and a date is a placeholder anyway.
    if "1700" <= label[:4] <= "2250":
        with suppress(ValueError):
            return int(np.datetime64(label, "D").astype(np.int64))
    return None


def _inferred(labels: list[str], place: Callable[[str], str]) -> Ints | None:
    """Days in a format inferred as for looks, which raises if they can be read in two ways.

    None if the labels are not whole dates: a month alone is not one.
    """
    if any(len(re.findall(r"\d+|[^\W\d]+", label)) < 3 for label in labels):
        return None
    axis, positions = order_looks(labels, place, None, None, levels=labels)
    return as_days(axis)[positions] if axis.dtype.kind == "M" else None


def _is_no_date(label: str) -> bool:
    """Whether a label by itself is no date in any format."""
    try:
        return _inferred([label], str) is None
    except InputError as error:
        return "date_format" not in str(error)  # One that reads two ways is a date.
