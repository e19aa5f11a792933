"""The options ``negative_controls=`` and ``exclude=``, and the files of controls they may name."""

import csv
import itertools
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..._support import InputError, warn
from ..formats import columns, entries, parsing
from ..formats.columns import find_header, header_key
from ..formats.delimited import decode
from ..formats.entries import cell_text
from ..formats.folders import SQLITE_SIGNATURE, file_bytes, starts_with
from ..formats.table import Table, TableOptions
from ..sources import plain_table
from .analyses import EXPOSURES, is_id, is_study_key, other_column, other_columns, subject
from .request import Request

NO_CONTROLS = (
    "Nothing says which outcomes are negative controls. Add a negative_control column, or pass "
    "negative_controls= with their ids, a file of ids, or 'all'. negative_controls=[] states "
    "that there are none."
)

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
    """A file of controls: bare ids, or a table whose flags and keys say where each one applies."""

    name: str
    cells: pd.DataFrame
    """The file's columns as ids, without those that flag the controls."""
    control: np.ndarray
    """Whether each row is a negative control."""

    @classmethod
    def read(cls, path: Path, outcomes: Collection[str], encoding: str | None) -> "ControlList":
        if not starts_with(path, SQLITE_SIGNATURE) and parsing.is_text(content := file_bytes(path)):
            ids = _bare_ids(decode(content, path.name, encoding), outcomes)
            if ids is not None:
                return cls(path.name, pd.DataFrame({"outcome": ids}), np.ones(len(ids), bool))
        table = plain_table(path, TableOptions(encoding=encoding))
        frame = table.frame.loc[:, ~table.frame.columns.duplicated() & (table.frame.columns != "")]
        flags = [find_header(list(frame), name) for name in _FLAGS]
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
        unnamed = [h for h in held if not is_study_key(h) and set(self.cells[h]) != numbers]
        named = [h for h in held if _ID_HEADER.fullmatch(header_key(h))]
        outcome = [h for h in held if subject(h) == "outcome"]
        exposures = [h for h in held if by_exposure and subject(h) in EXPOSURES]
        mostly_held = [h for h in unnamed if held[h] >= 0.5]
        for choice in (exposures, outcome, named, mostly_held):
            if any(held[header] for header in choice):
                return max(choice, key=held.__getitem__)
        return max(outcome or named or unnamed or held, key=held.__getitem__)

    def flags(self, rows: pd.DataFrame, ids: str) -> np.ndarray:
        """Whether each of the data's rows is of a negative control.

        `ids` is the list's column of outcomes. A control applies only to the rows whose keys, such
        as the target and the comparator, match its own.
        """
        keys = self._keys(ids)
        ours = {h: entries.ids(rows[column]) for h in keys if (column := other_column(rows, h))}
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
        """The columns that say where a row applies. Ids are preferred to names, which vary."""
        stated = [h for h in self.cells if h != ids and (self.cells[h] != "").any()]
        outcome_is_key = subject(ids) != "outcome" and is_study_key(ids)
        keys = [
            h for h in stated if is_study_key(h) or (outcome_is_key and subject(h) == "outcome")
        ]
        with_ids = {subject(header) for header in (ids, *keys) if is_id(header)}
        return [header for header in keys if is_id(header) or subject(header) not in with_ids]

    def _check_agreement(
        self, ids: str, matched: list[str], unmatched: list[str], outcomes: pd.Series
    ) -> None:
        """Raise or warn if the controls depend on a key that the data lack."""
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


def flags_by_key(request: Request, rows: pd.DataFrame, encoding: str | None) -> np.ndarray | None:
    """Each row's flag, if ``negative_controls=`` is a file that shares study keys with the rows.

    Otherwise None. These flags are needed early, since they show whether controls are exposures.
    """
    outcomes = set(rows["outcome"].unique())
    if (path := _list_path(request.negative_controls, outcomes)) is None or not os.path.isfile(
        path
    ):
        return None
    listed = ControlList.read(path, outcomes, encoding)
    if listed.cells.empty or not any(
        is_study_key(h) and other_column(rows, h) for h in listed.cells
    ):
        return None
    ids = listed.id_column(outcomes, by_exposure=False)
    if is_study_key(ids) or not listed.cells[ids].isin(outcomes).any():
        return None
    return _flags_from(listed, ids, rows)


def names_exposures(request: Request, rows: pd.DataFrame) -> bool:
    """Whether the ids in ``negative_controls=`` are those of exposures, and of no outcome."""
    given = request.negative_controls
    if given is None or isinstance(given, str | os.PathLike):
        return False
    ids = _ids(given, "negative_controls")
    exposures = (
        entries.ids(rows[name]) for name in other_columns(rows) if subject(name) in EXPOSURES
    )
    return not rows["outcome"].isin(ids).any() and any(set(ids) & set(own) for own in exposures)


