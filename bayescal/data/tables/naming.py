"""What names a row's outcome, where the outcome column alone does not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..formats import entries
from .other_columns import EXPOSURES, OTHER, SOURCE_OUTCOME, is_id, other, separating, subject

_ENOUGH = 5


def name_outcomes(
    rows: pd.DataFrame, header: str, by: Sequence[str], *, exposure_controls: bool
) -> pd.DataFrame:
    """Rename the rows whose controls are exposures, and return what tells analyses apart.

    For those rows that is the outcome, and no longer the exposure. ``header`` is the column that
    the outcomes came from, and ``exposure_controls`` is True if the user's options imply them.
    """
    marks = separating(rows)
    exposures = sorted(
        (name for name in marks if subject(name) in EXPOSURES),
        key=lambda name: (EXPOSURES.index(subject(name)), not is_id(name)),
    )
    source = other(rows, SOURCE_OUTCOME)
    stratum = other(rows, "stratum") if source else None
    if stratum:
        marks[stratum] = entries.texts(rows[stratum])
    chosen = {column: entries.texts(rows[column]) for name in by if (column := other(rows, name))}
    settings = marks.drop(columns=exposures).assign(**chosen).join(rows.filter(["look"]))
    outcome = _source_outcomes(rows, source)

    if subject(header) in EXPOSURES:  # The user has said so.
        by_exposure = np.ones(len(rows), bool)
        described = by_exposure & (not _clash(settings.join(rows["outcome"]), marks[exposures]))
        if column := source or other(rows, "outcome_id"):
            synthetic = rows.get("true_log_rr", pd.Series(0, rows.index)).abs() > 0
            marks[column] = np.where(synthetic & (not source), "", entries.ids(rows[column]))
    else:
        by_exposure = described = np.zeros(len(rows), bool)
        if exposures and not chosen.keys() & set(exposures):
            studies = marks[[n for n in marks if subject(n) == "method" or n == stratum]]
            cells = settings.assign(outcome=outcome)
            by_exposure = described = _rename(
                rows, studies, cells, marks[exposures], exposure_controls
            )
        if by_exposure.any():
            rows[OTHER + header] = marks[OTHER + header] = np.where(by_exposure, outcome, "")
    if source and "control_group" not in rows:
        rows["control_group"] = np.where(by_exposure, rows["outcome"], outcome)
    # Within one of the Benchmark's strata, whatever varies describes the control.
    for name in exposures:
        marks[name] = np.where(described | bool(stratum), "", marks[name])
    return marks


def _source_outcomes(rows: pd.DataFrame, source: str | None) -> np.ndarray:
    """Each row's outcome; for a positive control, the one it was made from, if that is given."""
    own = rows["outcome"].to_numpy(dtype=object, copy=True)
    given = own if source is None else entries.ids(rows[source])
    return np.where(given == "", own, given)


def _rename(
    rows: pd.DataFrame,
    studies: pd.DataFrame,
    cells: pd.DataFrame,
    exposures: pd.DataFrame,
    stated: bool,
) -> np.ndarray:
    """Name by exposure the rows of each study that calls for it, and say which those are."""
    renamed = np.zeros(len(rows), bool)
    for at in studies.assign(all=0).groupby([*studies, "all"]).indices.values():
        own_cells, exposed = cells.iloc[at], exposures.iloc[at]
        outcome = own_cells["outcome"].to_numpy()
        if _clash(own_cells, exposed) and (
            stated or _controls_are_exposures(rows.iloc[at], outcome, exposed)
        ):
            rows.loc[at, "outcome"], renamed[at] = _exposure_names(own_cells, exposed), True
    return renamed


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
    if not unknown.any():  # Controls are outcomes, unless that leaves each exposure too few.
        most = {side: controls[side].value_counts().max() for side in pairs}
        return bool(most["exposure"] < min(most["outcome"], _ENOUGH))
    served = pairs[unknown].drop_duplicates()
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
