"""A list of cases, checked, and counted as it stood at each look."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support import Bools, Floats, InputError, Ints
from ..data import entries
from .dates import NEVER, Calendar, written
from .raw import Part

_DATES = ("dose_date", "event_date", "known_date", "removed_date")
_BLANK = {
    "dose_date": "the date is missing. Leave out the cases of people who had no dose.",
    "event_date": "the date is missing.",
    "known_date": "the date is missing, so nothing says at which look the case first counts.",
}


@dataclass(frozen=True)
class Cases:
    """Arrays over cases. Dates are days, and `NEVER` where there is none."""

    parts: Sequence[Part]
    outcome: np.ndarray
    dose: Ints
    event: Ints
    known: Ints
    removed: Ints

    def place(self, position: int) -> str:
        for part in self.parts:
            if position < len(part.table.frame):
                break
            position -= len(part.table.frame)
        return part.table.place(position)

    def first(self, mask: Bools) -> tuple[int, str]:
        """The first masked case, and its row for a message."""
        at = int(mask.argmax())
        more = f" (and {mask.sum() - 1:,} more)" if mask.sum() > 1 else ""
        return at, self.place(at) + more

    def positions_in(self, outcomes: Sequence[str], lack: str) -> Ints:
        """Each case's outcome. `lack` says what is wrong with one that is not among these."""
        positions = pd.Index(outcomes).get_indexer(self.outcome)
        if (positions < 0).any():
            at, place = self.first(positions < 0)
            name = self.outcome[at]
            alike = [each for each in outcomes if entries.likeness(each) == entries.likeness(name)]
            advice = f"Is it {alike[0]!r}?" if alike else "Add it there, or leave its cases out."
            raise InputError(f"{place}: outcome {name!r} {lack}. {advice}")
        return positions.astype(np.int64)


def read_cases(parts: Sequence[Part], *needed: str) -> Cases:
    """Of the outcome and the dose date, only the ``needed`` fields must be there."""
    reading = parts[0].reading
    calendar = Calendar(reading.date_format)
    codes: dict[str, list[Ints]] = {field: [] for field in _DATES}
    outcomes = []
    for part in parts:
        part.require(*needed, "event_date")
        if not reading.ignores("known_date"):
            advice = " If every case was known on its day, give columns={'known_date': None}."
            part.require("known_date", advice=advice)
        blank = np.zeros(len(part.table.frame), np.int64)
        outcomes.append(part.outcomes() if "outcome" in part.fields else blank.astype(str))
        for field in _DATES:
            wanted = field in part.fields and (field != "dose_date" or field in needed)
            codes[field].append(calendar.codes(part, field) if wanted else blank)
            if wanted and field in _BLANK:
                part.refuse(codes[field][-1] == 0, field, _BLANK[field])
    days = calendar.days()
    dose, event, known, removed = (days[np.concatenate(codes[field])] for field in _DATES)
    known = np.where(known == NEVER, event, known)
    cases = Cases(parts, np.concatenate(outcomes), dose, event, known, removed)
    for field, day, since, what in (
        ("known_date", known, event, "its event"),
        ("removed_date", removed, known, "it was known"),
    ):
        if (day < since).any():
            at, place = cases.first(day < since)
            raise InputError(
                f"{place}, column {parts[0].fields.get(field, field)!r}: {written(day[at])} is "
                f"before {what}, on {written(since[at])}."
            )
    _refuse_repeats(cases)
    return cases


def _refuse_repeats(cases: Cases) -> None:
    ids = np.concatenate(
        [
            entries.ids(part.column("case_id"))
            if "case_id" in part.fields
            else np.full(len(part.table.frame), "", dtype=object)
            for part in cases.parts
        ]
    )
    again = pd.DataFrame({"id": ids, "outcome": cases.outcome}).duplicated().to_numpy()
    if (again := again & (ids != "")).any():
        at, place = cases.first(again)
        before = int(((ids == ids[at]) & (cases.outcome == cases.outcome[at])).argmax())
        raise InputError(
            f"{place}: case {ids[at]!r} is listed again for the same outcome, after "
            f"{cases.place(before)}. Keep one row, with the latest dose before the event."
        )


def standing(row: Ints, rows: int, enters: Ints, leaves: Ints, looks: Ints) -> Floats:
    """Over (row, look): the cases that had entered by the end of that day, and had not left."""
    changes = np.zeros((rows, looks.size + 1))
    np.add.at(changes, (row, np.searchsorted(looks, enters)), 1)
    np.add.at(changes, (row, np.searchsorted(looks, np.maximum(enters, leaves))), -1)
    return changes.cumsum(1)[:, :-1]
