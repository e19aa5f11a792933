"""A file of controls: bare ids, or a table whose flags and keys say where each one applies."""

import csv
import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..._support import InputError, warn
from ..folders import file_bytes, starts_with
from ..formats import columns, entries, parsing, sqlite
from ..formats.delimited import decode
from ..formats.table import Options, Table
from ..paths import plain_table
from .other_columns import EXPOSURES, is_id, is_separating, other, subject

_ID_HEADER = re.compile(r"(cohort|concept|outcome|control|condition)\w*(id|name)")
# Each column that can flag a negative control, with the value that does. The first one counts.
_FLAGS = {
    "negative_control": 1,
    "is_negative_control": 1,
    "neg_control": 1,
    "is_control": 1,
    "ground_truth": 0,
    "true_log_rr": 0,
    "target_effect_size": 1,
    "true_effect_size": 1,
    "true_rr": 1,
    "outcome_of_interest": 0,
}
_EFFECTS = ("true_log_rr", "target_effect_size", "true_effect_size", "true_rr")


@dataclass(frozen=True)
class ControlList:
    name: str
    cells: pd.DataFrame
    """As `entries.ids`, without the flags."""
    control: np.ndarray
    """Whether each row is a negative control."""

    @classmethod
    def read(cls, path: Path, outcomes: Collection[str], encoding: str | None) -> "ControlList":
        if not starts_with(path, sqlite.SIGNATURE) and parsing.is_text(content := file_bytes(path)):
            ids = _bare_ids(decode(content, path.name, encoding), outcomes)
            if ids is not None:
                return cls(path.name, pd.DataFrame({"outcome": ids}), np.ones(len(ids), bool))
        table = plain_table(path, Options(encoding=encoding))
        frame = table.frame.loc[:, ~table.frame.columns.duplicated() & (table.frame.columns != "")]
        flags = [columns.find(list(frame), name) for name in _FLAGS]
        cells = pd.DataFrame({h: entries.ids(frame[h]) for h in frame if h not in flags})
        control = _flags(table)
        if set(cells) & set(outcomes):  # A sheet without a header.
            cells.loc[len(cells)], control = list(cells), np.append(control, True)
        return cls(path.name, cells, control)

    def id_column(self, outcomes: Collection[str], *, by_exposure: bool) -> str:
        """The column that names the outcomes, or the exposures if those are the controls."""
        held = {header: ids.isin(outcomes).mean() for header, ids in self.cells.items()}
        # Row numbers and ranks hit small ids by chance.
        numbers = {str(n) for n in range(1, len(self.cells) + 1)}
        unnamed = [h for h in held if not is_separating(h) and set(self.cells[h]) != numbers]
        named = [h for h in held if _ID_HEADER.fullmatch(columns.key(h))]
        outcome = [h for h in held if subject(h) == "outcome"]
        exposures = [h for h in held if by_exposure and subject(h) in EXPOSURES]
        mostly_held = [h for h in unnamed if held[h] >= 0.5]
        for choice in (exposures, outcome, named, mostly_held):
            if any(held[header] for header in choice):
                return max(choice, key=held.__getitem__)
        return max(outcome or named or unnamed or held, key=held.__getitem__)

    def flags(self, rows: pd.DataFrame, ids: str) -> np.ndarray:
        """Whether each row is of a negative control, for the row's own target, comparator, ..."""
        keys = self._keys(ids)
        ours = {h: entries.ids(rows[column]) for h in keys if (column := other(rows, h))}
        matched = list(ours)
        if matched:
            listed = pd.MultiIndex.from_frame(self.cells[matched])
            covered = pd.MultiIndex.from_frame(pd.DataFrame(ours)).isin(listed)
            if not covered.all():
                example = ", ".join(f"{h} {ours[h][np.argmin(covered)] or 'NA'}" for h in matched)
                so = "those rows have no controls" if covered.any() else "its ids alone were used"
                warn(f"{self.name} lists nothing for {example}, so {so}.")
            matched = matched if covered.any() else []
        self._check_agreement(ids, matched, [h for h in keys if h not in matched], rows["outcome"])
        wanted = [rows["outcome"].to_numpy(), *(ours[header] for header in matched)]
        controls = pd.MultiIndex.from_frame(self.cells.loc[self.control, [ids, *matched]])
        return pd.MultiIndex.from_arrays(wanted).isin(controls)

    def _keys(self, ids: str) -> list[str]:
        """Columns that say where a row applies. Ids are preferred to names, which get respelled."""
        stated = [h for h in self.cells if h != ids and (self.cells[h] != "").any()]
        outcome_is_key = subject(ids) != "outcome" and is_separating(ids)
        keys = [
            h for h in stated if is_separating(h) or (outcome_is_key and subject(h) == "outcome")
        ]
        with_ids = {subject(header) for header in (ids, *keys) if is_id(header)}
        return [header for header in keys if is_id(header) or subject(header) not in with_ids]

    def _check_agreement(
        self, ids: str, matched: list[str], unmatched: list[str], outcomes: pd.Series
    ) -> None:
        """The list must not turn on a column that the data lack."""
        used = self.cells[ids].isin(outcomes)
        cells = self.cells[used]
        verdicts = pd.Series(self.control, self.cells.index)[used]
        by_cell = verdicts.groupby([cells[header] for header in (ids, *matched)])
        if (torn := by_cell.transform("nunique") > 1).any():
            where = f" for some {' and '.join(unmatched)} only" if unmatched else " in one row only"
            raise InputError(
                f"{self.name} has outcome {cells[ids][torn].iloc[0]} as a negative control{where}, "
                "and the data do not say which applies. Keep only the list's rows that do."
            )
        if unmatched and not matched:
            lists = cells[verdicts].groupby(unmatched)[ids].agg(frozenset)
            if lists.nunique() > 1:
                warn(
                    f"{self.name} has different controls for each {' and '.join(unmatched)}, and "
                    "the data do not say which applies, so all of them were used."
                )


