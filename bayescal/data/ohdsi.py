"""Reading the results that OHDSI's packages export.

An export is a set of tables. Some hold results, and the others say which outcome each result is of,
whether that is a control, and whether it passed its diagnostics. `results` finds the former and
joins the latter to them, in the way that their `Layout` prescribes.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support import InputError, warn
from .formats import entries
from .formats.columns import header_key
from .formats.entries import cell_text
from .formats.folders import Member
from .formats.table import Table, TableOptions

_CONTROL_LISTS = ("cm_target_comparator_outcome", "negative_control_outcome")
# The Shiny apps' folders add the database to these names, and to some a target and comparator.
_SUFFIXED = re.compile(
    r"(cohort_method_result|likelihood_profile|(?:negative|positive)_control_outcome"
    r"|(?:es_)?(?:cm|sccs)_(?:result|likelihood_profile|diagnostics_summary)"
    r"|cm_target_comparator_outcome|sccs_exposures_outcome_set|sccs_exposure"
    r"|sccs_covariate(?!_analysis|_result))_(?:t\d+_c\d+_)?(.+)",
    re.IGNORECASE,
)

# Power says nothing of bias, and the others are computed from the controls or across databases.
_NOT_FOR_CALIBRATION = ("mdrr", "ease", "i2", "tau")

Fetch = Callable[[str], Table | None]
"""Given a table's title, reads the one that goes with the results at hand, if there is one."""

_COHORTS = ("target_id", "comparator_id", "nesting_cohort_id")
_STUDY = ("target_comparator_id", *_COHORTS, "exposure_id")
_RUN = ("analysis_id", "database_id", "evidence_synthesis_analysis_id", "period_id")
_SET = "exposures_outcome_set_id"


class _Name(NamedTuple):
    """What a file's name says: which table it is, and of which database, if it says so."""

    title: str
    database: str


def _name(stem: str) -> _Name:
    if suffixed := _SUFFIXED.fullmatch(stem):
        return _Name(suffixed[1].casefold(), suffixed[2])
    return _Name(stem.split(".")[0].casefold(), "")


def holds_results(stem: str) -> bool:
    """Whether a file or table of this name holds estimates or likelihood profiles."""
    return _name(stem).title in _LAYOUT_OF


def lists_controls(stem: str) -> bool:
    """Whether a file or table of this name lists the controls."""
    return _name(stem).title in _CONTROL_LISTS


@dataclass(frozen=True)
class _Export:
    """The place of one database's tables: their folder, and any suffix of their names."""

    folder: PurePosixPath
    database: str

    @classmethod
    def of(cls, member: Member) -> "_Export":
        return cls(member.folder, _name(member.stem).database)

    def fetcher(self, members: Sequence[Member], options: TableOptions) -> Fetch:
        """A function that reads the table of a given title that lies nearest to this export."""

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
            _refuse_rival_files(nearest)
            nearest = [m for m in nearest if m.content is None or m.content().strip()]
            return _stacked([_read(member, options) for member in nearest]) if nearest else None

        return fetch


def completed(table: Table, stem: str, beside: Sequence[Member], options: TableOptions) -> Table:
    """Join the tables that lie `beside` it to one file of results that the user named."""
    title, database = _name(stem)
    fetch = _Export(PurePosixPath(), database).fetcher(beside, options)
    return _LAYOUT_OF[title].completed(table, fetch)


def results(
    members: Sequence[Member], named: Sequence[Member], where: str, options: TableOptions
) -> list[Table]:
    """The `named` tables of results, or else all, each joined with its export's other tables."""
    wanted = list(named) or _all_results(members, where)
    _refuse_rival_files(wanted)
    exports = {_Export.of(member): None for member in wanted}
    fetchers = {export: export.fetcher(members, options) for export in exports}
    tables = []
    for member in wanted:
        title, export = _name(member.stem).title, _Export.of(member)
        layout, table = _LAYOUT_OF[title], _read(member, options)
        peers = [m for m in wanted if _LAYOUT_OF[_name(m.stem).title] is layout]
        if title == _IMPUTED and any(_name(peer.stem).title == "estimate" for peer in peers):
            table = _without_negative_controls(table, fetchers[export])
        if table.frame.empty:  # An export holds every table of its layout.
            continue
        if len({_Export.of(peer) for peer in peers}) > 1 and _column(table, "database_id") is None:
            table = _filled(table, "database_id", export.database or str(export.folder))
        tables.append(layout.completed(table, fetchers[export]))
    if not tables:
        raise InputError(f"{where}: the tables {[member.stem for member in wanted]} have no rows.")
    return tables


def with_methods(tables: list[Table]) -> list[Table]:
    """Add a ``method`` column if the tables are of several layouts, to keep their rows apart."""
    if len({table.layout for table in tables} - {""}) < 2:
        return tables
    return [_filled(table, "method", table.layout) for table in tables]


def has_ohdsi_keys(table: Table) -> bool:
    """Whether a table's headers show that it follows OHDSI's conventions."""
    keys = set(map(header_key, table.frame.columns))
    return bool(keys & {"databaseid", "analysisid", "outcomeofinterest"})


