"""Dividing rows into analyses, and naming the outcomes within each.

Rows of one analysis share a bias. A study key is a column, such as the database or the target, that
tells analyses apart. Usually the controls are outcomes and each exposure is an analysis. Where the
controls are exposures instead, the two swap roles.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support import InputError
from .. import limits
from ..formats import entries
from ..formats.columns import find_header, header_key

AUTO = "auto"
_IN_A_PAIR = ("target", "comparator", "nestingcohort")

OTHER = "other:"
"""The prefix, among typed rows, of each column that is not one of our fields."""
SOURCE_OUTCOME = "old_outcome_id"
"""In OHDSI's Methods Benchmark, the outcome that a positive control was made from."""

EXPOSURES = (
    *("target", "era", "exposure", "drug", "vaccine", "targetcomparator"),
    *("comparator", "nestingcohort", "indication"),
)
"""The subjects of columns that describe an exposure, in the order in which they name a control."""
_SETTINGS = (
    *("database", "datasource", "cdmsourceabbreviation", "site", "method", "group"),
    *("analysis", "evidencesynthesisanalysis", "covariate", "interactioncovariate"),
)
# An analysis may do without these, so a blank is one of their values.
_OPTIONAL = ("comparator", "nestingcohort", "indication", "interactioncovariate")

_ENOUGH_CONTROLS = 5


def subject(header: str) -> str:
    """What a column is about: target for target_id, targetName and Target."""
    return header_key(header.removeprefix(OTHER)).removesuffix("id").removesuffix("name")


def is_id(header: str) -> bool:
    return header_key(header).endswith("id")


def is_study_key(header: str) -> bool:
    """Whether rows that differ in this column are separate analyses, unless the user says not."""
    return subject(header) in EXPOSURES + _SETTINGS


def other_columns(rows: pd.DataFrame) -> list[str]:
    """The rows' columns that are not our fields."""
    return [name for name in rows.columns if name.startswith(OTHER)]


def other_column(rows: pd.DataFrame, name: str) -> str | None:
    """The column among `other_columns` that has this header in any spelling, if there is one."""
    header = find_header([column.removeprefix(OTHER) for column in other_columns(rows)], name)
    return None if header is None else OTHER + header


def named_column(rows: pd.DataFrame, name: str, option: str) -> str:
    """The column that an option such as ``by=`` names. Raises if there is none."""
    if (column := other_column(rows, name)) is None:
        available = [column.removeprefix(OTHER) for column in other_columns(rows)]
        raise InputError(
            f"{option}= names {name!r}, but the columns it can use are {available[:40]}."
        )
    return column


def with_blanks_as_values(rows: pd.DataFrame) -> pd.DataFrame:
    """Write "NA" in the blank cells of optional keys, such as the comparator.

    Once tables are stacked, a blank could also mean that its table lacks the column.
    """
    optional = {n: entries.ids(rows[n]) for n in other_columns(rows) if subject(n) in _OPTIONAL}
    return rows.assign(**{n: np.where(ids == "", "NA", ids) for n, ids in optional.items()})


def study_keys(rows: pd.DataFrame) -> pd.DataFrame:
    """The study keys as text, with "" where a row does not say."""
    names = [name for name in other_columns(rows) if is_study_key(name)]
    with_ids = {subject(name) for name in names if is_id(name)}
    keys = {}
    for name in names:
        labels = entries.texts(rows[name])
        bare = header_key(name.removeprefix(OTHER)) in with_ids
        # Beside target_id, OHDSI's column target counts people.
        if not (bare and all(entries.number(x, ".") is not None for x in pd.unique(labels))):
            keys[name] = labels
    return pd.DataFrame(keys, index=rows.index, dtype=object)


@dataclass(frozen=True)
class Group:
    """One analysis: its label, its values of the ``by=`` columns, and the positions of its rows."""

    label: str
    keys: tuple[str, ...]
    positions: np.ndarray


def by_columns(rows: pd.DataFrame, keys: pd.DataFrame, asked: Sequence[str] | None) -> list[str]:
    """The columns to group by. Raises if `asked` leaves out study `keys` that vary."""
    if asked is not None and not asked:
        return []
    auto = AUTO in (asked or ()) and other_column(rows, AUTO) is None
    stated = [name for name in asked or () if not (auto and name == AUTO)]
    by = list(dict.fromkeys(named_column(rows, name, "by") for name in stated))
    mixed = _varying_keys(rows, keys, by)
    if not mixed:
        return by
    names = [name.removeprefix(OTHER) for name in by + mixed]
    varies = f"{', '.join(names[len(by) :])} {'varies' if len(mixed) == 1 else 'vary'}"
    if _isolates_outcomes(rows, by, mixed):
        raise InputError(
            f"{varies} from outcome to outcome, so no analysis has controls of its own. If all "
            "rows share one bias, say so with by=[]."
        )
    if not auto:
        raise InputError(
            f"The data hold several analyses: {varies} between rows, and bias is not shared "
            f"across analyses. Pass by={names} to fit each on its own, or keep the rows of "
            "one. If all rows do share one bias, say so with by=[]."
        )
    return by + mixed