def _bare_ids(text: str, outcomes: Collection[str]) -> list[str] | None:
    """Ids on lines of their own or between commas; None if the text has a header."""
    lines = [line for line in map(entries.text, text.splitlines()) if line]
    for line in itertools.takewhile(lambda line: line not in outcomes, lines):
        cells = [entries.text(cell).strip('"') for cell in re.split("[,;\t|]", line)]
        if any(cell in outcomes for cell in cells):
            break
        if _is_header(cells):
            return None
    return [
        name
        for line in lines
        for cell in ([line] if line in outcomes else next(csv.reader([line])))
        if (name := entries.text(cell))
    ]


def _is_header(cells: list[str]) -> bool:
    named = (_ID_HEADER.fullmatch(columns.key(cell)) or is_separating(cell) for cell in cells)
    # R's write.csv calls a vector x.
    return (
        cells[-1] == "x"
        or "id" in map(columns.key, cells)
        or bool(columns.recognised(cells, {}))
        or any(named)
    )


def _flags(table: Table) -> np.ndarray:
    headers = list(table.frame.columns)
    for name, value in _FLAGS.items():
        if (header := columns.find(headers, name)) is None:
            continue
        cells = table.frame[header]
        if name in _EFFECTS:
            mark = entries.decimal_mark(table, {header: cells})
            values, unreadable = entries.numbers(cells, mark, percent=False)
        else:
            values, unreadable = entries.flags(cells)
        if unreadable.any():
            at = int(np.argmax(unreadable))
            raise InputError(
                f"{table.place(at)}, column {header!r}: {entries.text(cells.iloc[at])!r} does not "
                "say whether this is a negative control."
            )
        if not np.isnan(values).all():
            return values == value
    for header, cells in table.frame.items():
        if re.search("(type|role|kind|category|control)$", columns.key(header)):
            words = pd.Series(entries.texts(cells)).str.casefold()
            if (negative := words.str.match("neg|control$|nc$")).any():
                return negative.to_numpy(bool)
            if (other_kind := words.str.contains("interest|positive")).any():
                return ~other_kind.to_numpy(bool)
    for header, cells in table.frame.items():
        values, unreadable = entries.flags(cells)
        if len(cells) > 2 and not unreadable.any() and {0, 1} <= set(values) and not is_id(header):
            warn(
                f"Every row of {table.name} was taken for a negative control. If its column "
                f"{header!r} says which are, call that negative_control."
            )
    return np.ones(len(table.frame), bool)
