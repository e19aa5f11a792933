"""Finishing the Datasets that are made from raw tables: their axes, names and validation."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from .._support import Floats, Ints
from ..data import read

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
    """The outcome coordinate: whole numbers if all the names are, as in `read`."""
    numbered = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in names)
    return np.array(names, dtype=str).astype(np.int64 if numbered else str)


def with_long_names(data: xr.Dataset) -> xr.Dataset:
    for name in LONG_NAMES.keys() & set(data):
        data.variables[name].attrs.setdefault("long_name", LONG_NAMES[name])
    return data


def with_planned_looks(counts: Floats, looks: int) -> Floats:
    """Pad counts to so many looks with NaN. A planned look has no count, which is not 0."""
    return np.pad(counts, ((0, 0), (0, looks - counts.shape[1])), constant_values=np.nan)


def validated(
    data: xr.Dataset, account: Mapping[str, Ints], controls: ControlsLike, accept_falls: bool
) -> xr.Dataset:
    """Pass the data through `read`, and add the account of the cases, which no test uses."""
    out = read(data, negative_controls=controls, accept_falls=accept_falls)
    return with_long_names(
        out.assign({name: ("outcome", values) for name, values in account.items()})
    )
