"""Reading raw tables in chunks of rows, and telling their fields from their strata.

A field is a column that we know, such as the date. Any other column may be a stratum.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._support import Bools, Floats, InputError, Ints
from ..data import (
    Source,
    Table,
    TableOptions,
    cell_text,
    find_header,
    header_key,
    id_text,
    load_in_chunks,
)

Columns: TypeAlias = Mapping[str, str | None]
Sheet: TypeAlias = str | Mapping[str, str]

_DOSE_FIELDS = {
    "date": "date dosedate vaccinationdate",
    "doses": "doses dosecount ndoses",
}
_OUTCOME = {"outcome": "outcome outcomeid outcomename"}
_FLAG = {"negative_control": "negativecontrol isnegativecontrol"}
# Each table's fields, and the headers that stand for them, best first.
_FIELDS = {
    "doses": _DOSE_FIELDS,
    "projected": _DOSE_FIELDS,
    "rates": {
        **_OUTCOME,
        "rate": "rate backgroundrate incidencerate",
        **_FLAG,
        "historical_events": "historicalevents historicalcount historicalcases",
    },
    "cases": {
        **_OUTCOME,
        "dose_date": "dosedate vaccinationdate",
        "event_date": "eventdate onsetdate",
        "known_date": "knowndate dateknown reportdate datereported known",
        "removed_date": "removeddate dateremoved removaldate removed",
        "case_id": "caseid",
    },
}
_NAMES = dict.fromkeys(field for fields in _FIELDS.values() for field in fields)


@dataclass(frozen=True)
class RawOptions:
    """The options that say how to read all the raw tables of one call."""

    columns: Columns | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Sheet | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal= must be '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.columns, Mapping | None):
            raise InputError('columns= must be a mapping, such as {"doses": "n"}.')
        for ours, theirs in (self.columns or {}).items():
            if ours not in _NAMES and theirs is not None:
                raise InputError(
                    f"columns= has the key {ours!r}. Its keys are our names and its values yours, "
                    f'as in {{"doses": "n"}}. Our names are {", ".join(_NAMES)}.'
                )
        if isinstance(self.sheet, Mapping) and not set(self.sheet) <= set(_FIELDS):
            raise InputError(f"The keys of sheet= must be among {list(_FIELDS)}.")

    def ignores(self, name: str) -> bool:
        """Whether ``columns=`` maps this name to None."""
        return any(
            header_key(k) == header_key(name) and v is None for k, v in (self.columns or {}).items()
        )


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a raw table, with its columns recognised."""

    table: Table
    options: RawOptions
    fields: Mapping[str, str]
    """The header of each field that the table has."""
    others: Mapping[str, str]
    """The remaining headers, which may be strata, by their `header_key`."""

    def require(self, *fields: str, advice: str = "") -> None:
        """Raise unless the table has these fields."""
        for field in fields:
            if field not in self.fields:
                raise InputError(
                    f"{self.table.name} has no column {field!r}, only "
                    f"{list(self.table.frame.columns[:40])}. Name yours with "
                    f"columns={{{field!r}: ...}}.{advice}"
                )

    def column(self, field: str) -> pd.Series:
        return self.table.frame[self.fields[field]]

    def place(self, field: str, position: int) -> str:
        return f"{self.table.place(position)}, column {self.fields[field]!r}"

    def refuse(self, mask: Bools, field: str, cause: str) -> None:
        """Raise at the first masked row; `cause` may quote its {value}."""
        if mask.any():
            at = int(mask.argmax())
            value = repr(cell_text(self.column(field).iloc[at]))
            raise InputError(f"{self.place(field, at)}: {cause.replace('{value}', value)}")

    def amounts(self, field: str, missing: str | None) -> Floats:
        """A field's numbers, which must be finite and not negative.

        A blank is refused with the message `missing`, or is NaN if that is None.
        """
        values, unreadable = self.table.numbers(self.fields[field], self.options.decimal)
        self.refuse(unreadable | np.isinf(values), field, "{value} is not a finite number.")
        self.refuse(values < 0, field, "{value} is negative.")
        if missing is not None:
            self.refuse(np.isnan(values), field, missing)
        return values

    def outcomes(self) -> np.ndarray:
        names = self.table.ids(self.fields["outcome"])
        self.refuse(names == "", "outcome", "the outcome is missing.")
        return names


