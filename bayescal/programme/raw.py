"""A raw table in any format, a part at a time, with its columns told apart."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support import Bools, Floats, InputError
from ..data import Options, Source, Table, chunks, entries, find, key, load, read_netcdf
from ..data.formats import folders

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
class Reading:
    """The options that say how to read a call's tables."""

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
        return any(key(k) == key(name) and v is None for k, v in (self.columns or {}).items())


@dataclass(frozen=True)
class Part:
    """Some rows of a raw table."""

    table: Table
    reading: Reading
    fields: Mapping[str, str]
    """Our names to the table's headers."""
    others: Mapping[str, str]
    """The remaining headers, which may be strata, by their `key`."""

    def require(self, *fields: str, advice: str = "") -> None:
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
            value = repr(entries.text(self.column(field).iloc[at]))
            raise InputError(f"{self.place(field, at)}: {cause.replace('{value}', value)}")

    def amounts(self, field: str, missing: str | None) -> Floats:
        """Finite numbers from 0 up. A blank is refused with the words `missing`, if given."""
        column = self.column(field)
        mark = self.reading.decimal or entries.decimal_mark(
            self.table, {self.fields[field]: column.drop_duplicates()}
        )
        values, unreadable = entries.numbers(column, mark, percent=False)
        self.refuse(unreadable | np.isinf(values), field, "{value} is not a finite number.")
        self.refuse(values < 0, field, "{value} is negative.")
        if missing is not None:
            self.refuse(np.isnan(values), field, missing)
        return values

    def outcomes(self) -> np.ndarray:
        names = entries.ids(self.column("outcome"))
        self.refuse(names == "", "outcome", "the outcome is missing.")
        return names


def parts_of(source: Source, role: str, reading: Reading) -> Iterator[Part]:
    """`role` is the argument that the table was given as: doses, projected, rates or cases."""
    several = isinstance(source, list | tuple)
    sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError(f"{role} is an empty list.")
    for number, each in enumerate(sources, start=1):
        for table in _tables(each, role, f"{role} {number}" if several else role, reading):
            yield _matched(table, _FIELDS[role], reading)


def _tables(source: Any, role: str, label: str, reading: Reading) -> Iterator[Table]:
    # The names by which the parser tells the header from any title above it.
    known = {name: name for names in _FIELDS[role].values() for name in names.split()}
    options = Options({**known, **(reading.columns or {})}, reading.encoding, reading.decimal)
    sheet = reading.sheet.get(role) if isinstance(reading.sheet, Mapping) else reading.sheet
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if folders.starts_with(path, (b"\x89HDF", b"CDF\x01", b"CDF\x02")):
            source = read_netcdf(path)[1].to_dataset()
        else:
            yield from _in_file(path, role, replace(options, sheet=sheet))
            return
    if isinstance(source, xr.Dataset):
        source = source.to_dataframe().reset_index(
            drop=source.sizes.keys().isdisjoint(source.coords)
        )
    if type(source).__module__.startswith("polars") and hasattr(source, "lazy"):
        source = source.lazy().collect()
    elif not isinstance(source, pd.DataFrame):
        raise InputError(
            f"{role} must be a path, a pandas or polars frame, a Dataset or a list of those, not "
            f"a {type(source).__name__}."
        )
    rows = source.iloc if isinstance(source, pd.DataFrame) else source
    for start in range(0, max(len(source), 1), chunks.ROWS):
        (table,) = _loaded(rows[start : start + chunks.ROWS], replace(options, sheet=sheet))
        yield chunks.renumbered(replace(table, name=label), start)


def _in_file(path: Path, role: str, options: Options) -> Iterator[Table] | list[Table]:
    if options.sheet is None:
        if (long := chunks.in_chunks(path, options)) is not None:
            return long
        # One workbook, database or folder may hold all the tables, each under its own name.
        with suppress(InputError):
            return _loaded(path, replace(options, sheet=role))
    return _loaded(path, options)


def _loaded(source: Any, options: Options) -> list[Table]:
    tables = load(source, options)
    assert isinstance(tables, list), "Datasets have been turned into frames."
    return tables


def _matched(table: Table, aliases: Mapping[str, str], reading: Reading) -> Part:
    headers = [name for name in table.frame.columns if not re.fullmatch(r"|Unnamed: \d+", name)]
    keys = pd.Index([key(name) for name in headers])
    if keys.has_duplicates:
        raise InputError(f"{table.name} has two columns {headers[keys.duplicated().argmax()]!r}.")
    stated = {f: name for f, name in (reading.columns or {}).items() if f in aliases and name}
    fields = {}
    for field, name in stated.items():
        # One mapping serves all the tables, and some of them may use our name.
        if (header := find(headers, name) or find(headers, field)) is None:
            raise InputError(
                f"columns= gives {name!r} for {field}, but {table.name} has {headers[:40]}."
            )
        fields[field] = header
    free = {key(h): h for h in headers if h not in fields.values() and not reading.ignores(h)}
    for field, names in aliases.items():
        if field not in fields and (hit := next((n for n in names.split() if n in free), None)):
            header = free.pop(hit)
            if not reading.ignores(field):
                fields[field] = header
    return Part(table, reading, fields, free)