def verdict_columns(table: Table) -> list[str]:
    """The headers of the diagnostics whose failure bars a control from calibration."""
    return [
        header
        for header in table.frame.columns
        if header_key(header).endswith("diagnostic")
        and header_key(header).removesuffix("diagnostic") not in _NOT_FOR_CALIBRATION
    ]


def failures(frame: pd.DataFrame, headers: list[str]) -> np.ndarray:
    """For each row, those of these headers under which it says FAIL, joined by commas."""
    failed = np.full(len(frame), "", dtype=object)
    for header, cells in frame.loc[:, frame.columns.isin(headers)].items():
        fails = entries.each(cells, lambda cell: cell_text(cell).upper() == "FAIL", bool)
        failed[fails] += np.where(failed[fails] == "", "", ", ").astype(object) + header
    return failed


def _all_results(members: Sequence[Member], where: str) -> list[Member]:
    """The results to read if the user names none. Meta-analyses count only if they are alone."""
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


def _read(member: Member, options: TableOptions) -> Table:
    return member.read(replace(options, sheet=None))[0]


def _refuse_rival_files(members: Sequence[Member]) -> None:
    """Raise if two files in one folder could be the same table."""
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
    frame = pd.concat([table.frame.rename(columns=header_key) for table in tables])
    return replace(tables[0], frame=frame, name=" or ".join(table.name for table in tables))


def _without_negative_controls(table: Table, fetch: Fetch) -> Table:
    """The imputed controls, without the outcomes that the table of estimates has already."""
    estimates = fetch("estimate")
    if estimates is None or estimates.frame.empty:
        return table
    again = np.isin(_required(table, "outcome_id"), pd.unique(_required(estimates, "outcome_id")))
    return replace(table, frame=table.frame[~again])


@dataclass(frozen=True)
class Layout:
    """The tables that one OHDSI package exports, and how they are joined."""

    name: str
    results: tuple[str, ...]
    """The titles of its tables of estimates and of profiles."""
    complete: Callable[[Table, Fetch], Table]
    """Adds outcome ids and true effects to a table of results."""
    diagnostics: str = ""
    """The title of its table of diagnostics, if it has one."""
    meta_analysis: bool = False

    def completed(self, table: Table, fetch: Fetch) -> Table:
        """A table of results with its outcome ids, true effects and diagnostics."""
        table = replace(self.complete(table, fetch), layout=self.name)
        side = fetch(self.diagnostics) if self.diagnostics else None
        if side is None or side.frame.empty:
            return table
        first = "outcome_id" if _column(side, _SET) is None else _SET
        verdicts = [header for header in side.frame if header_key(header).endswith("diagnostic")]
        return _join(table, side, (first, *_STUDY, "covariate_id", *_RUN), [*verdicts, "unblind"])


def _cohort_method(table: Table, fetch: Fetch) -> Table:
    if _column(table, "target_comparator_id") is not None:
        table = _join(table, fetch("cm_target_comparator"), ["target_comparator_id"], _COHORTS)
    controls = fetch("cm_target_comparator_outcome")
    if controls is not None and _column(controls, "target_comparator_id") is not None:
        controls = _join(
            controls, fetch("cm_target_comparator"), ["target_comparator_id"], _COHORTS
        )
    return _join(table, controls, ("outcome_id", *_STUDY), ["true_effect_size"])


def _sccs(table: Table, fetch: Fetch) -> Table:
    sets = fetch("sccs_exposures_outcome_set")
    if _column(table, _SET) is None:
        return table
    if sets is None and _column(table, "outcome_id") is None:
        raise InputError(
            f"{table.name} names its outcomes only through sccs_exposures_outcome_set.csv, which "
            "is not beside it."
        )
    table = _join(table, sets, [_SET], ["outcome_id", "nesting_cohort_id"])
    covariates, exposures = fetch("sccs_covariate"), fetch("sccs_exposure")
    table = _join(table, covariates, (_SET, "covariate_id", *_RUN), ["era_id"])
    if exposures is None:
        return table
    table = _with_unfitted_eras(table, exposures, covariates)
    return _join(table, exposures, [_SET, "era_id"], ["true_effect_size"])


def _with_unfitted_eras(table: Table, exposures: Table, covariates: Table | None) -> Table:
    """Fill in the era of each SCCS model that was never fitted, and so lists no covariates.

    The era is still clear if the set has one exposure, or only one that has this covariate
    elsewhere.
    """
    eras = pd.DataFrame({name: _required(exposures, name) for name in (_SET, "era_id")})
    table = _with_sole_era(table, eras, [_SET])
    if covariates is None:
        return table
    keys = [n for n in ("covariate_id", "analysis_id") if _column(covariates, n) is not None]
    if not keys:
        return table
    elsewhere = pd.DataFrame({name: _required(covariates, name) for name in (*keys, "era_id")})
    return _with_sole_era(table, eras.merge(elsewhere.drop_duplicates()), [_SET, *keys])


