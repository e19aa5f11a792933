"""Consistency checks: warnings for raw tables that are each valid, but do not seem to agree."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from .._support import Bools, Ints, warn
from .cases import Cases
from .dates import NEVER, as_days, day_of, iso_date
from .doses import Doses
from .raw import Chunk
from .windows import Window

_MANY_EVENTS = 10
"""With so many events expected, the chance of seeing none is 1 in 22,000."""
_LATE = 2
"""The mean delay, in days, from which ignoring it is worth a warning."""
_WEEK = 7
_DOSE_NUMBER = {"dose", "dosenumber", "dosenum", "doseno", "dosesequence"}


def check_doses_covered(cases: Cases, counted: Bools, expected: xr.Dataset, today: int) -> None:
    """Warn if the doses do not cover the cases' dose dates, or the planned looks."""
    if not {"first_dose", "last_dose", "days_between_doses"} <= expected.attrs.keys():
        return
    first, last = (day_of(name, expected.attrs[name], None) for name in ("first_dose", "last_dose"))
    if (beyond := counted & ((cases.dose < first) | (cases.dose > last))).any():
        at, place = cases.first(beyond)
        warn(
            f"{place}: the dose of {iso_date(cases.dose[at])} is outside the table of doses, "
            f"which runs from {iso_date(first)} to {iso_date(last)}. The case is counted, but if "
            "doses are missing, too few events are expected and a false signal is more likely."
        )
    gap = expected.attrs["days_between_doses"]
    if gap >= _WEEK and (np.diff(np.unique(cases.dose[counted])) < gap).any():
        warn(
            f"The doses' dates are at least {gap} days apart, and the cases' dose dates are not. "
            "If doses were summed by week or month, spread them over their days: dated at the "
            "period's end they expect too few events, and at its start too many."
        )
    to_come = as_days(expected["look"].values)[-1] > today
    if to_come and "doses_projected" not in expected and today - _WEEK < last <= today:
        warn(
            f"Doses were still being given on {iso_date(last)}, but the planned looks allow for no "
            "more. The plan is then too small, and alpha runs out early. Give projected= to "
            "expected_counts: a row of 0 doses will do if the campaign is over."
        )


def check_up_to_date(cases: Cases, counted: Bools, outcome: Ints, past: xr.Dataset) -> None:
    """Warn if the doses or the cases lag behind the latest look, or a delay is ignored.

    Each leaves too many events expected, which can hide a signal.
    """
    looks, sums = as_days(past["look"].values), past["expected"].values.sum(0)
    if "doses_projected" in past and (projected := past["doses_projected"].values[-1]) > 0:
        warn(
            f"The look of {iso_date(looks[-1])} has taken place, but {projected:,.0f} of its doses "
            "are only projected. Bring the doses up to date; a row of 0 doses will do for a day "
            "that had none."
        )
    newest = cases.known.max(initial=-NEVER)
    its_look = min(int(np.searchsorted(looks, newest)), looks.size - 1)
    before = sums[its_look] if cases.known.size else 0
    if sums[-1] - before > _MANY_EVENTS:
        since = f" known after {iso_date(newest)}" if cases.known.size else ""
        warn(
            f"The list has no case{since}, though over {sums[-1] - before:,.0f} more were expected "
            f"by {iso_date(looks[-1])}. If it is not up to date, give an earlier as_of."
        )
    lags = (cases.known - cases.event)[counted & (past["mean_delay"].values[outcome] == 0)]
    if lags.size >= _MANY_EVENTS and lags.mean() >= _LATE:
        warn(
            f"Cases became known {lags.mean():.1f} days after their event on average, but the "
            "expected counts allow for no delay. They are too high, which delays or hides a "
            "signal: give delay= to expected_counts, perhaps from reporting_delay."
        )


def check_outcomes_covered(outcome: Ints, at_risk: Bools, past: xr.Dataset) -> None:
    """Warn of outcomes with many events expected and none listed, as if no one had searched."""
    due = past["expected"].values[:, -1]
    lacking = (due > _MANY_EVENTS) & (np.bincount(outcome[at_risk], minlength=due.size) == 0)
    if outcome.size and lacking.any():
        i = int(np.where(lacking, due, 0).argmax())
        warn(
            f"{lacking.sum()} outcomes have no case in their risk window, such as "
            f"{str(past['outcome'].values[i])!r}, where {due[i]:,.0f} were expected. If the list "
            "does not cover them, take them out of the rates: a false zero hides a signal, and in "
            "a control it distorts the bias."
        )


def check_doses_on_case_days(cases: Cases, counted: Bools, doses: Doses, stratum: Ints) -> None:
    """Warn of a case whose stratum has no dose on its dose date."""
    if (lacking := counted & (doses.in_window(Window(0, 0), stratum, cases.dose) == 0)).any():
        at, place = cases.first(lacking)
        warn(
            f"{place}: the doses have none on {iso_date(cases.dose[at])} in this case's stratum. "
            "If they are incomplete, or summed by week, the numbers in each window are wrong."
        )


def check_both_windows_covered(
    exposed: Bools, in_window: Bools, counts: Bools, share: np.ndarray
) -> None:
    """Warn if one window has no case, as in a list that stops at the end of the risk window."""
    for name, own, due in (
        ("comparison", in_window & ~exposed, (1 - share[counts]).sum()),
        ("risk", exposed, share[counts].sum()),
    ):
        if due > _MANY_EVENTS and not own.any():
            warn(
                f"No case of any outcome is in the {name} window, where {due:,.0f} would be "
                "expected. The list must cover both windows alike, or the test means nothing."
            )


def check_strata_not_too_fine(lost: Bools, comparable: Bools, names: list[str]) -> None:
    """Warn if strata lose half of the `comparable` cases, which would count without them."""
    if (n := (lost & comparable).sum()) >= max(_MANY_EVENTS, comparable.sum() / 2):
        warn(
            f"{n:,} of {comparable.sum():,} cases do not count because no one of their stratum "
            f"was in the other window. Strata by {names} may be too fine: choose with strata=."
        )


def check_single_dose(chunks: Iterable[Chunk]) -> None:
    """Warn if people seem to have several doses.

    The tables do not link a person's doses, so a window cannot be ended at the next one.
    """
    for chunk in chunks:
        for header in (chunk.others[name] for name in sorted(_DOSE_NUMBER & chunk.others.keys())):
            if chunk.table.frame[header].nunique() > 1:
                warn(
                    f"{chunk.table.name}, column {header!r}: people seem to have several doses. If "
                    "the next can come before both windows end, its cases are lost to the earlier "
                    "dose's comparison window, which gives false signals. Use the last dose only, "
                    "or windows that end before the next."
                )
                return


def check_equal_review(cases: Cases, removed_after_counting: Bools) -> None:
    """Warn of removals when a self-controlled comparison window precedes the risk window."""
    if removed_after_counting.any():
        warn(
            f"{cases.first(removed_after_counting)[1]}: this case counted before review removed "
            "it. The comparison window comes first, so its cases have had longer for review, and "
            "a false signal is more likely. Give the date of confirmation as known_date."
        )
