import numpy as np
import pandas as pd
import pytest
import xarray as xr
from campaign import campaign, dates

import bayescal as bc

LOOKS = ["2026-01-11", "2026-02-01", "2026-03-01"]
DOSES = pd.DataFrame({"date": "2026-01-01", "age": ["old", "young"], "doses": [36_525, 73_050]})
RATES = pd.DataFrame({"outcome": "a", "age": ["old", "young"], "rate": [100.0, 25.0]})


def expected(doses=DOSES, rates=RATES, **options):
    return bc.expected_counts(doses, rates, **{"risk_window": (1, 21), "looks": LOOKS} | options)


@pytest.mark.parametrize("seed", range(5))
def test_equals_a_loop_over_people_and_days(seed):
    rng, made = np.random.default_rng(seed), campaign(seed, people=40)
    rates = made.rates.assign(rate=rng.uniform(0, 500, 6))
    windows = {f"o{i}": tuple(np.sort(rng.integers(0, 30, 2))) for i in range(3)}
    delays = {"o0": None, "o1": np.sort(rng.random(40)), "o2": [0, 0, 0.5]}
    looks = np.sort(rng.choice(np.arange(-3, 130), 6, replace=False))
    out = expected(
        made.doses, rates, risk_window=windows, looks=dates(looks), delay=delays, per=1e3
    )
    rate = rates.set_index(["outcome", "age"])["rate"].to_dict()
    for name, (first, last) in windows.items():
        shares = [] if delays[name] is None else delays[name]
        for j, look in enumerate(looks):
            events = followed = 0.0
            for person in made.people.itertuples():
                for day in range(person.day + first, min(person.day + last, look) + 1):
                    known = shares[look - day] if look - day < len(shares) else 1
                    events += known * rate[name, person.age] / 1e3 / 365.25
                    followed += known / (last - first + 1)
            cell = out.sel(outcome=name).isel(look=j)
            assert cell.expected == pytest.approx(events, rel=1e-10)
            assert cell.doses_followed == pytest.approx(followed, rel=1e-10)
            assert cell.doses == (made.people.day <= look).sum()


def test_by_hand_and_through_a_file(tmp_path):
    out = expected(delay=[0.1, 0.3, 0.6])
    np.testing.assert_allclose(out.expected[0], 0.15 * np.array([8, 21, 21]))
    bc.save(out, tmp_path / "expected.nc")
    loaded = bc.load(tmp_path / "expected.nc")
    xr.testing.assert_equal(loaded, out)
    assert loaded.attrs["strata"] == out.attrs["strata"]


def test_doses_replace_the_projection_as_they_come():
    later = DOSES.assign(date="2026-02-05")
    whole = expected(pd.concat([DOSES, later]))
    out = expected(projected=pd.concat([DOSES.assign(doses=1), later]))
    xr.testing.assert_allclose(out.drop_vars("doses_projected"), whole)
    assert out.doses_projected.values.tolist() == [0, 0, 109_575]
    with pytest.raises(bc.InputError, match=r"projected row 2.*no rate.*age='child'"):
        expected(projected=later.assign(age=["old", "child"]))


def test_a_column_that_only_the_doses_have_is_summed_over():
    split = pd.concat([DOSES.assign(site=site, doses=DOSES.doses / 2) for site in "ab"])
    xr.testing.assert_allclose(expected(split), expected())
    with pytest.warns(bc.BayescalWarning, match=r"row 5, column 'site'.*count twice"):
        expected(pd.concat([split, DOSES.assign(site="Total")]))


def test_a_column_that_only_the_rates_have_is_never_passed_over():
    with pytest.raises(bc.InputError, match=r"rates row 2: a second rate.*\['age'\]"):
        expected(DOSES.rename(columns={"age": "age_group"}))
    with pytest.warns(bc.BayescalWarning, match=r"\['sex'\].*strata=\['age'\]"):
        expected(rates=RATES.assign(sex="F"))
    xr.testing.assert_equal(expected(rates=RATES.assign(source="x"), strata="age"), expected())


