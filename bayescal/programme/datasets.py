"""The Datasets that this part returns."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, Ints
from ..data import CELL, REMOVED, read
from .cases import Cases, standing
from .dates import written

ControlsLike: TypeAlias = Iterable[int | str] | str | os.PathLike[str] | None

LONG_NAMES = {
    "expected": "cumulative expected events",
    "doses": "cumulative doses given",
    "doses_followed": "doses, weighted by the share of their risk window that is elapsed and known",
    "doses_projected": "those of the cumulative doses that are only projected",
    "risk_window_first": "first day of the risk window",
    "risk_window_last": "last day of the risk window",
    "mean_delay": "mean days from an event until it is known",
    "negative_control": "negative control",
    "historical_events": "events that the expected number rests on",
    "cases_listed": "cases in the list",
    "cases_outside_window": "cases in no window",
    "cases_removed": "cases that review had removed by the latest look",
    "cases_waiting": "cases that do not count until after the latest look",
    "cases_uninformative": "cases on a day when all of their stratum, or none, was at risk",
}


def outcome_axis(names: Sequence[str]) -> np.ndarray:
    """Whole numbers if all the names are, as `read` gives them."""
    numbered = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in names)
    return np.array(names, dtype=str).astype(np.int64 if numbered else str)


def described(data: xr.Dataset) -> xr.Dataset:
    for name in LONG_NAMES.keys() & set(data):
        data.variables[name].attrs.setdefault("long_name", LONG_NAMES[name])
    return data


@dataclass(frozen=True)
class Tally:
    """When each case counts, at the looks that have taken place."""

    cases: Cases
    outcome: Ints
    """Each case's position among so many ``outcomes``."""
    outcomes: int
    enters: Ints
    looks: Ints
    accept_falls: bool

    def counts(self, mask: Bools) -> Floats:
        """The masked cases, over (outcome, look)."""
        enters, leaves = self.enters[mask], self.cases.removed[mask]
        return standing(self.outcome[mask], self.outcomes, enters, leaves, self.looks)

    @property
    def withdrawn(self) -> Bools:
        """The cases that had entered by one look, and were removed by a later one."""
        first, gone = (np.searchsorted(self.looks, x) for x in (self.enters, self.cases.removed))
        return (first < gone) & (gone < self.looks.size)

    def removals(self, mask: Bools, looks: int) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """The variable that lists the masked cases' removals, which new cases would often hide."""
        if not (mask := mask & self.withdrawn).any():
            return {}
        if not self.accept_falls:
            at, place = self.cases.first(mask)
            first = self.looks[np.searchsorted(self.looks, self.enters[at])]
            raise InputError(
                f"{place}: this case of outcome {self.cases.outcome[at]!r} counted on "
                f"{written(first)} and was removed on {written(self.cases.removed[at])}. Give "
                "accept_falls=True to accept that; past decisions stand."
            )
        removed = np.zeros((self.outcomes, self.looks.size))
        gone = np.searchsorted(self.looks, self.cases.removed[mask])
        np.add.at(removed, (self.outcome[mask], gone), 1)
        return {REMOVED: (CELL, with_planned(removed, looks))}

    def account(self, in_window: Bools, informative: Bools | None = None) -> dict[str, Ints]:
        """Where the cases are that the latest look does not count. Each is in one place."""
        fates = {
            "cases_outside_window": ~in_window,
            "cases_removed": self.cases.removed <= self.looks[-1],
            "cases_waiting": self.enters > self.looks[-1],
        }
        if informative is not None:
            fates["cases_uninformative"] = ~informative
        left = np.ones(self.outcome.size, bool)
        numbers = {"cases_listed": np.bincount(self.outcome, minlength=self.outcomes)}
        for name, mask in fates.items():
            numbers[name] = np.bincount(self.outcome[left & mask], minlength=self.outcomes)
            left &= ~mask
        return numbers


def with_planned(counts: Floats, looks: int) -> Floats:
    """A look to come has no count, which is not a count of 0."""
    return np.pad(counts, ((0, 0), (0, looks - counts.shape[1])), constant_values=np.nan)


def checked(
    data: xr.Dataset, account: Mapping[str, Ints], controls: ControlsLike, accept_falls: bool
) -> xr.Dataset:
    """Through `read`, and then with the account of the cases, which is no input to any test."""
    out = read(data, negative_controls=controls, accept_falls=accept_falls)
    return described(out.assign({name: ("outcome", values) for name, values in account.items()}))
