"""Tables that would mislead warn. A warning from the sound ones beside them fails the test."""

import numpy as np
import pandas as pd
import pytest
from campaign import campaign, dates, delay_shares

import bayescal as bc

MADE = campaign(4)
LOOKS = dates(np.arange(14, 113, 14))
SINCE_DOSE = (MADE.cases.event_date - MADE.cases.dose_date).dt.days


def historical(cases=MADE.cases, doses=MADE.doses, as_of=LOOKS[-1], **options):
    usual = {"risk_window": (1, 21), "looks": LOOKS, "delay": delay_shares(5)}
    expected = bc.expected_counts(doses, MADE.rates, **usual | options)
    return bc.observed_counts(cases, expected, as_of=as_of, negative_controls=[])


def risk_sets(cases=MADE.cases, doses=MADE.doses, **options):
    usual = {"risk_window": (1, 21), "comparison_window": (22, 42), "negative_controls": []}
    return bc.risk_sets(cases, doses, looks=LOOKS, as_of=LOOKS[-1], **usual | options)


def doubted(message):
    return pytest.warns(bc.BayescalWarning, match=message)


def test_a_running_campaign_needs_a_projection():
    so_far = {"doses": MADE.doses[MADE.doses.date <= LOOKS[2]], "as_of": LOOKS[2]}
    with doubted("planned looks allow for no more"):
        short = historical(**so_far)
    whole = historical(**so_far, projected=MADE.doses)
    assert (short.expected[:, -1] < 0.8 * whole.expected[:, -1]).all()
    historical(as_of=LOOKS[5])  # The last dose is two weeks old.


def test_doses_summed_by_week():
    sunday = MADE.doses.date + pd.to_timedelta(6 - MADE.doses.date.dt.day_of_week, "D")
    cases = MADE.cases[MADE.cases.dose_date >= sunday.min()]
    with doubted("at least 7 days apart"):
        historical(cases, MADE.doses.assign(date=sunday))
    # A clinic that opens once a week is another matter.
    historical(cases[cases.dose_date.isin(sunday)], MADE.doses[MADE.doses.date == sunday])


def test_doses_as_a_running_total():
    by_age = MADE.doses.pivot(index="date", columns="age", values="doses").fillna(0).cumsum()
    running = by_age.stack().rename("doses").reset_index()
    with doubted("as a running total would"):
        bc.expected_counts(running, MADE.rates, risk_window=(1, 21), looks=LOOKS)


def test_an_outcome_that_the_list_does_not_cover():
    with doubted("1 outcomes have no case.*'o1'"):
        historical(MADE.cases[MADE.cases.outcome != "o1"])
    swapped = {"dose_date": "event_date", "event_date": "dose_date"}
    with doubted("3 outcomes have no case"):
        historical(MADE.cases.rename(columns=swapped))


@pytest.mark.parametrize("comparator", ["concurrent", "self_controlled"])
def test_a_list_that_covers_one_window(comparator):
    with doubted("is in the comparison window"):
        risk_sets(MADE.cases[SINCE_DOSE <= 21], comparator=comparator)
    with doubted("is in the risk window"):
        risk_sets(MADE.cases[SINCE_DOSE > 21], comparator=comparator)


def test_strata_that_leave_no_one_to_compare_with():
    cases = MADE.cases.assign(batch=MADE.cases.dose_date.dt.day_of_year)
    doses = MADE.doses.assign(batch=MADE.doses.date.dt.day_of_year)
    with doubted(r"\['age', 'batch'\] may be too fine"):
        assert risk_sets(cases, doses).total.max() == 0
    assert risk_sets(cases, doses, strata="age").total.max() > 0


def test_a_series_of_doses():
    numbered = MADE.cases.assign(dose_number=1 + MADE.cases.index % 2)
    for options in ({}, {"doses": None, "comparator": "self_controlled"}):
        with doubted("'dose_number': people seem to have several doses"):
            risk_sets(numbered, **options)
    risk_sets(numbered.assign(dose_number=2))


def test_review_that_has_had_longer_for_the_comparison_window():
    cases = MADE.cases.assign(removed_date=MADE.cases.known_date[::9] + pd.Timedelta(days=30))
    options = {"comparator": "self_controlled", "accept_falls": True}
    with doubted("longer for review"):
        risk_sets(cases, risk_window=(22, 42), comparison_window=(1, 21), **options)
    risk_sets(cases, **options)
