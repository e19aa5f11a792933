"""`observed_counts`: from a list of cases to the counts as they stood at each look."""

import os

import numpy as np
import xarray as xr

from .._support import Bools, InputError
from ..data import CELL, Source, read_netcdf
from . import consistency
from .cases import CaseCounter, Cases, read_cases
from .datasets import ControlsLike, validated, with_planned_looks
from .dates import Date, as_days, day_of, looks_taken
from .raw import Columns, RawOptions, Sheet, Strata, chunks_of
from .windows import within

_WINDOW = ("risk_window_first", "risk_window_last")
_CARRIED = ("expected", "doses", "doses_followed", "negative_control", "historical_events")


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
        Accept that a case which counted at one look is removed by a later one. As in `read`.
        ``removed_cases`` then has their number at each look.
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
        order, a case that is listed twice, and a removal without ``accept_falls``.

    Warns
    -----
    BayescalWarning
        If the cases, the doses and the delay do not seem to cover the same time and outcomes, or
        if the planned looks lack projected doses.
    """
    options = RawOptions(columns, date_format, None, encoding, sheet)
    expected = _checked_expected(expected)
    looks = as_days(expected["look"].values)
    today = day_of("as_of", as_of, date_format)
    past = looks[: looks_taken(looks, today)]
    listed = read_cases(list(chunks_of(cases, "cases", options)), "outcome", "dose_date")
    names = expected["outcome"].values.astype(str).tolist()
    outcome = listed.positions_in(names, "has no expected count, for it is not among the rates")
    windows = np.column_stack([expected[name].values for name in _WINDOW])
    at_risk = within(windows, outcome, listed.event - listed.dose)
    counter = CaseCounter(listed, outcome, len(names), listed.known, past, accept_falls)
    observed = counter.counts(at_risk)

    counted = at_risk & counter.current
    so_far = expected.isel(look=slice(past.size))
    _check_strata(listed, counted, expected)
    consistency.check_doses_covered(listed, counted, expected, today)
    consistency.check_up_to_date(listed, counted, outcome, so_far)
    consistency.check_outcomes_covered(outcome, at_risk, so_far)
    data = expected[[name for name in _CARRIED if name in expected]].drop_attrs(deep=False)
    data["observed"] = CELL, with_planned_looks(observed, looks.size)
    data.update(counter.removals(at_risk, looks.size))
    return validated(data, counter.account(at_risk), negative_controls, accept_falls)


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


def _check_strata(cases: Cases, counted: Bools, expected: xr.Dataset) -> None:
    """Raise for a case in a stratum without doses, which would be observed but never expected."""
    unknown: list[Bools] = []
    described = ""
    for chunk in cases.chunks:
        strata = Strata.from_json(expected.attrs.get("strata", "{}"), chunk)
        dosed, start = len(strata), sum(mask.size for mask in unknown)
        numbers = strata.numbers(chunk)
        unknown.append((numbers >= dosed) & counted[start : start + numbers.size])
        if unknown[-1].any() and not described:
            described = strata.describe(numbers[unknown[-1]][0])
    if described:
        raise InputError(
            f"{cases.first(np.concatenate(unknown))[1]}: the doses have no stratum {described}, "
            "so no event is expected there. Spell the strata alike, or leave the case out; "
            "columns= can ignore a column."
        )
