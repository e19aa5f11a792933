"""Which outcomes are controls, and which the user wants left out."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..._support import InputError, warn
from ..formats import entries
from .control_list import ControlList
from .other_columns import EXPOSURES, is_id, is_separating, other, others, subject
from .request import Request

NO_CONTROLS = (
    "Nothing says which outcomes are negative controls. Add a negative_control column, or pass "
    "negative_controls= with their ids, a file of ids, or 'all'. negative_controls=[] states "
    "that there are none."
)


def flags_by_key(request: Request, rows: pd.DataFrame, encoding: str | None) -> np.ndarray | None:
    """The flags of a list that names exposures as well as outcomes; None for any other request."""
    outcomes = set(rows["outcome"].unique())
    if (path := _list_path(request.negative_controls, outcomes)) is None or not os.path.isfile(
        path
    ):
        return None
    listed = ControlList.read(path, outcomes, encoding)
    if listed.cells.empty or not any(is_separating(h) and other(rows, h) for h in listed.cells):
        return None
    ids = listed.id_column(outcomes, by_exposure=False)
    if is_separating(ids) or not listed.cells[ids].isin(outcomes).any():
        return None
    return _flags_from(listed, ids, rows)


def names_exposures(request: Request, rows: pd.DataFrame) -> bool:
    """Whether the ids that the user gives are those of exposures, and of no outcome."""
    given = request.negative_controls
    if given is None or isinstance(given, str | os.PathLike):
        return False
    ids = _ids(given, "negative_controls")
    exposures = (entries.ids(rows[name]) for name in others(rows) if subject(name) in EXPOSURES)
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
    by_exposure = any(subject(name) == "outcome" and is_id(name) for name in others(rows))
    return _flags_from(listed, listed.id_column(outcomes, by_exposure=by_exposure), rows)


def requested_exclusions(request: Request, ids: Iterable[object]) -> dict[str, str]:
    if request.exclude is None:
        return {}
    return _named_exclusions(request.exclude, dict.fromkeys(map(str, ids)))


def _list_path(given: object, outcomes: Collection[str]) -> Path | None:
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
        reasons = {
            entries.text(name): entries.text(reason) or default for name, reason in given.items()
        }
    else:
        reasons = dict.fromkeys(_ids(given, "exclude"), default)
    if unknown := [name for name in reasons if name not in outcomes]:
        raise InputError(f"exclude= names outcomes that are not in the data: {_some(unknown)}.")
    return reasons


def settle(outcome: np.ndarray, per_outcome: dict[str, np.ndarray]) -> None:
    """Make the true effects 0 for the negative controls alone."""
    if "negative_control" not in per_outcome:
        raise InputError(NO_CONTROLS)
    if "true_log_rr" in per_outcome:
        control, true = per_outcome["negative_control"], per_outcome["true_log_rr"]
        for wrong, cause in (
            (np.isinf(true), "its true effect is infinite"),
            (control & (np.abs(true) > 0), "it is a negative control, yet has a true effect"),
        ):
            if wrong.any():
                raise InputError(
                    f"Outcome {outcome[wrong][0]}: {cause} (true_log_rr {true[wrong][0]:g})."
                )
        per_outcome["true_log_rr"] = np.where(control, 0.0, np.where(true == 0, np.nan, true))


def _ids(given: object, option: str) -> list[str]:
    if hasattr(given, "ndim") and given.ndim < 2:
        given = np.asarray(given).tolist()
    ids = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if any(isinstance(name, bool | np.bool_) for name in ids):
        raise InputError(f"{option}= takes outcome ids, not true/false values.")
    return [entries.text(name) for name in ids]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