def requested_flags(request: Request, rows: pd.DataFrame, encoding: str | None) -> np.ndarray:
    """Whether `negative_controls=` names each row."""
    given, outcomes = request.negative_controls, set(rows["outcome"].unique())
    if isinstance(given, str) and given == "all":
        return np.ones(len(rows), bool)
    if (path := _list_path(given, outcomes)) is None:
        ids = _ids(given, "negative_controls")
        _report_unknown(ids, outcomes)
        return rows["outcome"].isin(ids).to_numpy()
    if not os.path.isfile(path):
        raise InputError(f"negative_controls={str(given)!r} is neither a file nor an outcome.")
    listed = ControlList.read(path, outcomes, encoding)
    if listed.cells.empty:
        raise InputError(f"{path.name} names no negative controls.")
    # The outcome's own id is left among the other columns only where exposures name the rows.
    by_exposure = any(subject(name) == "outcome" and is_id(name) for name in other_columns(rows))
    return _flags_from(listed, listed.id_column(outcomes, by_exposure=by_exposure), rows)


def requested_exclusions(request: Request, ids: Iterable[object]) -> dict[str, str]:
    """The reason for each outcome that ``exclude=`` names. All must be among `ids`."""
    if request.exclude is None:
        return {}
    return _named_exclusions(request.exclude, dict.fromkeys(map(str, ids)))


def _list_path(given: object, outcomes: Collection[str]) -> Path | None:
    """``negative_controls=`` as a path, unless it is "all", an outcome or a list of ids."""
    if isinstance(given, str | os.PathLike) and given != "all" and given not in outcomes:
        return Path(given).expanduser()
    return None


def _flags_from(listed: ControlList, column: str, rows: pd.DataFrame) -> np.ndarray:
    if not listed.control.any():
        raise InputError(f"{listed.name} names no negative controls.")
    ids = listed.cells[column][listed.control]
    _report_unknown(list(ids[ids != ""]), set(rows["outcome"].unique()))
    return listed.flags(rows, column)


def _report_unknown(ids: list[str], outcomes: Collection[str]) -> None:
    unknown = [name for name in dict.fromkeys(ids) if name not in outcomes]
    if unknown and len(unknown) == len(set(ids)):
        raise InputError(
            f"None of the negative_controls= ({_some(unknown)}) is among the outcomes "
            f"({_some(sorted(outcomes))})."
        )
    if unknown:
        # A study's list often names controls that one database has no rows for.
        warn(f"negative_controls= names {len(unknown)} with no rows in the data: {_some(unknown)}.")


def _named_exclusions(given: object, outcomes: Collection[str]) -> dict[str, str]:
    """The ids that `exclude=` names, each with its reason."""
    default = "excluded by the user"
    if isinstance(given, Mapping):
        reasons = {cell_text(name): cell_text(reason) or default for name, reason in given.items()}
    else:
        reasons = dict.fromkeys(_ids(given, "exclude"), default)
    if unknown := [name for name in reasons if name not in outcomes]:
        raise InputError(f"exclude= names outcomes that are not in the data: {_some(unknown)}.")
    return reasons


def _ids(given: object, option: str) -> list[str]:
    if hasattr(given, "ndim") and given.ndim < 2:
        given = np.asarray(given).tolist()
    ids = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if any(isinstance(name, bool | np.bool_) for name in ids):
        raise InputError(f"{option}= takes outcome ids, not true/false values.")
    return [cell_text(name) for name in ids]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")


def _bare_ids(text: str, outcomes: Collection[str]) -> list[str] | None:
    """The ids in a text, on separate lines or between commas; None if it has a header."""
    lines = [line for line in map(cell_text, text.splitlines()) if line]
    for line in itertools.takewhile(lambda line: line not in outcomes, lines):
        cells = [cell_text(cell).strip('"') for cell in re.split("[,;\t|]", line)]
        if any(cell in outcomes for cell in cells):
            break
        if _is_header(cells):
            return None
    return [
        name
        for line in lines
        for cell in ([line] if line in outcomes else next(csv.reader([line])))
        if (name := cell_text(cell))
    ]


def _is_header(cells: list[str]) -> bool:
    named = (_ID_HEADER.fullmatch(header_key(cell)) or is_study_key(cell) for cell in cells)
    # R's write.csv calls a vector x.
    return (
        cells[-1] == "x"
        or "id" in map(header_key, cells)
        or bool(columns.recognised(cells, {}))
        or any(named)
    )


def _flags(table: Table) -> np.ndarray:
    """Whether each row of a list is a negative control. All are, if no column says otherwise."""
    headers = list(table.frame.columns)
    for name, value in _FLAGS.items():
        if (header := find_header(headers, name)) is None:
            continue
        cells = table.frame[header]
        values, unreadable = table.numbers(header) if name in _EFFECTS else table.flags(header)
        if unreadable.any():
            at = int(np.argmax(unreadable))
            raise InputError(
                f"{table.place(at)}, column {header!r}: {cell_text(cells.iloc[at])!r} does not "
                "say whether this is a negative control."
            )
        if not np.isnan(values).all():
            return values == value
    for header, cells in table.frame.items():
        if re.search("(type|role|kind|category|control)$", header_key(header)):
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
