import numpy as np
import pandas as pd
import pytest
from campaign import campaign, dates, delay_shares

import bayescal as bc

MADE = campaign(1)
LOOKS = dates(np.arange(14, 113, 14))
WINDOWS = {"o0": (0, 7), "default": (1, 21)}
EXPECTED = bc.expected_counts(
    MADE.doses, MADE.rates, risk_window=WINDOWS, looks=LOOKS, delay=delay_shares(5)
)
ONE = pd.DataFrame(
    {
        "outcome": ["o1"],
        "dose_date": "2026-01-02",
        "event_date": "2026-01-05",
        "known_date": "2026-01-15",
    }
)


def observed(cases, expected=EXPECTED, **options):
    return bc.observed_counts(
        cases, expected, **{"as_of": LOOKS[0], "negative_controls": []} | options
    )


def test_equals_a_loop_over_cases_and_accounts_for_each():
    data = observed(MADE.cases, as_of=LOOKS[4] + 10)
    wanted = np.zeros((3, 5))
    for case in MADE.cases.itertuples():
        first, last = WINDOWS.get(case.outcome, WINDOWS["default"])
        for j, look in enumerate(LOOKS[:5]):
            inside = first <= (case.event_date - case.dose_date).days <= last
            wanted[int(case.outcome[1]), j] += inside and case.known_date <= look
    np.testing.assert_array_equal(data.observed[:, :5], wanted)
    assert data.observed[:, 5:].isnull().all()
    np.testing.assert_array_equal(data.expected, EXPECTED.expected)
    np.testing.assert_array_equal(data.cases_listed, MADE.cases.groupby("outcome").size())
    rest = data.cases_outside_window + data.cases_waiting + data.cases_removed
    np.testing.assert_array_equal(data.cases_listed - rest, wanted[:, -1])


def test_zeros_are_counts_and_a_case_counts_on_the_day_it_is_known():
    assert observed(ONE).observed[:, 0].values.tolist() == [0, 1, 0]
    assert observed(ONE[:0]).observed[:, 0].values.tolist() == [0, 0, 0]
    assert observed(ONE.assign(known_date="2026-01-16")).cases_waiting.values.tolist() == [0, 1, 0]
    unstated = observed(ONE.drop(columns="known_date"), columns={"known_date": None})
    assert unstated.observed[1, 0] == 1


def test_a_removed_case_counts_until_it_is_removed():
    cases, small = ONE.assign(removed_date="2026-01-29"), EXPECTED.sel(outcome=["o1"])
    with pytest.raises(bc.InputError, match=r"cases row 1.*removed on 2026-01-29.*accept_falls"):
        observed(cases, small, as_of=LOOKS[1])
    data = observed(cases, small, as_of=LOOKS[1], accept_falls=True)
    assert data.observed[0, :2].values.tolist() == [1, 0]
    assert data.cases_removed.item() == 1
    assert observed(ONE.assign(removed_date="2026-01-15")).observed[1, 0] == 0


def test_a_removal_is_listed_though_new_cases_hide_it():
    cases = pd.concat([ONE.assign(removed_date="2026-01-20"), ONE.assign(known_date="2026-01-21")])
    options = {"expected": EXPECTED.sel(outcome=["o1"]), "as_of": LOOKS[1]}
    with pytest.raises(bc.InputError, match="accept_falls"):
        observed(cases, **options)
    data = observed(cases, **options, accept_falls=True)
    assert data.observed[0, :2].values.tolist() == [1, 1]
    np.testing.assert_equal(data.removed_cases.values[0, :3], [0, 1, np.nan])


