"""What names a row's outcome, where the outcome column alone does not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..formats import entries
from .other_columns import EXPOSURES, OTHER, SOURCE_OUTCOME, is_id, other, separating, subject


def name_outcomes(rows: pd.DataFrame, header: str, by: Sequence[str]) -> pd.DataFrame:
    """Rename the rows whose controls are exposures, and return what tells analyses apart.

    For those rows that is the outcome, and no longer the exposure. ``header`` is the column that
    the outcomes came from.
    """
    marks = separating(rows)
    exposures = sorted(
        (name for name in marks if subject(name) in EXPOSURES),
        key=lambda name: (EXPOSURES.index(subject(name)), not is_id(name)),
    )
    source = other(rows, SOURCE_OUTCOME)
    if source and (stratum := other(rows, "stratum")):
        marks[stratum] = entries.texts(rows[stratum])
    else:
        stratum = None
    chosen = [column for name in by if (column := other(rows, name))]
    settings = marks.drop(columns=exposures).assign(**{n: entries.texts(rows[n]) for n in chosen})
    if "look" in rows:
        settings["look"] = rows["look"]
    outcome = _source_outcomes(rows, source)
    moved = np.zeros(len(rows), bool)
    if subject(header) in EXPOSURES:  # The user has said so.
        moved[:] = not _clash(settings.assign(outcome=rows["outcome"]), marks[exposures])
        if column := source or other(rows, "outcome_id"):
            positive = rows.get("true_log_rr", pd.Series(0, rows.index)).abs() > 0
            marks[column] = np.where(positive & (source is None), "", entries.ids(rows[column]))
    elif exposures and not set(chosen) & set(exposures):
        methods = [n for n in marks if subject(n) == "method" or n == stratum]
        parts = marks.groupby(methods).indices.values() if methods else [np.arange(len(rows))]
        for at in parts:
            cells, exposed = (
                settings.iloc[at].assign(outcome=outcome[at]),
                marks[exposures].iloc[at],
            )
            if _clash(cells, exposed) and _controls_are_exposures(
                rows.iloc[at], outcome[at], exposed
            ):
                moved[at] = True
                rows.loc[at, "outcome"] = _exposure_names(cells, exposed)
        if moved.any():
            rows[OTHER + header] = marks[OTHER + header] = np.where(moved, outcome, "")
    if source and "control_group" not in rows:
        named = moved | (subject(header) in EXPOSURES)
        rows["control_group"] = np.where(named, rows["outcome"], outcome)
    # Within one of the Benchmark's strata, whatever varies describes the control.
    marks.loc[moved | (stratum is not None), exposures] = ""
    return marks


def _source_outcomes(rows: pd.DataFrame, source: str | None) -> np.ndarray:
    own = rows["outcome"].to_numpy(dtype=object)
    return (
        own.copy()
        if source is None
        else np.where((ids := entries.ids(rows[source])) == "", own, ids)
    )


def _clash(cells: pd.DataFrame, exposures: pd.DataFrame) -> bool:
    """Whether some outcome has several exposures at one look of one analysis."""
    if exposures.shape[1] == 0:
        return False
    stated = (exposures != "").any(axis=1)
    distinct = pd.concat([cells, exposures], axis=1)[stated].drop_duplicates()
    return bool(distinct.iloc[:, : cells.shape[1]].duplicated().any())


def _controls_are_exposures(
    rows: pd.DataFrame, outcome: np.ndarray, exposures: pd.DataFrame
) -> bool:
    """Whether the controls share an outcome with the results that they serve, not an exposure."""
    if len(set(outcome)) == 1:
        return True
    if "negative_control" not in rows:
        return False
    exposure = exposures.groupby(list(exposures), sort=False).ngroup().to_numpy()
    pairs = pd.DataFrame({"outcome": outcome, "exposure": exposure}, index=rows.index)
    control = rows["negative_control"] == 1
    controls = pairs[control].drop_duplicates()
    unknown = ~control & (rows["true_log_rr"].isna() if "true_log_rr" in rows else True)
    served = pairs[unknown].drop_duplicates() if unknown.any() else controls
    support = {side: served[side].map(controls[side].value_counts()).sum() for side in pairs}
    return bool(support["outcome"] > support["exposure"])


def _exposure_names(cells: pd.DataFrame, exposures: pd.DataFrame) -> np.ndarray:
    """From the first of the columns that vary, and as many more as it takes to tell rows apart."""
    varying = [name for name in exposures if len(set(exposures[name]) - {""}) > 1]
    needed = varying[:1] or list(exposures)[:1]
    for name in varying[1:]:
        if _clash(pd.concat([cells, exposures[needed]], axis=1), exposures[[name]]):
            needed.append(name)
    labels = exposures[needed].replace("", "NA")
    return np.array([", ".join(row) for row in labels.to_numpy().tolist()], dtype=object)


def name_positive_controls(rows: pd.DataFrame, by: list[str]) -> None:
    """Give an id of its own to each true effect under which one name recurs at a look."""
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
    if (reached := other(rows, "true_effect_size")) and "log_rr" in rows and "look" not in rows:
        # The Benchmark lists every control that it aimed for, also those that a database lacks.
        lacking = (entries.ids(rows[reached]) == "") & rows["log_rr"].isna()
        rows.loc[lacking, ["true_log_rr", "negative_control"]] = np.nan, 0.0