def chunks_of(source: Source, role: str, options: RawOptions) -> Iterator[Chunk]:
    """Read a raw table. `role` is its argument's name: doses, projected, rates or cases."""
    # The names by which the parser tells the header from any title above it.
    known = {name: name for names in _FIELDS[role].values() for name in names.split()}
    sheet = options.sheet.get(role) if isinstance(options.sheet, Mapping) else options.sheet
    columns = {**known, **(options.columns or {})}
    tables = load_in_chunks(
        source, role, TableOptions(columns, options.encoding, options.decimal, sheet)
    )
    for table in tables:
        yield _matched(table, _FIELDS[role], options)


def _matched(table: Table, aliases: Mapping[str, str], options: RawOptions) -> Chunk:
    """Find the header of each field, from ``columns=`` or else from its `aliases`."""
    headers = [name for name in table.frame.columns if not re.fullmatch(r"|Unnamed: \d+", name)]
    keys = pd.Index([header_key(name) for name in headers])
    if keys.has_duplicates:
        raise InputError(f"{table.name} has two columns {headers[keys.duplicated().argmax()]!r}.")
    stated = {f: name for f, name in (options.columns or {}).items() if f in aliases and name}
    fields = {}
    for field, name in stated.items():
        # One mapping serves all the tables, and some of them may use our name.
        if (header := find_header(headers, name) or find_header(headers, field)) is None:
            raise InputError(
                f"columns= gives {name!r} for {field}, but {table.name} has {headers[:40]}."
            )
        fields[field] = header
    free = {
        header_key(h): h for h in headers if h not in fields.values() and not options.ignores(h)
    }
    for field, names in aliases.items():
        if field not in fields and (hit := next((n for n in names.split() if n in free), None)):
            header = free.pop(hit)
            if not options.ignores(field):
                fields[field] = header
    return Chunk(table, options, fields, free)


class Strata:
    """The columns that define strata, and one numbering of the strata across a call's tables."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._numbers: dict[tuple[str, ...], int] = {}

    @classmethod
    def of(cls, stated: str | Sequence[str] | None, one: Chunk, other: Chunk) -> "Strata":
        """The columns stated, or else those that two tables share."""
        if stated is None:
            return cls([header for name, header in one.others.items() if name in other.others])
        return cls(list(dict.fromkeys([stated] if isinstance(stated, str) else stated)))

    @classmethod
    def from_json(cls, text: str, chunk: Chunk) -> "Strata":
        """The strata that `to_json` wrote, told apart only by the columns that this table has."""
        columns = {
            name: x for name, x in json.loads(text).items() if header_key(name) in chunk.others
        }
        strata = cls(list(columns))
        for labels in zip(*columns.values(), strict=True) if columns else [()]:
            strata.number(labels)
        return strata

    def to_json(self, numbers: Iterable[int]) -> str:
        """These strata's labels, for an attribute. A variable would add a dimension to the data."""
        labels = self.labels
        chosen = zip(*(labels[number] for number in sorted(numbers)), strict=True)
        return json.dumps(dict(zip(self.names, chosen, strict=True)))

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def labels(self) -> list[tuple[str, ...]]:
        return list(self._numbers)

    def number(self, labels: tuple[str, ...]) -> int:
        """The number of the stratum with these labels. A new one gets the next number."""
        return self._numbers.setdefault(labels, len(self._numbers))

    def numbers(self, chunk: Chunk) -> Ints:
        """The `number` of each row's stratum."""
        frame = chunk.table.frame
        combined, columns = np.zeros(len(frame), np.int64), []
        for name in self.names:
            if header_key(name) not in chunk.others:
                raise InputError(
                    f"{chunk.table.name} lacks the stratum column {name!r}. Its other columns are "
                    f"{list(chunk.others.values())[:40]}."
                )
            codes, cells = pd.factorize(
                frame[chunk.others[header_key(name)]], use_na_sentinel=False
            )
            # A blank is a label like any other, and NA may be a region.
            columns.append((codes, np.array([id_text(x) for x in cells], dtype=object)))
            combined = pd.factorize(combined * len(cells) + codes)[0]
        firsts = np.unique(combined, return_index=True)[1]
        labels = [names[codes[firsts]] for codes, names in columns]
        rows = zip(*labels, strict=True) if labels else [()] * firsts.size
        return np.array([self.number(row) for row in rows], dtype=np.int64)[combined]

    def unused(self, chunk: Chunk) -> list[str]:
        """The table's other columns that are not strata."""
        used = set(map(header_key, self.names))
        return [header for name, header in chunk.others.items() if name not in used]

    def describe(self, number: int) -> str:
        pairs = zip(self.names, self.labels[number], strict=True)
        return ", ".join(f"{name}={label!r}" for name, label in pairs) or "all doses"