def test_what_the_rates_said_reaches_the_data(tmp_path):
    rates = pd.DataFrame(
        {"outcome": ["o1", "c"], "rate": 99, "negative_control": [0, 1], "historical_events": 20}
    )
    expected = bc.expected_counts(MADE.doses, rates, risk_window=(1, 21), looks=LOOKS)
    bc.save(expected, tmp_path / "expected.nc")
    data = observed(ONE, tmp_path / "expected.nc", negative_controls=None)
    assert data.negative_control.values.tolist() == [False, True]
    assert (bc.read(data, design="conditional").historical_events == 20).all()
    np.testing.assert_array_equal(data.doses_followed, expected.doses_followed)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (ONE.assign(outcome="O 1"), "no expected count.*Is it 'o1'"),
        (ONE.assign(outcome=None), "outcome is missing"),
        (ONE.assign(dose_date=None), r"row 1, column 'dose_date'.*missing"),
        (ONE.assign(known_date=""), r"column 'known_date'.*missing"),
        (ONE.assign(known_date="2026-01-04"), "before its event"),
        (ONE.assign(date_removed="2026-01-14"), "'date_removed'.*before it was known"),
        (ONE.assign(removed="yes"), "'yes' is not a date"),
        (ONE.assign(age="child"), "no stratum age='child'"),
        (ONE.drop(columns="known_date"), "no column 'known_date'"),
        ([ONE.assign(case_id=7), ONE.assign(case_id="7")], "cases 2 row 1.*cases 1 row 1"),
    ],
)
def test_bad_cases_are_named(cases, message):
    with pytest.raises(bc.InputError, match=message):
        observed(cases)


def test_bad_options_are_named():
    with pytest.raises(bc.InputError, match="before the first look"):
        observed(ONE, as_of="2026-01-01")
    with pytest.raises(bc.InputError, match="as_of needs a date"):
        observed(ONE, as_of=None)
    with pytest.raises(bc.InputError, match="what expected_counts returned"):
        observed(ONE, EXPECTED[["expected"]])


def test_tables_that_cover_different_times_warn():
    def expected(doses, **options):
        return bc.expected_counts(doses, MADE.rates, risk_window=(1, 21), looks=LOOKS, **options)

    early, delay = MADE.doses[MADE.doses.date < LOOKS[1]], delay_shares(5)
    for cases, counts, message in (
        (MADE.cases[MADE.cases.known_date < LOOKS[1]], EXPECTED, "give an earlier as_of"),
        (MADE.cases, expected(early, delay=delay), "outside the table of doses"),
        (MADE.cases, expected(early, delay=delay, projected=MADE.doses), "only projected"),
        (MADE.cases, expected(MADE.doses), "allow for no delay"),
    ):
        with pytest.warns(bc.BayescalWarning, match=message):
            observed(cases, counts, as_of=LOOKS[5])


def past_cases(seed, size, lags):
    rng = np.random.default_rng(seed)
    event = (60 * rng.beta(3, 1, size)).astype(int)  # Most are recent.
    return pd.DataFrame({"event_date": dates(event), "known_date": dates(event + lags(rng, size))})


def test_the_delay_allows_for_cases_not_yet_known():
    def estimate(seed):
        cases = past_cases(seed, 4000, lambda rng, size: rng.integers(0, 20, size))
        known = cases[cases.known_date <= dates(60)]
        plain = ((known.known_date - known.event_date).dt.days <= 9).mean()
        return bc.reporting_delay(cases, as_of=dates(60))[9], plain

    ours, plain = np.array([estimate(seed) for seed in range(20)]).T
    assert abs(ours.mean() - 0.5) < 4 * ours.std(ddof=1) / np.sqrt(20)
    assert plain.min() > 0.6


def test_the_delay_maximises_the_truncated_likelihood():
    cases = past_cases(0, 2000, lambda rng, size: rng.integers(0, 8, size))
    cases = cases[cases.known_date <= dates(60)]
    lag = (cases.known_date - cases.event_date).dt.days.to_numpy()
    seen = np.arange(8) <= (dates(60) - cases.event_date).dt.days.to_numpy()[:, None]
    chances = np.full(8, 1 / 8)
    for _ in range(200):  # Turnbull's iteration
        chances = np.bincount(lag) + chances * ((1 / (seen @ chances)) @ ~seen)
        chances /= chances.sum()
    np.testing.assert_allclose(bc.reporting_delay(cases, as_of=dates(60)), chances.cumsum())


def test_the_delay_says_what_it_cannot_know():
    cases = past_cases(0, 4000, lambda rng, size: rng.geometric(1 / 60, size))
    with pytest.warns(bc.BayescalWarning, match="If longer delays occur"):
        bc.reporting_delay(cases, as_of=dates(60))
    apart = pd.DataFrame({"event_date": dates([0, 59]), "known_date": dates([30, 59])})
    with pytest.raises(bc.InputError, match="cannot be estimated"):
        bc.reporting_delay(apart, as_of=dates(60))
    with pytest.raises(bc.InputError, match="No case was known"):
        bc.reporting_delay(apart, as_of=dates(5))