def test_columns_may_be_renamed_ignored_or_absent():
    theirs = DOSES.rename(columns={"date": "Tag", "doses": "n", "age": "AGE"}).assign(note="x")
    columns = {"date": "Tag", "doses": "n", "note": None, "known_date": "of another table"}
    xr.testing.assert_equal(expected(theirs, RATES.assign(note="y"), columns=columns), expected())
    each = expected(DOSES.drop(columns="doses"), columns={"doses": None})
    xr.testing.assert_equal(each, expected(DOSES.assign(doses=1)))


def test_flags_and_a_single_historical_count_are_passed_on():
    rates = pd.DataFrame(
        {"outcome": [7, 8], "rate": 5, "negative_control": ["x", ""], "historical_events": [20, 9]}
    )
    out = expected(rates=rates, risk_window={7: (0, 0), "default": (1, 42)})
    assert out.outcome.values.tolist() == [7, 8]
    assert out.negative_control.values.tolist() == [True, False]
    assert out.historical_events.values.tolist() == [20, 9]
    assert out.risk_window_last.values.tolist() == [0, 42]
    with pytest.warns(bc.BayescalWarning, match="historical_events is not passed on"):
        assert "historical_events" not in expected(rates=RATES.assign(historical_events=[9, 4]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": RATES[:1]}, r"doses row 2: outcome 'a' has no rate.*age='young'"),
        ({"rates": RATES.assign(rate=[1, None])}, r"rates row 2, column 'rate'.*missing"),
        ({"rates": RATES.assign(rate=[1, np.inf])}, "not a finite number"),
        ({"rates": RATES.assign(negative_control=[1, 0])}, "rows differ"),
        ({"rates": RATES[:0]}, "rates has no rows"),
        ({"doses": DOSES[:0]}, "doses has no rows"),
        ({"doses": DOSES.assign(age=["old", None])}, "no rate.*age=''"),
        ({"doses": DOSES.assign(doses=[1, -1])}, r"doses row 2, column 'doses': '-1' is negative"),
        ({"doses": DOSES.assign(doses=["1", "<5"])}, "'<5' is not a finite number"),
        ({"doses": DOSES.assign(doses=[1, None])}, "number of doses is missing"),
        ({"doses": DOSES.assign(date=["2026-01-01", None])}, r"row 2.*date is missing"),
        ({"doses": DOSES.assign(date="2026-02-30")}, "'2026-02-30' is not a date"),
        ({"doses": DOSES.assign(date=["13/01/2026", "to be set"])}, "row 2.*is not a date"),
        ({"doses": DOSES.assign(date="Jan 2026")}, "is not a date"),
        ({"doses": DOSES.assign(date=46023)}, "is not a date"),
        ({"doses": DOSES.assign(date="01/02/2026")}, "could be.*date_format"),
        ({"doses": DOSES.drop(columns="doses")}, "no column 'doses'"),
        ({"doses": {"date": []}}, "must be a path"),
        ({"doses": "absent.csv"}, "does not exist"),
        ({"strata": ["sex"]}, "lacks the stratum column 'sex'"),
        ({"columns": {"n": "doses"}}, "has the key 'n'"),
        ({"columns": {"historical_events": "c"}}, "gives 'c'"),
        ({"risk_window": 21}, "first and last day"),
        ({"risk_window": (21, 1)}, "before it starts"),
        ({"risk_window": (-1, 5)}, "at least 0"),
        ({"risk_window": {"b": (1, 2)}}, "no entry for outcome 'a'"),
        ({"risk_window": {"A": (1, 2), "default": (1, 3)}}, "names 'A'"),
        ({"delay": [0.5, 0.3, 0.2]}, "running sum"),
        ({"delay": [10, 30]}, "from 0 to 1"),
        ({"delay": 1}, "fixed delay"),
        ({"looks": []}, "looks is empty"),
        ({"looks": [1, 2]}, "not a date"),
        ({"looks": LOOKS * 2}, "twice"),
        ({"per": 0}, "above 0"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(bc.InputError, match=message):
        expected(**options)
