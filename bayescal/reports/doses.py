"""The doses that an outcome's excess cases are set against."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import InputError, check, warn
from .rows import Row

Doses = float | Mapping[Any, float]
FOLLOWED, GIVEN = "doses_followed", "doses"


def stated_doses(doses: Doses | None, names: np.ndarray, kind: str) -> dict[str, float]:
    """The argument ``doses``, checked, for each outcome or group that it covers."""
    known = names.astype(str).tolist()
    if doses is None:
        return {}
    if not isinstance(doses, Mapping):
        if kind == "group":
            raise InputError("This result has groups, so doses must map each group to its number.")
        return dict.fromkeys(known, check.positive("doses", doses))
    stated = {str(k): check.positive(f"doses of {kind} {k}", v) for k, v in doses.items()}
    if unknown := sorted(set(stated) - set(known)):
        raise InputError(f"doses names {unknown[0]!r}, which is no {kind} in the result.")
    return stated


def doses_of(row: Row, latest: int, stated: float | None) -> tuple[float, str]:
    """At the outcome's latest look with data, and which kind they are; or missing."""
    for name in (FOLLOWED, GIVEN):
        if row.now(name) > 0:
            return row.now(name), name
    # A stated number is today's, and says nothing of an earlier look.
    return (stated, GIVEN) if stated is not None and row.last == latest else (math.nan, "")


def warn_if_unused(rows: list[Row], doses: Doses | None) -> None:
    with_data = [row for row in rows if row.last >= 0]
    if doses is not None and with_data and all(doses_of(r, -1, None)[1] for r in with_data):
        warn("The result holds its own doses, so the argument doses was not used.")
