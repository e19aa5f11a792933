import numpy as np
import pandas as pd
import pytest

import bayescal as bc

COLUMNS = ["look", "site", "observed", "total", "p"]
ROWS = [(1, "a", 1, 4, 0.1), (1, "b", 3, 3, 0.9), (2, "a", 2, 10, 0.1), (2, "c", 0, 2, 0.5)]


def read(rows=ROWS, **options):
    table = pd.DataFrame(rows, columns=COLUMNS).assign(outcome="x")
    return bc.read(table, **({"negative_controls": [], "strata": "site"} | options))


def strata(data, look):
    cell = data.sel(outcome="x", look=look).dropna("stratum")
    return dict(zip(cell.stratum_share.values.round(9), cell.stratum_cases.values, strict=True))


def test_strata_are_summed_and_one_without_a_row_stays_as_it_was():
    data = read()
    assert data.observed.values.tolist() == [[4, 5]]
    assert data.total.values.tolist() == [[7, 15]]
    assert strata(data, 2) == {0.1: 10, 0.5: 2, 0.9: 3}
    assert bc.read(data).identical(data)
    increments = read([*ROWS[:2], (2, "a", 1, 6, 0.1), ROWS[3]], cumulative=False)
    assert increments.identical(data)


def test_new_cases_keep_the_share_of_their_look_unless_old_ones_have_moved():
    assert strata(read([(1, "a", 1, 4, 0.25), (2, "a", 2, 8, 0.5)]), 2) == {0.25: 4, 0.75: 4}
    assert strata(read([(1, "a", 1, 4, 0.25), (2, "a", 2, 5, 0.6)]), 2) == {0.6: 5}


@pytest.mark.parametrize("cumulative", [True, False])
def test_a_planned_look_may_be_of_the_whole_outcome(cumulative):
    data = read([*ROWS[:2], (2, None, None, 20 if cumulative else 13, 0.5)], cumulative=cumulative)
    assert data.total.values.tolist() == [[7, 20]]
    assert np.isnan(data.observed[0, 1])
    assert strata(data, 2) == {}


def test_poisson_strata_are_summed():
    table = pd.DataFrame(ROWS, columns=["look", "site", "observed", "expected", "age"])
    data = bc.read(table.assign(outcome="x"), negative_controls=[], strata=["site", "age"])
    assert data.expected.values.tolist() == [[7, 15]]


def test_a_stratum_without_information_is_listed():
    with pytest.warns(bc.BayescalWarning, match="3 rows were excluded"):
        data = read([*ROWS, (2, "d", 0, 0, 0.5), (2, "e", 2, 2, 1), (2, "f", 0, 1, 0)])
    assert data.drop_dims("exclusion").identical(read())
    listed = bc.exclusions(data)
    assert listed.outcome.tolist() == ["x"] * 3
    assert listed.reason.str.startswith("the stratum has no information").all()
    assert listed.row.str[-1].tolist() == ["5", "6", "7"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((3, "a", 1, 12, 0.1), r"row 5 \(outcome x, site=a, look 3\), column 'observed': it falls"),
        ((3, "b", 3, 2, 0.9), "above the total"),
        ((2, "d", 1, 2, 1.2), r"site=d, look 2\), column 'p'.* between 0 and 1"),
        ((2, "d", 1, 2, 1), "between 0 and 1"),
        ((2, "a", 2, 10, 0.1), "duplicate row"),
        ((2, None, 1, 2, 0.5), "names no stratum"),
        ((2, "d", "1-4", 9, 0.5), "cannot be censored"),
    ],
)
def test_a_faulty_stratum_is_named(row, message):
    with pytest.raises(bc.InputError, match=message):
        read([*ROWS, row])


def test_other_mistakes_with_strata():
    with pytest.raises(bc.InputError, match="strata= names 'age'"):
        read(strata="age")
    with pytest.raises(bc.InputError, match="name it in strata="):
        read(strata=None, by=[])
    with pytest.raises(bc.InputError, match="that its strata come to"):
        bc.read(read().assign(p=lambda data: data.p / 2))


def test_an_excluded_outcome_is_not_checked():
    table = pd.DataFrame([*ROWS, (1, "a", 9, 1, 7)], columns=COLUMNS).assign(outcome=list("xxxxy"))
    data = bc.read(table, negative_controls=[], strata="site", exclude=["y"])
    assert bc.exclusions(data).outcome.tolist() == ["y"]
    assert data.total.sel(outcome="y").isnull().all()


@pytest.mark.parametrize(
    ("historical", "message"),
    [
        ([0, 0], r"row 1 \(outcome x, look 1\), column 'historical_events': 0 is not from 1"),
        ([5, None], "missing"),
        ([5, "many"], "not a number"),
        ([5, 6], "6 differs from the 5"),
    ],
)
def test_only_the_conditional_design_finds_fault_with_historical_events(historical, message):
    table = pd.DataFrame({"look": [1, 2], "observed": 1, "expected": [1, 2], "outcome": "x"})
    table = table.assign(historical_events=historical, negative_control=False)
    assert bc.read(table).observed.notnull().all()
    with pytest.raises(bc.InputError, match=message):
        bc.read(table, design="conditional")


def test_a_design_names_what_it_lacks():
    counts = pd.DataFrame({"outcome": ["x"], "observed": 1, "expected": 1, "negative_control": 0})
    with pytest.raises(bc.InputError, match="needs the columns observed, expected and historical"):
        bc.read(counts, design="conditional")
    with pytest.raises(bc.InputError, match="information is missing"):
        bc.read(counts, design="information")
    table = pd.DataFrame({"look": [1, 2], "log_rr": [0.1, None], "se_log_rr": [0.2, None]})
    table = table.assign(outcome="x", negative_control=0)
    with pytest.raises(bc.InputError, match=r"look 2\), column 'information': it is missing"):
        bc.read(table, design="information")
    with pytest.raises(bc.InputError, match="must be above 0"):
        bc.read(table.assign(information=[None, -4]), design="information")


def test_rows_that_cannot_be_summed_are_refused_for_their_own_cause():
    with pytest.raises(bc.InputError, match=r"site=a, look 2.*'p'"):
        read([(1, "a", 1, 1, 0.5), (2, "a", 2, 2, 1)])
    passed = [(1, "a", 1, 4, 0.1), (2, None, None, 10, 0.3), (3, "a", 4, 5, 0.1)]
    with pytest.raises(bc.InputError, match="names no stratum must come after"):
        read(passed, cumulative=False)


def test_an_excluded_outcome_may_have_censored_increments():
    rows = {"outcome": [1, 1, 2, 2], "site": ["a", "b"] * 2, "expected": 2.0}
    options = {"strata": "site", "cumulative": False, "exclude": [1], "negative_controls": []}
    censored, plain = (
        bc.read(pd.DataFrame(rows | {"observed": [first, 1, 2, 3]}), **options)
        for first in ("1-4", 2)
    )
    assert censored.identical(plain)
