"""One analysis's data while they are being checked, and the record of the rows that are excluded.

A row is excluded either by a check, for one of the reasons listed here, or by the user. The saved
Dataset holds only the reason's text, so that is how the two are told apart.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..._support import InputError, warn
from . import looks
from .looks import look_names
from .schema import (
    BOUNDS,
    CARRIED_COLUMNS,
    EXCLUSIONS,
    LONG_NAMES,
    PER_OUTCOME,
    VALUE_COLUMNS,
    dims_of,
)

EXTREME = "the control's ratio is wrong by a factor of over 100, as when a model fails to fit"
FAILED = "the control failed a diagnostic"
NO_INFORMATION = "the stratum has no information"
# Saved results hold these texts, so none may be taken out.
_AUTOMATIC_REASONS = re.compile(
    "|".join(
        (
            r"the (count|estimate|profile)( or \w+)* is missing",
            r"the (estimate|standard error) is (missing|infinite|zero or negative)",
            r"(the null share p|expected|total) is missing",
            r"the count is missing, though a later look has one",
            r"the count is censored \(too small to be published\)",
            r"an earlier look's count is unknown, so the sum is too",
            r"the profile has a missing or (infinite point|\+inf log likelihood)",
            r"the profile has fewer than two finite points",
            r"the profile's gradients are incomplete",
            r"the total is censored \(too small to be published\)",
            re.escape(EXTREME),
            re.escape(NO_INFORMATION) + r" \(.*\)",
            re.escape(FAILED) + r" \(.*\)",
        )
    )
)
PARTLY = " (the rest of the row is used)"


@dataclass
class Draft:
    """Working copies of one analysis's arrays, which the checks change in place."""

    outcome: np.ndarray
    look: np.ndarray
    values: dict[str, np.ndarray]
    """The variables over (outcome, look), some with a third dimension."""
    per_outcome: dict[str, np.ndarray]
    given: np.ndarray
    """The cells for which the source has a row, even one with nothing in it."""
    row: Callable[[str, int, int], str]
    """Names the source's row behind a variable's cell, for messages."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """The source's header for each variable, for messages."""
    earlier: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The variables of `EXCLUSIONS`, for rows that were excluded before this draft was made."""
    failed: np.ndarray | None = None
    """Over cells, the names of the OHDSI diagnostics that failed, if the source has any."""
    notes: dict[tuple[int, int], tuple[str, list[str]]] = field(default_factory=dict)
    """For each excluded cell, its row in the source and the reasons."""

    def holds(self, names: Iterable[str]) -> np.ndarray:
        """Cells in which any of these variables has a value."""
        mask = np.zeros(self.given.shape, bool)
        for name in self.values.keys() & set(names):
            present = ~np.isnan(self.values[name])
            mask |= present.any(axis=2) if present.ndim == 3 else present
        return mask

    def least_count(self) -> np.ndarray:
        """Each observed count, or its lower limit if it is censored."""
        return self._count_or("observed_min")

    def greatest_count(self) -> np.ndarray:
        """Each observed count, or its upper limit if it is censored."""
        return self._count_or("observed_max")

    def _count_or(self, bound: str) -> np.ndarray:
        observed = self.values["observed"]
        return np.where(np.isnan(observed), self.values.get(bound, np.nan), observed)

    def error(self, name: str, i: int, j: int, cause: str) -> InputError:
        """An error that names a cell's row, outcome, look and column."""
        return InputError(
            f"{self.row(name, i, j)} (outcome {self.outcome[i]}, look "
            f"{look_names(self.look)[j]}), column {self.headers.get(name, name)!r}: {cause}"
        )

    def refuse(
        self,
        mask: np.ndarray,
        name: str,
        cause: str,
        other: object = np.nan,
        shown: np.ndarray | None = None,
    ) -> None:
        """Raise at the first masked cell, if there is one.

        In `cause`, {value} stands for the variable's value there, or for that of `shown` if it is
        given, and {other} for that of `other`.
        """
        if mask.any():
            i, j = np.argwhere(mask)[0]
            cause = cause.format(
                value=f"{(self.values[name] if shown is None else shown)[i, j]:.12g}",
                other=f"{np.broadcast_to(np.asarray(other), mask.shape)[i, j]:.12g}",
            )
            more = f" {mask.sum():,} rows have this fault." if mask.sum() > 1 else ""
            raise self.error(name, i, j, cause + more)

    def note(self, name: str, i: int, j: int, reason: str) -> None:
        """List a cell as excluded by a check, without blanking it."""
        assert is_automatic(reason), (
            f"List {reason!r} in _AUTOMATIC_REASONS, or it passes for a user's."
        )
        self.notes.setdefault((i, j), (self.row(name, i, j), []))[1].append(reason)

    def exclude(self, i: int, reason: str) -> None:
        """Blank an outcome at the user's request, and list its rows."""
        for j in np.flatnonzero(self.unlisted()[i]).tolist():
            self.notes[i, j] = self.row(VALUE_COLUMNS[0], i, j), [reason]
            for values in self.values.values():
                values[i, j] = np.nan

    def drop(self, mask: np.ndarray, names: tuple[str, ...], reason: str) -> None:
        """Blank these variables in the masked cells, and list the cells with the reason."""
        if not mask.any():
            return
        for name in self.values.keys() & set(names):
            self.values[name][mask] = np.nan
        for i, j in np.argwhere(mask).tolist():
            self.note(names[0], i, j, reason)

    def unlisted(self) -> np.ndarray:
        """Cells with a row that has not been listed as excluded."""
        mask = self.given.copy()
        for cell in self.notes:
            mask[cell] = False
        return mask

    def to_dataset(self) -> xr.Dataset:
        arrays = self.per_outcome | self.values
        variables: dict[str, tuple] = {
            name: (dims_of(name), arrays[name], {"long_name": LONG_NAMES[name]})
            for name in PER_OUTCOME + VALUE_COLUMNS + CARRIED_COLUMNS
            if name in arrays
        }
        for name, added in zip(EXCLUSIONS, self.listed(), strict=True):
            column = np.array([*self.earlier.get(name, ()), *added], dtype=str)
            variables[name] = ("exclusion", column, {"long_name": LONG_NAMES[name]})
        return xr.Dataset(
            variables, coords={"outcome": self.outcome, "look": looks.coordinate(self.look)}
        )

    def listed(self) -> list[tuple[str, ...]]:
        """The columns of `EXCLUSIONS`, for the rows noted here."""
        if not self.notes:
            return [()] * len(EXCLUSIONS)
        names = look_names(self.look)
        kept = self.holds(("observed", *BOUNDS, "log_rr", "point"))
        rows = [
            (
                row,
                str(self.outcome[i]),
                names[j],
                "; ".join(reasons) + (PARTLY if kept[i, j] else ""),
            )
            for (i, j), (row, reasons) in sorted(self.notes.items())
        ]
        return list(zip(*rows, strict=True))


