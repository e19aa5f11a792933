"""Finding OHDSI's results among a source's tables, and the tables that go with each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._support import InputError, warn
from ..folders import Member
from ..formats.columns import key
from ..formats.table import Options, Table
from .joining import column, filled, required
from .layouts import IMPUTED, LAYOUTS, Fetch

_LAYOUT_OF = {title: layout for layout in LAYOUTS for title in layout.results}
_CONTROL_LISTS = ("cm_target_comparator_outcome", "negative_control_outcome")
# The Shiny apps' folders add the database to these names, and to some a target and comparator.
_SUFFIXED = re.compile(
    r"(cohort_method_result|likelihood_profile|(?:negative|positive)_control_outcome"
    r"|(?:es_)?(?:cm|sccs)_(?:result|likelihood_profile|diagnostics_summary)"
    r"|cm_target_comparator_outcome|sccs_exposures_outcome_set|sccs_exposure"
    r"|sccs_covariate(?!_analysis|_result))_(?:t\d+_c\d+_)?(.+)",
    re.IGNORECASE,
)


class _Name(NamedTuple):
    title: str
    database: str


def _name(stem: str) -> _Name:
    if suffixed := _SUFFIXED.fullmatch(stem):
        return _Name(suffixed[1].casefold(), suffixed[2])
    return _Name(stem.split(".")[0].casefold(), "")


def holds_results(stem: str) -> bool:
    return _name(stem).title in _LAYOUT_OF


def lists_controls(stem: str) -> bool:
    return _name(stem).title in _CONTROL_LISTS


@dataclass(frozen=True)
class _Export:
    """Where one database's tables are."""

    folder: PurePosixPath
    database: str

    @classmethod
    def of(cls, member: Member) -> "_Export":
        return cls(member.folder, _name(member.stem).database)

    def fetcher(self, members: Sequence[Member], options: Options) -> Fetch:
        def distance(member: Member) -> tuple[bool, int, bool, bool]:
            database = _name(member.stem).database
            shared = {self.folder, *self.folder.parents} & {member.folder, *member.folder.parents}
            return (
                member.folder != self.folder,
                -len(shared),
                database != self.database,
                database != "",
            )

        @cache
        def fetch(title: str) -> Table | None:
            found = [member for member in members if _name(member.stem).title == title]
            if title.endswith("diagnostics_summary"):  # Another database's say nothing of this one.
                found = [m for m in found if _Export.of(m) in (self, _Export(self.folder, ""))]
            nearest = [m for m in found if distance(m) == min(map(distance, found))]
            _refuse_twins(nearest)
            nearest = [m for m in nearest if m.content is None or m.content().strip()]
            return _stacked([_read(member, options) for member in nearest]) if nearest else None

        return fetch


def completed(table: Table, stem: str, beside: Sequence[Member], options: Options) -> Table:
    """One table of results that the user named, with what the tables beside it add."""
    title, database = _name(stem)
    fetch = _Export(PurePosixPath(), database).fetcher(beside, options)
    return _LAYOUT_OF[title].completed(table, fetch)


def results(
    members: Sequence[Member], named: Sequence[Member], where: str, options: Options
) -> list[Table]:
    """The tables of results that the user named, or else all, each completed."""
    wanted = list(named) or _all_results(members, where)
    _refuse_twins(wanted)
    exports = {_Export.of(member): None for member in wanted}
    fetchers = {export: export.fetcher(members, options) for export in exports}
    tables = []
    for member in wanted:
        title, export = _name(member.stem).title, _Export.of(member)
        layout, table = _LAYOUT_OF[title], _read(member, options)
        peers = [m for m in wanted if _LAYOUT_OF[_name(m.stem).title] is layout]
        if title == IMPUTED and any(_name(peer.stem).title == "estimate" for peer in peers):
            table = _without_negative_controls(table, fetchers[export])
        if table.frame.empty:  # An export holds every table of its layout.
            continue
        if len({_Export.of(peer) for peer in peers}) > 1 and column(table, "database_id") is None:
            table = filled(table, "database_id", export.database or str(export.folder))
        tables.append(layout.completed(table, fetchers[export]))
    if not tables:
        raise InputError(f"{where}: the tables {[member.stem for member in wanted]} have no rows.")
    return tables


def with_methods(tables: list[Table]) -> list[Table]:
    """Tables of different layouts get a column that keeps their rows apart."""
    if len({table.layout for table in tables} - {""}) < 2:
        return tables
    return [filled(table, "method", table.layout) for table in tables]


def _all_results(members: Sequence[Member], where: str) -> list[Member]:
    found = [member for member in members if holds_results(member.stem)]
    found.sort(key=lambda member: list(_LAYOUT_OF).index(_name(member.stem).title))
    # Beside cm_result.csv, a cm_result_old.csv need not be another database's.
    plain = {member.folder for member in found if not _name(member.stem).database}
    if extra := [m for m in found if m.folder in plain and _name(m.stem).database]:
        warn(f"{extra[0].label} was not read. If it belongs, pass the files of results as a list.")
        found = [member for member in found if member not in extra]
    pooled = [member for member in found if _LAYOUT_OF[_name(member.stem).title].meta_analysis]
    if not pooled or len(pooled) == len(found):
        return found
    warn(
        f"{where} also holds meta-analyses, which were not read. For those, pass "
        f"sheet={pooled[0].stem!r}."
    )
    return [member for member in found if member not in pooled]


def _read(member: Member, options: Options) -> Table:
    return member.read(replace(options, sheet=None))[0]


def _refuse_twins(members: Sequence[Member]) -> None:
    seen: dict[tuple[PurePosixPath, str], Member] = {}
    for member in members:
        name = _name(member.stem)
        place = member.folder, member.stem.casefold() if name.database else name.title
        if (other := seen.setdefault(place, member)) is not member:
            raise InputError(
                f"{other.label} and {member.label} could each be the table {name.title}. Keep one."
            )


def _stacked(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    frame = pd.concat([table.frame.rename(columns=key) for table in tables])
    return replace(tables[0], frame=frame, name=" or ".join(table.name for table in tables))


def _without_negative_controls(table: Table, fetch: Fetch) -> Table:
    estimates = fetch("estimate")
    if estimates is None or estimates.frame.empty:
        return table
    again = np.isin(required(table, "outcome_id"), pd.unique(required(estimates, "outcome_id")))
    return replace(table, frame=table.frame[~again])
