"""Which rows belong to one analysis, and so share a bias."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._support import InputError
from .. import limits
from ..formats import entries
from .other_columns import EXPOSURES, OTHER, is_id, other, others, subject

AUTO = "auto"
_IN_A_PAIR = ("target", "comparator", "nestingcohort")


@dataclass(frozen=True)
class Group:
    label: str
    keys: tuple[str, ...]
    positions: np.ndarray


def by_columns(rows: pd.DataFrame, marks: pd.DataFrame, asked: Sequence[str] | None) -> list[str]:
    """The columns to group by. ``marks`` are those that may tell analyses apart."""
    if asked is not None and not asked:
        return []
    auto = AUTO in (asked or ()) and other(rows, AUTO) is None
    by = []
    for name in asked or ():
        if column := other(rows, name):
            by.append(column)
        elif name != AUTO:
            available = [column.removeprefix(OTHER) for column in others(rows)]
            raise InputError(
                f"by= names {name!r}, but the columns it can use are {available[:40]}."
            )
    by = list(dict.fromkeys(by))
    mixed = _mixed(rows, marks, by)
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
    grouped = _keys(rows, by).groupby(by, sort=False)
    limits.check_limit(grouped.ngroups, limits.MAX_GROUPS, "groups")
    groups = []
    for values, part in grouped:
        pairs = (f"{n.removeprefix(OTHER)}={v}" for n, v in zip(by, values, strict=True))
        groups.append(Group(", ".join(pairs), values, part.index.to_numpy()))
    return groups


def _keys(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: entries.texts(rows[name]) for name in by}).replace("", "NA")


def _numbered(rows: pd.DataFrame, by: list[str]) -> np.ndarray:
    return _keys(rows, by).groupby(by).ngroup().to_numpy() if by else np.zeros(len(rows), int)


def _varies(labels: pd.Series, within: np.ndarray | pd.Series) -> bool:
    stated = (labels != "").to_numpy()
    return bool((labels[stated].groupby(np.asarray(within)[stated]).nunique() > 1).any())


def _mixed(rows: pd.DataFrame, marks: pd.DataFrame, by: list[str]) -> list[str]:
    """The columns that vary within a group, without those that only spell out another."""
    group = _numbered(rows, by)
    mixed = [name for name in marks if name not in by and _varies(marks[name], group)]

    def spells_out(name: str, parent: str) -> bool:
        own_id = subject(parent) == subject(name) and is_id(parent) and not is_id(name)
        pair = subject(parent) == "targetcomparator" and subject(name) in _IN_A_PAIR
        return (own_id or pair) and not _varies(marks[name], marks[parent])

    mixed = [name for name in mixed if not any(spells_out(name, parent) for parent in mixed)]
    settings = [name for name in mixed if subject(name) not in EXPOSURES]
    if settings != mixed and _isolates_outcomes(rows, by + settings, mixed):
        return settings  # Each control is a pair of an outcome and an exposure of its own.
    return mixed


def _isolates_outcomes(rows: pd.DataFrame, by: list[str], more: list[str]) -> bool:
    """Whether more columns would only give each outcome of a group a group of its own."""
    group, finer = _numbered(rows, by), _numbered(rows, list(dict.fromkeys(by + more)))
    distinct = pd.DataFrame({"group": group, "finer": finer, "outcome": rows["outcome"]})
    distinct = distinct.drop_duplicates()
    return distinct["finer"].is_unique and not distinct.duplicated(["group", "outcome"]).any()