def is_automatic(reason: str) -> bool:
    """Whether a reason for exclusion comes from our checks, and not from the user."""
    return all(
        _AUTOMATIC_REASONS.fullmatch(part) for part in reason.removesuffix(PARTLY).split("; ")
    )


def excluded_by_user(data: xr.Dataset) -> dict[str, str]:
    """The outcomes that ``exclude=`` named, with their reasons."""
    if "excluded_reason" not in data:
        return {}
    listed = zip(data["excluded_outcome"].values, data["excluded_reason"].values, strict=True)
    return {
        str(outcome): str(reason) for outcome, reason in listed if not is_automatic(str(reason))
    }


def warn_of_exclusions(notes: Sequence[tuple[str, str]]) -> None:
    """Warn of the rows that the checks have just excluded, given each one's outcome and reasons."""
    extreme, failed = ([name for name, why in notes if k in why] for k in (EXTREME, FAILED))
    if unusable := len(notes) - len(extreme) - len(failed):
        warn(
            f"{unusable:,} {'row was' if unusable == 1 else 'rows were'} excluded as unusable, in "
            "whole or in part. bayescal.exclusions(data) lists which and why."
        )
    if extreme:
        warn(
            f"Estimates of the controls {_named(extreme)} were left out: a ratio that is wrong by "
            "a factor of over 100 is taken for a failed fit. To use them, read the source with "
            "keep_extreme=True."
        )
    if failed:
        warn(
            f"The controls {_named(failed)} were left out where they failed OHDSI's diagnostics, "
            f"in {len(failed):,} rows. bayescal.exclusions(data) lists which and why."
        )


def _named(outcomes: Sequence[str]) -> str:
    names = list(dict.fromkeys(outcomes))
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
