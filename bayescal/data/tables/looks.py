"""Look labels (numbers, dates or words) and their order in time."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime

import numpy as np
import xarray as xr

from ..._support import InputError
from .. import limits
from ..formats.entries import cell_text, number

_NUMERIC_DATE = re.compile(r"\d{1,4}([/.-]) ?\d{1,2}\1 ?\d{1,4}")
_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")
_NAMED_MONTHS = ("%d %m %Y", "%m %d %Y", "%Y %m %d", "%m %Y", "%Y %m")


def look_names(looks: np.ndarray) -> list[str]:
    """Looks as they are written in messages and in the list of exclusions."""
    if looks.dtype.kind == "M":
        return [str(name) for name in np.datetime_as_string(looks, unit="auto")]
    return [cell_text(look) for look in looks.tolist()]


def coordinate(looks: np.ndarray) -> xr.Variable:
    """The look coordinate, marked if its labels do not sort in time order so that it stays put."""
    order = natural_order(looks.tolist()) if looks.dtype.kind == "U" else None
    stated = order is not None and (np.diff(order) < 0).any()
    return xr.Variable("look", looks, {"order": "stated"} if stated else {})


def order_looks(
    labels: Sequence[str],
    place: Callable[[str], str],
    look_order: Iterable[object] | None,
    date_format: str | None,
    levels: Sequence[object] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """The look axis in time order, and the position on it of each distinct label.

    `levels` are those of an ordered factor; they serve where the labels show no order themselves.
    """
    limits.check_limit(len(labels), limits.MAX_LOOKS, "looks")
    if look_order is not None:
        positions = stated_positions(labels, look_order)
        return np.array(labels, dtype=str)[np.argsort(positions)], positions
    values = _formatted(labels, date_format, place) if date_format else _values(labels, place)
    if values is not None:
        return np.unique(values, return_inverse=True)
    order = natural_order(labels)
    if order is None and set(labels) <= set(map(cell_text, levels)):
        order = np.argsort(stated_positions(labels, levels))
    if order is None:
        odd = next((label for label in labels if _shape(label) != _shape(labels[0])), labels[1])
        raise InputError(
            f"{place(odd)}: cannot tell whether look {odd!r} comes before or after {labels[0]!r}. "
            "List the looks in time order with look_order=[...], or, if they are dates, give "
            "date_format=, such as '%d/%m/%Y'."
        )
    return np.array(labels, dtype=str)[order], np.argsort(order)


def stated_positions(labels: Sequence[str], look_order: Iterable[object]) -> np.ndarray:
    """Each label's rank in the user's list, which may also name looks still to come."""
    if isinstance(look_order, str) or not isinstance(look_order, Iterable):
        raise InputError("look_order= must be a list of the looks in time order.")
    stated = [cell_text(label) for label in look_order]
    rank = {label: position for position, label in enumerate(stated)}
    if len(rank) < len(stated):
        raise InputError("look_order= names a look twice.")
    if missing := [label for label in labels if label not in rank]:
        raise InputError(f"look_order= leaves out the looks {missing[:10]}.")
    return np.argsort(np.argsort([rank[label] for label in labels]))


def natural_order(labels: Sequence[str]) -> np.ndarray | None:
    """The order of labels that differ in one number, or in a year and one number; else None."""
    if len(labels) == 1:
        return np.array([0])
    # In "day -7" and "year 0.25" the digits alone would give the wrong order.
    signed = any(re.search(r"(^|\s)[-−]\d|\d[.,]\d", label) for label in labels)
    if signed or len({_shape(label) for label in labels}) > 1:
        return None
    digits = [re.findall(r"\d{1,18}", label) for label in labels]
    table = np.array([[int(part) for part in row] for row in digits])
    varying = [column for column in table.T if np.ptp(column) > 0]
    years = [column for column in varying if ((column >= 1900) & (column <= 2200)).all()]
    others = [column for column in varying if not any(column is year for year in years)]
    if len(years) > 1 or len(others) > 1 or len(np.unique(table, axis=0)) < len(labels):
        return None
    return np.lexsort(others + years)


def _shape(label: str) -> str:
    """A label with every number replaced by 0, to compare it with others."""
    return re.sub(r"\s", "", re.sub(r"\d{1,18}", "0", label.casefold()))


def _values(labels: Sequence[str], place: Callable[[str], str]) -> np.ndarray | None:
    """Labels as numbers or dates, or None if they are neither."""
    for mark in ".,":
        values = np.array([number(label, mark) for label in labels], dtype=float)
        if not np.isfinite(values).all():
            continue
        if (values % 1 == 0).all() and np.abs(values).max() < 2**53:
            return values.astype(np.int64)
        _refuse_year_dot_month(labels, place)
        return values
    days = [_MIDNIGHT.sub("", label) for label in labels]
    if all(re.match(r"\d{4}-\d\d-\d\d($|[ T]\d)", day) for day in days):
        return _formatted(labels, None, place)
    if all(_NUMERIC_DATE.fullmatch(day) for day in days):
        return _numeric_dates(labels, days, place)
    return _worded_dates(days)


def _refuse_year_dot_month(labels: Sequence[str], place: Callable[[str], str]) -> None:
    """Raise for labels that may be months: as numbers, 2021.10 would come before 2021.2."""
    month_first = all(re.fullmatch(r"\d\d?\.(19|20)\d\d", label) for label in labels)
    year_first = all(re.fullmatch(r"(19|20)\d\d\.(0?\d|1[012])", label) for label in labels)
    if month_first or (year_first and len(set(map(len, labels))) > 1):
        raise InputError(
            f"{place(labels[0])}: look {labels[0]!r} could be a number or a month. Give "
            f"date_format={'%m.%Y' if month_first else '%Y.%m'!r}, or look_order=[...]."
        )


def _date(label: str, form: str | None) -> datetime | None:
    try:
        moment = datetime.strptime(label, form) if form else datetime.fromisoformat(label)
    except (ValueError, re.error):
        return None
    # Outside these years nanosecond dates wrap around.
    return moment.replace(tzinfo=None) if 1700 <= moment.year <= 2250 else None


def _dates(labels: Sequence[str], form: str | None) -> np.ndarray | None:
    moments = [_date(label, form) for label in labels]
    return None if None in moments else np.array(moments, dtype="datetime64[ns]")


def _formatted(labels: Sequence[str], form: str | None, place: Callable[[str], str]) -> np.ndarray:
    dates = _dates(labels, form)
    if dates is None:
        bad = next(label for label in labels if _date(label, form) is None)
        raise InputError(f"{place(bad)}: {bad!r} is not a date of the form {form or '%Y-%m-%d'}.")
    return dates


def _numeric_dates(
    labels: Sequence[str], days: Sequence[str], place: Callable[[str], str]
) -> np.ndarray | None:
    plain = [re.sub(r"[/.-] ?", "/", day) for day in days]
    forms = ["%Y/%m/%d", "%d/%m/%Y", "%d/%m/%y", "%y/%m/%d"]
    if not all("." in day for day in days):  # no country puts the month first between dots
        forms += ["%m/%d/%Y", "%m/%d/%y"]
    readings = [dates for form in forms if (dates := _dates(plain, form)) is not None]
    for other in readings[1:]:
        if (other != readings[0]).any():
            at = int(np.argmax(other != readings[0]))
            mark = re.sub(r"\d", "", days[at])[0]
            year = "%Y" if re.search(r"\d{4}", days[at]) else "%y"
            one, another = look_names(readings[0])[at], look_names(other)[at]
            raise InputError(
                f"{place(labels[at])}: the date {labels[at]!r} could be {one} or {another}. "
                f"Say which with date_format='%d{mark}%m{mark}{year}' or "
                f"date_format='%m{mark}%d{mark}{year}'."
            )
    return readings[0] if readings else None


def _worded_dates(days: Sequence[str]) -> np.ndarray | None:
    """Dates with an English month name and a four-digit year."""
    plain = [" ".join(re.findall(r"[a-z]+|\d+", day.casefold())) for day in days]
    plain = [re.sub(r" (st|nd|rd|th)\b", "", day).replace("sept ", "sep ") for day in plain]
    for form in _NAMED_MONTHS:
        moments = [
            _date(day, form.replace("%m", "%b")) or _date(day, form.replace("%m", "%B"))
            for day in plain
        ]
        if None not in moments:
            return np.array(moments, dtype="datetime64[ns]")
    return None
