"""Tables of doses, which are summed by stratum and day as they are read."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._support import Floats, InputError, Ints, warn
from ..data import limits
from .dates import DateParser
from .raw import Chunk, Strata
from .windows import Window

_RISING_DATES = 10
"""So many dates in a row without a fall suggest a running total. Daily doses dip at weekends."""
_TOTALS = [
    spelling(word)
    for word in ("total", "all", "overall")
    for spelling in (str, str.title, str.upper)
]


@dataclass(frozen=True)
class Doses:
    """The doses given in each stratum on each day."""

    days: Ints
    """The distinct dates, in order."""
    counts: Floats
    """Over (stratum, day), for the strata numbered so far."""
    places: dict[int, str]
    """For messages, the first row of each stratum that the table has."""

    def given_by(self, days: Ints) -> Floats:
        """The cumulative doses of all strata, by the end of each of these days."""
        return np.r_[0.0, self.counts.sum(0).cumsum()][np.searchsorted(self.days, days, "right")]

    def in_window(self, window: Window, stratum: Ints, day: Ints) -> Floats:
        """How many of a stratum's vaccinees are in the window on a day. The two broadcast."""
        so_far = np.pad(self.counts.cumsum(1), ((0, 1), (1, 0)))
        stratum = np.minimum(stratum, len(self.counts))  # One that came later has no doses.
        newest = np.searchsorted(self.days, day - window.first, "right")
        oldest = np.searchsorted(self.days, day - window.last, "left")
        return so_far[stratum, newest] - so_far[stratum, oldest]

    def pooled(self) -> "Doses":
        """The same doses, all in one stratum."""
        return Doses(self.days, self.counts.sum(0, keepdims=True), {})

    def followed_by(self, projected: "Doses") -> "Doses":
        """These doses, and then the projected ones for the days after their last.

        The projection must have been read later, so that it has all of their strata.
        """
        later = projected.days > self.days[-1]
        own = np.pad(self.counts, ((0, len(projected.counts) - len(self.counts)), (0, 0)))
        return Doses(
            np.r_[self.days, projected.days[later]],
            np.hstack([own, projected.counts[:, later]]),
            projected.places | self.places,
        )


def sum_doses(chunks: Iterable[Chunk], strata: Strata) -> Doses:
    """Sum a table of doses, and warn if it seems to hold rows of totals or a running total."""
    dates, sums = None, []
    places: dict[int, str] = {}
    totals: dict[str, str] = {}
    for chunk in chunks:
        dates = dates or DateParser(chunk.options.date_format)
        amounts, stratum = _amounts(chunk), strata.numbers(chunk)
        date = dates.codes(chunk, "date")
        chunk.refuse(date == 0, "date", "the date is missing.")
        for number, at in zip(*np.unique(stratum, return_index=True), strict=True):
            if number not in places:
                places[int(number)] = chunk.table.place(at)
        totals = _rows_of_totals(chunk, strata) | totals
        if amounts.size:
            summed = sparse.coo_array((amounts, (stratum.astype(np.int32), date.astype(np.int32))))
            summed.sum_duplicates()
            sums.append(summed)
    if dates is None or not sums:
        raise InputError(f"{chunk.table.name} has no rows.")
    for header, place in totals.items():
        warn(
            f"{place}, column {header!r}: this looks like a total of other rows, and doses are "
            "summed over that column. Remove such rows, or their doses count twice."
        )
    days, day_of_code = np.unique(dates.days()[1:], return_inverse=True)
    limits.check_limit(len(strata) * days.size, limits.MAX_CELLS, "cells (strata × dose dates)")
    counts = np.zeros((len(strata), days.size))
    for summed in sums:
        np.add.at(counts, (summed.row, day_of_code[summed.col - 1]), summed.data)
    _warn_if_running_total(counts.sum(0), chunk.table.name)
    return Doses(days, counts, places)


def _warn_if_running_total(daily: Floats, table: str) -> None:
    steps = np.diff(daily)
    if steps.size >= _RISING_DATES and (steps >= 0).all() and (steps > 0).mean() > 0.5:
        warn(
            f"{table}: the doses rise over all {daily.size} dates, as a running total would. They "
            "are taken as each day's own. If they are a running total, give its differences."
        )


def _amounts(chunk: Chunk) -> Floats:
    chunk.require("date")
    if chunk.options.ignores("doses"):
        return np.ones(len(chunk.table.frame))
    chunk.require("doses", advice=" If each row is one dose, give columns={'doses': None}.")
    return chunk.amounts("doses", "the number of doses is missing. Write 0 if there were none.")


def _rows_of_totals(chunk: Chunk, strata: Strata) -> dict[str, str]:
    """For each column that is summed over, the first row that says "Total" beside others."""
    found = {}
    for header in strata.unused(chunk):
        column = chunk.table.frame[header]
        if not pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "M":
            total = column.isin(_TOTALS).to_numpy()
            if total.any() and not total.all():
                found[header] = chunk.table.place(int(total.argmax()))
    return found