def groups_of(rows: pd.DataFrame, by: list[str]) -> list[Group]:
    grouped = _group_labels(rows, by).groupby(by, sort=False)
    limits.check_limit(grouped.ngroups, limits.MAX_GROUPS, "groups")
    groups = []
    for values, part in grouped:
        pairs = (f"{n.removeprefix(OTHER)}={v}" for n, v in zip(by, values, strict=True))
        groups.append(Group(", ".join(pairs), values, part.index.to_numpy()))
    return groups


def _group_labels(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: entries.texts(rows[name]) for name in by}).replace("", "NA")


def _group_numbers(rows: pd.DataFrame, by: list[str]) -> np.ndarray:
    return (
        _group_labels(rows, by).groupby(by).ngroup().to_numpy() if by else np.zeros(len(rows), int)
    )


def _varies(labels: pd.Series, within: np.ndarray | pd.Series) -> bool:
    stated = (labels != "").to_numpy()
    return bool((labels[stated].groupby(np.asarray(within)[stated]).nunique() > 1).any())


def _varying_keys(rows: pd.DataFrame, keys: pd.DataFrame, by: list[str]) -> list[str]:
    """The study keys that vary within a group, without those that only spell out another."""
    group = _group_numbers(rows, by)
    mixed = [name for name in keys if name not in by and _varies(keys[name], group)]

    def spells_out(name: str, parent: str) -> bool:
        own_id = subject(parent) == subject(name) and is_id(parent) and not is_id(name)
        pair = subject(parent) == "targetcomparator" and subject(name) in _IN_A_PAIR
        return (own_id or pair) and not _varies(keys[name], keys[parent])

    mixed = [name for name in mixed if not any(spells_out(name, parent) for parent in mixed)]
    settings = [name for name in mixed if subject(name) not in EXPOSURES]
    if settings != mixed and _isolates_outcomes(rows, by + settings, mixed):
        return settings  # Each control is a pair of an outcome and an exposure of its own.
    return mixed


def _isolates_outcomes(rows: pd.DataFrame, by: list[str], more: list[str]) -> bool:
    """Whether more columns would only give each outcome of a group a group of its own."""
    group, finer = _group_numbers(rows, by), _group_numbers(rows, list(dict.fromkeys(by + more)))
    distinct = pd.DataFrame({"group": group, "finer": finer, "outcome": rows["outcome"]})
    distinct = distinct.drop_duplicates()
    return distinct["finer"].is_unique and not distinct.duplicated(["group", "outcome"]).any()


def name_outcomes(
    rows: pd.DataFrame, header: str, by: Sequence[str], *, exposure_controls: bool
) -> pd.DataFrame:
    """Where the controls are exposures, name rows by their exposure. Returns the study keys.

    For those rows the keys then hold the original outcome, and no longer the exposure. `header` is
    the column that the outcomes came from, and `exposure_controls` is True if the user's options
    imply that the controls are exposures.
    """
    keys = study_keys(rows)
    exposures = sorted(
        (name for name in keys if subject(name) in EXPOSURES),
        key=lambda name: (EXPOSURES.index(subject(name)), not is_id(name)),
    )
    source = other_column(rows, SOURCE_OUTCOME)
    stratum = other_column(rows, "stratum") if source else None
    if stratum:
        keys[stratum] = entries.texts(rows[stratum])
    chosen = {
        column: entries.texts(rows[column]) for name in by if (column := other_column(rows, name))
    }
    settings = keys.drop(columns=exposures).assign(**chosen).join(rows.filter(["look"]))
    outcome = _source_outcomes(rows, source)

    if subject(header) in EXPOSURES:  # The user has said so.
        by_exposure = np.ones(len(rows), bool)
        described = by_exposure & (
            not _several_exposures(settings.join(rows["outcome"]), keys[exposures])
        )
        if column := source or other_column(rows, "outcome_id"):
            synthetic = rows.get("true_log_rr", pd.Series(0, rows.index)).abs() > 0
            keys[column] = np.where(synthetic & (not source), "", entries.ids(rows[column]))
    else:
        by_exposure = described = np.zeros(len(rows), bool)
        if exposures and not chosen.keys() & set(exposures):
            studies = keys[[n for n in keys if subject(n) == "method" or n == stratum]]
            cells = settings.assign(outcome=outcome)
            by_exposure = described = _name_by_exposure(
                rows, studies, cells, keys[exposures], exposure_controls
            )
        if by_exposure.any():
            rows[OTHER + header] = keys[OTHER + header] = np.where(by_exposure, outcome, "")
    if source and "control_group" not in rows:
        rows["control_group"] = np.where(by_exposure, rows["outcome"], outcome)
    # Within one of the Benchmark's strata, whatever varies describes the control.
    for name in exposures:
        keys[name] = np.where(described | bool(stratum), "", keys[name])
    return keys


