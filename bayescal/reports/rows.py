"""One outcome's part of a result, and its doses. It is held as plain arrays, since indexing xarray
cell by cell is slow.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import Bools, InputError, check, look_label, warn
from ..surveillance import Protocol, State
from . import wording

EXPECTED = "expected_events"
"""A row's mean count under no effect and no bias, whatever the design."""
Doses = float | Mapping[Any, float]
FOLLOWED, GIVEN = "doses_followed", "doses"


class Row:
    def __init__(self, protocol: Protocol, arrays: dict[str, np.ndarray], outcome: int) -> None:
        self._arrays, self.outcome = arrays, outcome
        self.name, self.looks = str(arrays["outcome"][outcome]), arrays["look"]
        self.min_events, self.alpha = protocol.min_events, protocol.alpha
        self.last = int(np.flatnonzero(np.isfinite(self["llr"])).max(initial=-1))
        """Its latest look with data, or -1."""

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def __getitem__(self, name: str) -> np.ndarray:
        """Missing at every look if the result has no such variable."""
        if name not in self:
            return np.full(self.looks.size, np.nan)
        return self._arrays[name][self.outcome]

    def own(self, name: str, default: float = np.nan) -> float:
        """Of a variable over outcome alone."""
        return float(self[name]) if name in self else default

    def flags(self, name: str) -> Bools:
        return self[name] == 1

    def now(self, name: str) -> float:
        """At its latest look with data."""
        return float(self[name][self.last]) if self.last >= 0 else np.nan

    def label(self, look: int) -> str:
        return look_label(self.looks[look])

    def when(self, look: int) -> str:
        return wording.when(self.looks[look])

    @property
    def too_few(self) -> bool:
        """``min_events`` holds back an increase."""
        return self.now("observed") < self.min_events


def rows_of_interest(state: State) -> list[Row]:
    """Those that are not negative controls."""
    result = state.table
    arrays = {str(name): v.values for name, v in result.items() if v.dims[:1] == ("outcome",)}
    arrays |= {dim: result[dim].values for dim in ("outcome", "look")}
    arrays[EXPECTED] = state.design.counts.expected_events(result)
    chosen = np.flatnonzero(~arrays["negative_control"]).tolist()
    return [Row(state.protocol, arrays, i) for i in chosen]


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
