import numpy as np
import pandas as pd
import pytest
import xarray as xr
from campaign import campaign, dates

import bayescal as bc
from bayescal.programme import comparators

MADE = campaign(2, people=400, outcomes=2, rate=100_000)
DAYS = np.arange(14, 113, 14)
LOOKS = dates(DAYS)
ONE = pd.DataFrame(
    {
        "outcome": ["a"],
        "age": "old",
        "dose_date": dates([0]),
        "event_date": dates([5]),
        "known_date": dates([8]),
    }
)


def risk_sets(cases=MADE.cases, doses=MADE.doses, **options):
    usual = {"risk_window": (1, 21), "comparison_window": (22, 42), "negative_controls": []}
    return bc.risk_sets(cases, doses, **usual | {"looks": LOOKS, "as_of": LOOKS[-1]} | options)


def test_concurrent_shares_equal_a_count_of_people():
    windows = {"o0": (1, 21), "o1": (0, 6)}
    data = risk_sets(risk_window=windows, comparison_window=(25, 50))
    for name, window in windows.items():
        found = []
        for case in MADE.cases[MADE.cases.outcome == name].itertuples():
            since = (case.event_date - MADE.people.date[MADE.people.age == case.age]).dt.days
            risk, other = since.between(*window).sum(), since.between(25, 50).sum()
            own = (case.event_date - case.dose_date).days
            exposed = window[0] <= own <= window[1]
            if risk and other and (exposed or 25 <= own <= 50):
                found.append((case.known_date, exposed, risk / (risk + other)))
        for look in LOOKS:
            cell = data.sel(outcome=name, look=look)
            known = [row for row in found if row[0] <= look]
            assert (cell.total, cell.observed) == (len(known), sum(row[1] for row in known))
            each = np.repeat(cell.stratum_share.values, cell.stratum_cases.fillna(0).astype(int))
            np.testing.assert_allclose(each, sorted(row[2] for row in known))
    rest = sum(
        data[f"cases_{x}"] for x in ("outside_window", "removed", "waiting", "uninformative")
    )
    np.testing.assert_array_equal(data.cases_listed - rest, data.total[:, -1])


def test_doses_followed_leave_out_days_without_a_comparison():
    doses = pd.DataFrame({"date": dates([0, 30]), "doses": [100, 210]})
    data = risk_sets(ONE, doses, delay=[0, 0])
    # Only on days 31 to 42 is the first cohort there to compare the second with.
    assert data.doses_followed[0, :4].values.tolist() == [0, 0, 100, 120]
    assert data.doses[0, :4].values.tolist() == [100, 100, 310, 310]
    own = risk_sets(ONE, doses, comparator="self_controlled", delay=[0.5])
    assert own.doses_followed[0, 1:6].values.tolist() == [0, 50, 100, 100, 310]


@pytest.mark.parametrize("comparison", [(22, 63), (-50, -9)])
def test_self_controlled_cases_have_the_null_share_at_every_look(comparison):
    """One case for every dose date, day and delay is the null without its noise."""
    dose, since, lag = np.meshgrid([0, 3, 17, 40], np.arange(-60, 70), [0, 1, 9, 30])
    days = {"dose_date": dose, "event_date": dose + since, "known_date": dose + since + lag}
    cases = pd.DataFrame({name: dates(x.ravel()) for name, x in days.items()}).assign(outcome="a")
    data = risk_sets(cases, None, comparator="self_controlled", comparison_window=comparison)
    np.testing.assert_array_equal(3 * data.observed, data.total)
    np.testing.assert_allclose(data.p, 1 / 3)
    last = max(21, comparison[1])
    complete = (dose + last + lag)[0, ..., None] <= DAYS
    np.testing.assert_array_equal(data.total[0], 63 * complete.sum((0, 1)))


@pytest.mark.parametrize("comparator", ["concurrent", "self_controlled"])
def test_later_rows_change_nothing_before_them(comparator):
    options = {"comparator": comparator, "planned_size": 80, "outcomes": ["o1", "o0", "none yet"]}
    cases, doses = (
        MADE.cases.query("known_date <= @LOOKS[3]"),
        MADE.doses.query("date <= @LOOKS[3]"),
    )
    then, now = risk_sets(cases, doses, as_of=LOOKS[3], **options), risk_sets(**options)
    names = ["observed", "total", "p", "doses", "doses_followed"]
    xr.testing.assert_allclose(then[names].isel(look=slice(4)), now[names].isel(look=slice(4)))
    assert then.observed[:, 4:].isnull().all()
    assert then.total.sel(outcome="none yet").values.tolist() == [0, 0, 0, 0, 20, 40, 60, 80]


def test_rounding_late_shares_keeps_the_null_mean(monkeypatch):
    made = campaign(3, people=20_000, outcomes=1, rate=200_000)
    rounded = risk_sets(made.cases, made.doses).isel(outcome=0, look=-1)
    monkeypatch.setattr(comparators, "EXACT_CASES", 10**9)
    exact = risk_sets(made.cases, made.doses).isel(outcome=0, look=-1)
    assert exact.total > 2000
    assert not np.array_equal(rounded.stratum_share, exact.stratum_share)
    spread = np.sqrt((exact.stratum_cases * exact.stratum_share * (1 - exact.stratum_share)).sum())
    assert abs(rounded.p - exact.p) * exact.total < 0.02 * spread


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"doses": None}, "needs the doses"),
        ({"comparator": "historical"}, "comparator must be one of"),
        ({"comparison_window": (21, 42)}, "overlap"),
        ({"comparison_window": (-30, -9)}, "cannot start before the dose"),
        ({"outcomes": ["o0"]}, "'o1' is not among outcomes="),
        ({"cases": ONE[:0]}, "Name them with outcomes="),
        ({"cases": ONE.assign(age="Old")}, r"cases row 1.*no one.*age='Old'"),
        ({"strata": ["site"]}, "lacks the stratum column"),
        ({"planned_size": 0}, "at least 1"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(bc.InputError, match=message):
        risk_sets(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"as_of": LOOKS[3]}, "4 looks after as_of have no size"),
        ({"cases": MADE.cases.drop(columns="age")}, "not matched on them"),
        ({"doses": MADE.doses[MADE.doses.index % 5 != 4]}, "doses have none on"),
        ({"negative_controls": ["O1"]}, "taken as two outcomes"),
    ],
)
def test_doubts_warn(options, message):
    with pytest.warns(bc.BayescalWarning, match=message):
        risk_sets(**options)