def _source_outcomes(rows: pd.DataFrame, source: str | None) -> np.ndarray:
    """Each row's outcome; for a positive control, the one it was made from, if that is given."""
    own = rows["outcome"].to_numpy(dtype=object, copy=True)
    given = own if source is None else entries.ids(rows[source])
    return np.where(given == "", own, given)


def _name_by_exposure(
    rows: pd.DataFrame,
    studies: pd.DataFrame,
    cells: pd.DataFrame,
    exposures: pd.DataFrame,
    stated: bool,
) -> np.ndarray:
    """Rename the rows of each study whose controls are exposures, and return their mask."""
    renamed = np.zeros(len(rows), bool)
    for at in studies.assign(all=0).groupby([*studies, "all"]).indices.values():
        own_cells, exposed = cells.iloc[at], exposures.iloc[at]
        outcome = own_cells["outcome"].to_numpy()
        if _several_exposures(own_cells, exposed) and (
            stated or _controls_are_exposures(rows.iloc[at], outcome, exposed)
        ):
            rows.loc[at, "outcome"], renamed[at] = _exposure_names(own_cells, exposed), True
    return renamed


def _several_exposures(cells: pd.DataFrame, exposures: pd.DataFrame) -> bool:
    """Whether some outcome has several exposures at one look of one analysis."""
    if exposures.shape[1] == 0:
        return False
    stated = (exposures != "").any(axis=1)
    distinct = pd.concat([cells, exposures], axis=1)[stated].drop_duplicates()
    return bool(distinct.iloc[:, : cells.shape[1]].duplicated().any())


def _controls_are_exposures(
    rows: pd.DataFrame, outcome: np.ndarray, exposures: pd.DataFrame
) -> bool:
    """Whether the controls share their outcome with the results of interest, not their exposure."""
    if len(set(outcome)) == 1:
        return True
    if "negative_control" not in rows:
        return False
    exposure = exposures.groupby(list(exposures), sort=False).ngroup().to_numpy()
    pairs = pd.DataFrame({"outcome": outcome, "exposure": exposure}, index=rows.index)
    control = rows["negative_control"] == 1
    controls = pairs[control].drop_duplicates()
    unknown = ~control & (rows["true_log_rr"].isna() if "true_log_rr" in rows else True)
    if not unknown.any():  # Controls are outcomes, unless that leaves each exposure too few.
        most = {side: controls[side].value_counts().max() for side in pairs}
        return bool(most["exposure"] < min(most["outcome"], _ENOUGH_CONTROLS))
    served = pairs[unknown].drop_duplicates()
    support = {side: served[side].map(controls[side].value_counts()).sum() for side in pairs}
    return bool(support["outcome"] > support["exposure"])


def _exposure_names(cells: pd.DataFrame, exposures: pd.DataFrame) -> np.ndarray:
    """Each row's name, from as few of the exposure columns as will tell the rows apart."""
    varying = [name for name in exposures if len(set(exposures[name]) - {""}) > 1]
    needed = varying[:1] or list(exposures)[:1]
    for name in varying[1:]:
        if _several_exposures(pd.concat([cells, exposures[needed]], axis=1), exposures[[name]]):
            needed.append(name)
    labels = exposures[needed].replace("", "NA")
    return np.array([", ".join(row) for row in labels.to_numpy().tolist()], dtype=object)


def name_positive_controls(rows: pd.DataFrame, by: list[str]) -> None:
    """Append the true ratio to positive controls that share a name, as in "stroke (RR 2)"."""
    if "true_log_rr" not in rows:
        return
    cell = [name for name in (*by, "outcome", "look") if name in rows]
    effects = rows.groupby(cell, dropna=False, sort=False)["true_log_rr"].transform("nunique")
    recurring = rows["outcome"].isin(rows["outcome"][effects > 1]) & (rows["outcome"] != "")
    if recurring.any():
        if "control_group" not in rows:
            rows["control_group"] = rows["outcome"]
        positive = recurring & (rows["true_log_rr"].abs() > 0)
        ratios = np.exp(rows["true_log_rr"][positive].clip(upper=700))
        rows.loc[positive, "outcome"] += ratios.map(" (RR {:.4g})".format)
    if (
        (reached := other_column(rows, "true_effect_size"))
        and "log_rr" in rows
        and "look" not in rows
    ):
        # The Benchmark lists every control that it aimed for, also those that a database lacks.
        lacking = (entries.ids(rows[reached]) == "") & rows["log_rr"].isna()
        rows.loc[lacking, ["true_log_rr", "negative_control"]] = np.nan, 0.0
