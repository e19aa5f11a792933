"""Which outcomes are controls, and which the user wants left out."""

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np

from ..._support.errors import InputError, warn
from ..formats.delimited import read_ids
from ..formats.entries import text
from .request import Request

NO_CONTROLS = (
    "Nothing says which outcomes are negative controls. Add a negative_control column, or pass "
    "negative_controls= with their ids, a file of ids, or 'all'. negative_controls=[] states "
    "that there are none."
)


def requested(
    request: Request, ids: Iterable[object], encoding: str | None
) -> tuple[set[str] | None, dict[str, str]]:
    """The controls that the user names (None: as the source says), and the exclusions."""
    if request.negative_controls is None and request.exclude is None:
        return None, {}
    outcomes = dict.fromkeys(map(str, ids))
    excluded = {} if request.exclude is None else _named_exclusions(request.exclude, outcomes)
    if request.negative_controls is None:
        return None, excluded
    return _named_controls(request.negative_controls, outcomes, encoding), excluded


def _named_controls(given: object, outcomes: Collection[str], encoding: str | None) -> set[str]:
    """The ids that `negative_controls=` names."""
    if isinstance(given, str) and given == "all":
        return set(outcomes)
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given not in outcomes):
        path = Path(given).expanduser()
        if not os.path.isfile(path):
            raise InputError(f"negative_controls={str(given)!r} is neither a file nor an outcome.")
        ids = read_ids(path, outcomes, encoding)
    else:
        ids = _ids(given, "negative_controls")
    unknown = [name for name in dict.fromkeys(ids) if name not in outcomes]
    if unknown and len(unknown) == len(set(ids)):
        raise InputError(
            f"None of the negative_controls= ({_some(unknown)}) is among the outcomes "
            f"({_some(list(outcomes))})."
        )
    if unknown:
        # A study's list often names controls that one database has no rows for.
        warn(f"negative_controls= names {len(unknown)} with no rows in the data: {_some(unknown)}.")
    return set(ids)


def _named_exclusions(given: object, outcomes: Collection[str]) -> dict[str, str]:
    """The ids that `exclude=` names, each with its reason."""
    default = "excluded by the user"
    if isinstance(given, Mapping):
        reasons = {text(name): text(reason) or default for name, reason in given.items()}
    else:
        reasons = dict.fromkeys(_ids(given, "exclude"), default)
    if unknown := [name for name in reasons if name not in outcomes]:
        raise InputError(f"exclude= names outcomes that are not in the data: {_some(unknown)}.")
    return reasons


def settle(
    outcome: np.ndarray, per_outcome: dict[str, np.ndarray], named: Collection[str] | None
) -> None:
    """Apply the user's list, and make the true effects 0 for the negative controls alone."""
    if named is not None:
        per_outcome["negative_control"] = np.array(
            [str(o) in named for o in outcome.tolist()], bool
        )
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
    return [text(name) for name in ids]


def _some(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