def _with_sole_era(table: Table, candidates: pd.DataFrame, keys: list[str]) -> Table:
    """Fill in the era wherever these keys leave only one candidate."""
    keys = [name for name in keys if _column(table, name) is not None]
    sole = candidates[[*keys, "era_id"]].drop_duplicates().drop_duplicates(keys, keep=False)
    return _join(table, Table(sole, table.name), keys, ["era_id"])


def _older_export(table: Table, fetch: Fetch) -> Table:
    """Flag the controls of an export that lists negative and positive ones in separate tables."""
    keys = ("outcome_id", *_STUDY)
    if (negative := fetch("negative_control_outcome")) is not None:
        negative = _filled(negative, "negative_control", "1")
        table = _join(table, negative, keys, ["negative_control"], absent="0")
    for title in ("positive_control_outcome", "imputed_positive_control_outcome"):
        if (positive := fetch(title)) is None or positive.frame.empty:
            continue
        positive = _filled(positive, "true_effect_size", _required(positive, "effect_size"))
        if (parents := _column(positive, "negative_control_id")) is not None:
            positive = _filled(positive, "control_group", parents)
        for listed in (positive, *_for_each_dose(positive, fetch("exposure"))):
            table = _join(table, listed, keys, ["true_effect_size", "control_group"])
    return table


def _for_each_dose(positive: Table, exposures: Table | None) -> list[Table]:
    """The positive controls repeated for each dose: EUMAEUS lists them under the vaccine only."""
    listed = _column(positive, "exposure_id")
    if exposures is None or listed is None or _column(exposures, "base_exposure_id") is None:
        return []
    bases, doses = (_required(exposures, name) for name in ("base_exposure_id", "exposure_id"))
    rows, dose = np.nonzero(listed[:, None] == bases)
    others = [
        header for header in positive.frame if header_key(header) != header_key("exposure_id")
    ]
    return [
        replace(positive, frame=positive.frame[others].iloc[rows].assign(exposure_id=doses[dose]))
    ]


_IMPUTED = "estimate_imputed_pcs"
"""The title of EUMAEUS's table of imputed positive controls, which repeats the negative ones."""
_LAYOUTS = (
    Layout(
        "CohortMethod",
        ("cm_result", "cm_likelihood_profile"),
        _cohort_method,
        "cm_diagnostics_summary",
    ),
    Layout(
        "SelfControlledCaseSeries",
        ("sccs_result", "sccs_likelihood_profile"),
        _sccs,
        "sccs_diagnostics_summary",
    ),
    Layout(
        "older", ("cohort_method_result", "estimate", _IMPUTED, "likelihood_profile"), _older_export
    ),
    Layout(
        "CohortMethod meta-analysis",
        ("es_cm_result",),
        _cohort_method,
        "es_cm_diagnostics_summary",
        meta_analysis=True,
    ),
    Layout(
        "SelfControlledCaseSeries meta-analysis",
        ("es_sccs_result",),
        _sccs,
        "es_sccs_diagnostics_summary",
        meta_analysis=True,
    ),
)

_LAYOUT_OF = {title: layout for layout in _LAYOUTS for title in layout.results}


def _column(table: Table, name: str) -> np.ndarray | None:
    """A column under any spelling of its header, as ids; None if the table lacks it."""
    for header, cells in table.frame.items():
        if header_key(header) == header_key(name):
            return entries.ids(cells)
    return None


def _required(table: Table, name: str) -> np.ndarray:
    if (cells := _column(table, name)) is None:
        raise InputError(f"{table.name} has no column {name}.")
    return cells


def _filled(table: Table, name: str, values: np.ndarray | str) -> Table:
    """The table with these values in the blank cells of a column, which is added if need be."""
    frame, own = table.frame.copy(deep=False), _column(table, name)
    header = next(
        (header for header in frame.columns if header_key(header) == header_key(name)), name
    )
    frame[header] = values if own is None else np.where(own == "", values, own)
    return replace(table, frame=frame)


def _join(
    table: Table, side: Table | None, keys: Sequence[str], wanted: Sequence[str], absent: str = ""
) -> Table:
    """Fill the wanted columns from `side`, matching on the first key and any others both have."""
    if side is None:
        return table
    pairs = [(_required(table, keys[0]), _required(side, keys[0]))]
    for name in keys[1:]:
        ours, theirs = _column(table, name), _column(side, name)
        if ours is not None and theirs is not None:
            pairs.append((ours, theirs))
    left, right = (pd.MultiIndex.from_arrays(arrays) for arrays in zip(*pairs, strict=True))
    for name in wanted:
        if (values := _column(side, name)) is None:
            continue
        lookup = pd.Series(values, right)[~right.duplicated()]
        if (clash := values != lookup.reindex(right).to_numpy()).any():
            raise InputError(
                f"{side.place(int(np.argmax(clash)))}, column {name!r}: an earlier row with the "
                f"same {keys[0]} has another value."
            )
        table = _filled(table, name, lookup.reindex(left, fill_value=absent).to_numpy())
    return table
