"""OHDSI result exports: which tables hold the data, and joining their control tables on."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..formats import entries
from ..formats.columns import key
from ..formats.table import Table

# Each layout's tables of estimates and of profiles.
LAYOUTS = {
    "CohortMethod": ("cm_result", "cm_likelihood_profile"),
    "SelfControlledCaseSeries": ("sccs_result", "sccs_likelihood_profile"),
    "older": ("cohort_method_result", "estimate", "likelihood_profile"),
}
DATA_TABLES = {name for names in LAYOUTS.values() for name in names}

_STUDY_KEYS = ("target_comparator_id", "target_id", "comparator_id", "exposure_id")
_SET = "exposures_outcome_set_id"

Fetch = Callable[[str], Table | None]


def data_tables(available: Collection[str], where: str) -> list[str]:
    """The tables of estimates and profiles among those of a folder."""
    found = {k: [name for name in names if name in available] for k, names in LAYOUTS.items()}
    found = {layout: names for layout, names in found.items() if names}
    if len(found) > 1:
        raise InputError(
            f"{where} holds the results of several methods: {list(found.values())}. "
            "Pass the files of one, as a list."
        )
    return next(iter(found.values()), [])


def complete(table: Table, title: str, fetch: Fetch) -> Table:
    """A data table with its outcome ids and true effects, from the tables that stand beside it."""
    if title in LAYOUTS["SelfControlledCaseSeries"]:
        return _sccs(table, fetch)
    if title in LAYOUTS["CohortMethod"]:
        controls = fetch("cm_target_comparator_outcome")
        return _join(table, controls, ("outcome_id", *_STUDY_KEYS), ["true_effect_size"])
    return _older(table, fetch)


def _sccs(table: Table, fetch: Fetch) -> Table:
    sets = fetch("sccs_exposures_outcome_set")
    if sets is None and _column(table, _SET) is not None and _column(table, "outcome_id") is None:
        raise InputError(
            f"{table.name} names its outcomes only through sccs_exposures_outcome_set.csv, which "
            "is not beside it."
        )
    table = _join(table, sets, [_SET], ["outcome_id", "nesting_cohort_id"])
    keys = (_SET, "covariate_id", "analysis_id", "database_id")
    table = _join(table, fetch("sccs_covariate"), keys, ["era_id"])
    exposures = fetch("sccs_exposure")
    if exposures is None or _column(table, _SET) is None:
        return table
    # Analyses that were never fitted list no covariates, but a set with one exposure is clear.
    set_ids = pd.Series(_required(exposures, _SET))
    single = replace(exposures, frame=exposures.frame[~set_ids.duplicated(keep=False).to_numpy()])
    table = _join(table, single, [_SET], ["era_id"])
    return _join(table, exposures, [_SET, "era_id"], ["true_effect_size"])


def _older(table: Table, fetch: Fetch) -> Table:
    keys = ("outcome_id", *_STUDY_KEYS)
    if (negative := fetch("negative_control_outcome")) is not None:
        frame = negative.frame.assign(negative_control="1")
        table = _join(table, replace(negative, frame=frame), keys, ["negative_control"], absent="0")
    if (positive := fetch("positive_control_outcome")) is not None and len(positive.frame):
        frame = positive.frame.assign(true_effect_size=_required(positive, "effect_size"))
        if (parents := _column(positive, "negative_control_id")) is not None:
            frame["control_group"] = parents
        wanted = ["true_effect_size", "control_group"]
        table = _join(table, replace(positive, frame=frame), keys, wanted)
    return table


def _column(table: Table, name: str) -> np.ndarray | None:
    """A column as text, with "" for a missing value."""
    for header, column in table.frame.items():
        if key(header) == key(name):
            return entries.each(
                column, lambda c: "" if entries.is_blank(c) else entries.text(c), object
            )
    return None


def _required(table: Table, name: str) -> np.ndarray:
    if (column := _column(table, name)) is None:
        raise InputError(f"{table.name} has no column {name}.")
    return column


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
    frame = table.frame.copy(deep=False)
    for name in wanted:
        if (values := _column(side, name)) is None:
            continue
        lookup = pd.Series(values, right)
        repeated = right.duplicated()
        clash = values != lookup[~repeated].reindex(right).to_numpy()
        if clash.any():
            raise InputError(
                f"{side.place(int(np.argmax(clash)))}, column {name!r}: an earlier row with the "
                f"same {keys[0]} has another value."
            )
        joined = lookup[~repeated].reindex(left, fill_value=absent).to_numpy()
        own = _column(table, name)
        header = next((header for header in frame.columns if key(header) == key(name)), name)
        frame[header] = joined if own is None else np.where(own == "", joined, own)
    return replace(table, frame=frame)
