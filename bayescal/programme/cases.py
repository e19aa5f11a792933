"""Lists of cases: reading and checking them, and counting them as they stood at each look."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support import Bools, Floats, InputError, Ints
from ..data import CELL, REMOVED_CASES, lookalikes
from .datasets import with_planned_looks
from .dates import NEVER, DateParser, iso_date
from .raw import Chunk

_DATES = ("dose_date", "event_date", "known_date", "removed_date")
_BLANK = {
    "dose_date": "the date is missing. Leave out the cases of people who had no dose.",
    "event_date": "the date is missing.",
    "known_date": "the date is missing, so nothing says at which look the case first counts.",
}


@dataclass(frozen=True)
class Cases:
    """A list of cases, as arrays with an entry for each. Dates are days, or `NEVER` if blank."""

    chunks: Sequence[Chunk]
    outcome: np.ndarray
    dose: Ints
    event: Ints
    known: Ints
    removed: Ints

    def place(self, position: int) -> str:
        """The row of the case at this position, as a message names it."""
        for chunk in self.chunks:
            if position < len(chunk.table.frame):
                break
            position -= len(chunk.table.frame)
        return chunk.table.place(position)

    def first(self, mask: Bools) -> tuple[int, str]:
        """The first masked case, and its row for a message."""
        at = int(mask.argmax())
        more = f" (and {mask.sum() - 1:,} more)" if mask.sum() > 1 else ""
        return at, self.place(at) + more

    def positions_in(self, outcomes: Sequence[str], lack: str) -> Ints:
        """Each case's position among these outcomes. `lack` is the message if it has none."""
        positions = pd.Index(outcomes).get_indexer(self.outcome)
        if (positions < 0).any():
            at, place = self.first(positions < 0)
            name = self.outcome[at]
            alike = [known for known, new in lookalikes([*outcomes, name]) if new == name]
            advice = f"Is it {alike[0]!r}?" if alike else "Add it there, or leave its cases out."
            raise InputError(f"{place}: outcome {name!r} {lack}. {advice}")
        return positions.astype(np.int64)


def read_cases(chunks: Sequence[Chunk], *needed: str) -> Cases:
    """Read and check a list of cases. `needed` are the fields that this caller also requires."""
    options = chunks[0].options
    dates = DateParser(options.date_format)
    codes: dict[str, list[Ints]] = {field: [] for field in _DATES}
    outcomes = []
    for chunk in chunks:
        chunk.require(*needed, "event_date")
        if not options.ignores("known_date"):
            advice = " If every case was known on its day, give columns={'known_date': None}."
            chunk.require("known_date", advice=advice)
        blank = np.zeros(len(chunk.table.frame), np.int64)
        outcomes.append(chunk.outcomes() if "outcome" in chunk.fields else blank.astype(str))
        for field in _DATES:
            wanted = field in chunk.fields and (field != "dose_date" or field in needed)
            codes[field].append(dates.codes(chunk, field) if wanted else blank)
            if wanted and field in _BLANK:
                chunk.refuse(codes[field][-1] == 0, field, _BLANK[field])
    days = dates.days()
    dose, event, known, removed = (days[np.concatenate(codes[field])] for field in _DATES)
    known = np.where(known == NEVER, event, known)
    cases = Cases(chunks, np.concatenate(outcomes), dose, event, known, removed)
    for field, day, since, what in (
        ("known_date", known, event, "its event"),
        ("removed_date", removed, known, "it was known"),
    ):
        if (day < since).any():
            at, place = cases.first(day < since)
            raise InputError(
                f"{place}, column {chunks[0].fields.get(field, field)!r}: {iso_date(day[at])} is "
                f"before {what}, on {iso_date(since[at])}."
            )
    _refuse_repeats(cases)
    return cases


def _refuse_repeats(cases: Cases) -> None:
    ids = np.concatenate(
        [
            chunk.table.ids(chunk.fields["case_id"])
            if "case_id" in chunk.fields
            else np.full(len(chunk.table.frame), "", dtype=object)
            for chunk in cases.chunks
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


def cumulative_counts(row: Ints, rows: int, enters: Ints, leaves: Ints, looks: Ints) -> Floats:
    """Over (row, look): the cases that had entered by the end of that day, and had not left.

    `row`, `enters` and `leaves` have an entry for each case.
    """
    changes = np.zeros((rows, looks.size + 1))
    np.add.at(changes, (row, np.searchsorted(looks, enters)), 1)
    np.add.at(changes, (row, np.searchsorted(looks, np.maximum(enters, leaves))), -1)
    return changes.cumsum(1)[:, :-1]


@dataclass(frozen=True)
class CaseCounter:
    """Counts cases by outcome, at the looks that have taken place."""

    cases: Cases
    outcome: Ints
    """Each case's outcome, as a position."""
    outcomes: int
    """The number of outcomes."""
    enters: Ints
    """The day from which each case counts."""
    looks: Ints
    accept_falls: bool

    def counts(self, mask: Bools) -> Floats:
        """The cumulative count of the masked cases, over (outcome, look)."""
        enters, leaves = self.enters[mask], self.cases.removed[mask]
        return cumulative_counts(self.outcome[mask], self.outcomes, enters, leaves, self.looks)

    @property
    def current(self) -> Bools:
        """The cases that had entered by the latest look, and had not been removed."""
        return (self.enters <= self.looks[-1]) & (self.cases.removed > self.looks[-1])

    @property
    def withdrawn(self) -> Bools:
        """The cases that had entered by one look, and were removed by a later one."""
        first, gone = (np.searchsorted(self.looks, x) for x in (self.enters, self.cases.removed))
        return (first < gone) & (gone < self.looks.size)

    def removals(self, mask: Bools, looks: int) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """The variable `REMOVED_CASES`, if any of the masked cases counted and was then removed.

        Without ``accept_falls`` that raises. The counts alone need not show it, as new cases come
        in.
        """
        if not (mask := mask & self.withdrawn).any():
            return {}
        if not self.accept_falls:
            at, place = self.cases.first(mask)
            first = self.looks[np.searchsorted(self.looks, self.enters[at])]
            raise InputError(
                f"{place}: this case of outcome {self.cases.outcome[at]!r} counted on "
                f"{iso_date(first)} and was removed on {iso_date(self.cases.removed[at])}. Give "
                "accept_falls=True to accept that; past decisions stand."
            )
        removed = np.zeros((self.outcomes, self.looks.size))
        gone = np.searchsorted(self.looks, self.cases.removed[mask])
        np.add.at(removed, (self.outcome[mask], gone), 1)
        return {REMOVED_CASES: (CELL, with_planned_looks(removed, looks))}

    def account(self, in_window: Bools, informative: Bools | None = None) -> dict[str, Ints]:
        """By outcome, the cases listed, and those that the latest look leaves out for each reason.

        A case is entered under the first reason that applies to it.
        """
        fates = {
            "cases_outside_window": ~in_window,
            "cases_removed": self.cases.removed <= self.looks[-1],
            "cases_waiting": self.enters > self.looks[-1],
        }
        if informative is not None:
            fates["cases_uninformative"] = ~informative
        left = np.ones(self.outcome.size, bool)
        numbers = {"cases_listed": np.bincount(self.outcome, minlength=self.outcomes)}
        for name, mask in fates.items():
            numbers[name] = np.bincount(self.outcome[left & mask], minlength=self.outcomes)
            left &= ~mask
        return numbers
