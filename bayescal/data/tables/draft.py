"""Values over (outcome, look) while they are checked, with a record of what is set aside."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..._support import InputError
from . import looks
from .reasons import PARTLY, is_ours

BOUNDS = ("observed_min", "observed_max")
"""Of a censored count, which has no ``observed``."""
CENSORED = ("censored_point", "censored_log_likelihood", "censored_gradient")
"""The likelihood of a sum of censored increments."""
STRATA = ("stratum_cases", "stratum_share")
"""The cumulative cases at each distinct null share, which add up to ``total`` and ``p``."""
COUNTS = ("observed", "expected", "historical_events", "total", "p", *BOUNDS, *CENSORED, *STRATA)
ESTIMATE = ("log_rr", "se_log_rr")
PROFILE = ("point", "log_likelihood", "gradient")
VALUES = (*COUNTS, *ESTIMATE, *PROFILE, "information")
DOSES = ("doses", "doses_followed")
REMOVED = "removed_cases"
"""A sum would hide that one case was removed while others were added."""
CARRIED = (*DOSES, REMOVED)
"""They go from a Dataset into its result, and decide nothing."""
PER_OUTCOME = ("negative_control", "true_log_rr", "control_group", "blinded")
EXCLUSIONS = ("excluded_row", "excluded_outcome", "excluded_look", "excluded_reason")

_LONG_NAMES = {
    "negative_control": "negative control",
    "true_log_rr": "true log rate ratio",
    "control_group": "negative control that the outcome derives from",
    "blinded": "OHDSI's diagnostics advise against looking at the result",
    "observed_min": "least that the censored cumulative count can be",
    "observed_max": "most that the censored cumulative count can be",
    "censored_point": "log mean count, or log odds of exposure, at the censored count's knot",
    "censored_log_likelihood": "log chance of what was published",
    "censored_gradient": "slope of that log chance",
    "observed": "cumulative observed events",
    "expected": "cumulative expected events",
    "historical_events": "events that the expected number rests on",
    "information": "planned cumulative information, 1 / se²",
    "stratum_cases": "cumulative cases that have this null share",
    "stratum_share": "share of those cases exposed under the null",
    "total": "cumulative cases, exposed or not",
    "p": "share of cases exposed under the null",
    "log_rr": "log rate ratio",
    "se_log_rr": "standard error of the log rate ratio",
    "point": "log rate ratio at the profile's knot",
    "log_likelihood": "profile log likelihood",
    "gradient": "slope of the profile log likelihood",
    "doses": "cumulative doses given",
    "doses_followed": "doses, weighted by the share of their risk window that is over and known",
    REMOVED: "cases removed since the look before",
    "excluded_row": "source of the excluded row",
    "excluded_outcome": "outcome of the excluded row",
    "excluded_look": "look of the excluded row",
    "excluded_reason": "reason for exclusion",
}


def dims_of(name: str) -> tuple[str, ...]:
    if name in PER_OUTCOME:
        return ("outcome",)
    third = {"knot": PROFILE, "censored_knot": CENSORED, "stratum": STRATA}
    return ("outcome", "look", *(dim for dim, names in third.items() if name in names))


@dataclass
class Draft:
    """Working copies of one group's arrays, which the checks change in place."""

    outcome: np.ndarray
    look: np.ndarray
    values: dict[str, np.ndarray]
    per_outcome: dict[str, np.ndarray]
    # Cells for which the source has a row, even one with nothing in it.
    given: np.ndarray
    # The source row behind a variable's cell.
    row: Callable[[str, int, int], str]
    headers: Mapping[str, str] = field(default_factory=dict)
    earlier: Mapping[str, np.ndarray] = field(default_factory=dict)
    # Over cells, the diagnostics that a row failed, where the source has any.
    failed: np.ndarray | None = None
    notes: dict[tuple[int, int], tuple[str, list[str]]] = field(default_factory=dict)

    def holds(self, names: Iterable[str]) -> np.ndarray:
        """Cells in which any of these variables has a value."""
        mask = np.zeros(self.given.shape, bool)
        for name in self.values.keys() & set(names):
            present = ~np.isnan(self.values[name])
            mask |= present.any(axis=2) if present.ndim == 3 else present
        return mask

    def error(self, name: str, i: int, j: int, cause: str) -> InputError:
        return InputError(
            f"{self.row(name, i, j)} (outcome {self.outcome[i]}, look "
            f"{looks.names(self.look)[j]}), column {self.headers.get(name, name)!r}: {cause}"
        )

    def refuse(
        self,
        mask: np.ndarray,
        name: str,
        cause: str,
        other: object = np.nan,
        shown: np.ndarray | None = None,
    ) -> None:
        """Raise at the first masked cell; `cause` may quote its {value} and an {other} array's.

        The value is the variable's own, unless another is to be `shown`.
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
        assert is_ours(reason), f"List {reason!r} in reasons.py, or it passes for a user's."
        self.notes.setdefault((i, j), (self.row(name, i, j), []))[1].append(reason)

    def exclude(self, i: int, reason: str) -> None:
        """Blank an outcome at the user's request, and list its rows."""
        for j in np.flatnonzero(self.unlisted()[i]).tolist():
            self.notes[i, j] = self.row(VALUES[0], i, j), [reason]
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
            name: (dims_of(name), arrays[name], {"long_name": _LONG_NAMES[name]})
            for name in PER_OUTCOME + VALUES + CARRIED
            if name in arrays
        }
        for name, added in zip(EXCLUSIONS, self.listed(), strict=True):
            column = np.array([*self.earlier.get(name, ()), *added], dtype=str)
            variables[name] = ("exclusion", column, {"long_name": _LONG_NAMES[name]})
        return xr.Dataset(
            variables, coords={"outcome": self.outcome, "look": looks.coordinate(self.look)}
        )

    def listed(self) -> list[tuple[str, ...]]:
        """The columns of `EXCLUSIONS`, for the rows noted here."""
        if not self.notes:
            return [()] * len(EXCLUSIONS)
        look_names = looks.names(self.look)
        kept = self.holds(("observed", *BOUNDS, "log_rr", "point"))
        rows = [
            (
                row,
                str(self.outcome[i]),
                look_names[j],
                "; ".join(reasons) + (PARTLY if kept[i, j] else ""),
            )
            for (i, j), (row, reasons) in sorted(self.notes.items())
        ]
        return list(zip(*rows, strict=True))


def without_empty_exclusions(data: xr.Dataset) -> xr.Dataset:
    """An axis of length 0 would leave ``to_dataframe()`` with no rows at all."""
    return data.drop_dims("exclusion") if data.sizes.get("exclusion") == 0 else data
