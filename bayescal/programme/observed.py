"""`observed_counts`: a list of cases to the counts as they stood at each look."""

import os

import numpy as np
import xarray as xr

from .._support.arrays import Bools, Ints
from .._support.errors import InputError, warn
from ..data import Source, read_netcdf
from ..data.cells import CELL
from .cases import Cases, read_cases
from .datasets import ControlsLike, Tally, checked, with_planned
from .dates import Date, as_days, day_of, looks_taken, written
from .raw import Columns, Reading, Sheet, parts_of
from .strata import Strata
from .windows import within

_WINDOW = ("risk_window_first", "risk_window_last")
_CARRIED = ("expected", "doses", "doses_followed", "negative_control", "historical_events")
_SURELY_SOME = 10
"""So many expected events bring no case once in 22,000 times."""
_LATE = 2
"""Days of mean delay from which ignoring it is worth a warning."""


def observed_counts(
    cases: Source,
    expected: xr.Dataset | str | os.PathLike[str],
    *,
    as_of: Date,
    negative_controls: ControlsLike = None,
    accept_falls: bool = False,
    columns: Columns | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    sheet: Sheet | None = None,
) -> xr.Dataset:
    """Count the cases in each risk window, as they stood at each look, zeros included.

    Parameters
    ----------
    cases : path, frame or list of them
        One row a case: ``outcome``, ``dose_date``, ``event_date`` and ``known_date``. Optionally
        ``removed_date``, for a case that review threw out; ``case_id``, which may not recur within
        an outcome; and the strata, which must be among those of the doses.
    expected : xarray.Dataset or path
        From `expected_counts`, or the file that it was saved to. It sets the outcomes, the looks
        and the windows.
    as_of : date
        The last day that the list is complete for. Later looks are planned ones, and have no
        count. It has no default, since a list cannot show whether a quiet week has been searched.
    negative_controls : list of ids, path or "all", optional
        As in `read`. Needed unless the rates had a column ``negative_control``.
    accept_falls : bool, default False
        Accept a count that falls because a case was removed. As in `read`.
    columns, date_format, encoding, sheet : optional
        As in `expected_counts`. ``columns={"known_date": None}`` takes each case as known on the
        day of its event.

    Returns
    -------
    xarray.Dataset
        As from `read`, for `surveil` and `update`. Over ``outcome``, ``cases_listed`` is the
        latest count plus ``cases_outside_window``, ``cases_removed`` and ``cases_waiting``.

    Raises
    ------
    InputError
        For an outcome or a stratum without an expected count, dates that are missing or out of
        order, and a case that is listed twice.

    Warns
    -----
    BayescalWarning
        If the cases, the doses and the delay do not seem to cover the same time.
    """
    reading = Reading(columns, date_format, None, encoding, sheet)
    expected = _checked_expected(expected)
    looks = as_days(expected["look"].values)
    past = looks[: looks_taken(looks, day_of("as_of", as_of, date_format))]
    listed = read_cases(list(parts_of(cases, "cases", reading)), "outcome", "dose_date")
    names = expected["outcome"].values.astype(str).tolist()
    outcome = listed.positions_in(names, "has no expected count, for it is not among the rates")
    windows = np.column_stack([expected[name].values for name in _WINDOW])
    at_risk = within(windows, outcome, listed.event - listed.dose)
    tally = Tally(listed, outcome, len(names), listed.known, past, accept_falls)
    observed = tally.counts(at_risk)

    counted = at_risk & (listed.known <= past[-1]) & (listed.removed > past[-1])
    _check_doses_cover(listed, counted, expected)
    _warn_of_unlike_times(listed, counted, outcome, expected.isel(look=slice(past.size)))
    data = expected[[name for name in _CARRIED if name in expected]].drop_attrs(deep=False)
    data["observed"] = CELL, with_planned(observed, looks.size)
    return checked(data, tally.account(at_risk), negative_controls, accept_falls)


def _checked_expected(expected: object) -> xr.Dataset:
    if isinstance(expected, str | os.PathLike):
        expected = read_netcdf(expected)[1].to_dataset()
    if not (
        isinstance(expected, xr.Dataset)
        and {"expected", "mean_delay", *_WINDOW} <= set(expected)
        and set(expected["expected"].dims) == set(CELL)
    ):
        raise InputError(
            "expected must be what expected_counts returned, over outcome and look, since that "
            "holds the risk windows."
        )
    return expected.transpose(*CELL, ...).sortby("look")


def _check_doses_cover(cases: Cases, counted: Bools, expected: xr.Dataset) -> None:
    """A case whose dose is not among the doses adds to the observed count alone."""
    unknown, described = [], ""
    for part in cases.parts:
        strata = Strata.from_json(expected.attrs.get("strata", "{}"), part)
        dosed, start = len(strata), sum(map(len, unknown))
        numbers = strata.numbers(part)
        unknown.append((numbers >= dosed) & counted[start : start + numbers.size])
        if unknown[-1].any() and not described:
            described = strata.describe(numbers[unknown[-1]][0])
    if described:
        raise InputError(
            f"{cases.first(np.concatenate(unknown))[1]}: the doses have no stratum {described}, "
            "so no event is expected there. Spell the strata alike, or leave the case out; "
            "columns= can ignore a column."
        )
    if {"first_dose", "last_dose"} <= expected.attrs.keys():
        first, last = (
            day_of(name, expected.attrs[name], None) for name in ("first_dose", "last_dose")
        )
        if (beyond := counted & ((cases.dose < first) | (cases.dose > last))).any():
            at, place = cases.first(beyond)
            warn(
                f"{place}: the dose of {written(cases.dose[at])} is outside the table of doses, "
                f"which runs from {written(first)} to {written(last)}. The case is counted, but if "
                "doses are missing, too few events are expected and a false signal is more likely."
            )


def _warn_of_unlike_times(cases: Cases, counted: Bools, outcome: Ints, past: xr.Dataset) -> None:
    """Each of these leaves too many events expected, which can hide a signal."""
    looks, sums = as_days(past["look"].values), past["expected"].values.sum(0)
    if "doses_projected" in past and (projected := past["doses_projected"].values[-1]) > 0:
        warn(
            f"The look of {written(looks[-1])} has taken place, but {projected:,.0f} of its doses "
            "are only projected. Bring the doses up to date; a row of 0 doses will do for a day "
            "that had none."
        )
    newest = cases.known.max(initial=-(10**9))
    before = sums[min(np.searchsorted(looks, newest), looks.size - 1)] if cases.known.size else 0
    if sums[-1] - before > _SURELY_SOME:
        since = f" known after {written(newest)}" if cases.known.size else ""
        warn(
            f"The list has no case{since}, though over {sums[-1] - before:,.0f} more were expected "
            f"by {written(looks[-1])}. If it is not up to date, give an earlier as_of."
        )
    lags = (cases.known - cases.event)[counted & (past["mean_delay"].values[outcome] == 0)]
    if lags.size >= _SURELY_SOME and lags.mean() >= _LATE:
        warn(
            f"Cases became known {lags.mean():.1f} days after their event on average, but the "
            "expected counts allow for no delay. They are too high, which delays or hides a "
            "signal: give delay= to expected_counts, perhaps from reporting_delay."
        )
