"""The long table: families, column names, controls and contradictions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

from bayescal import BayescalWarning, InputError
from bayescal.data import limits, read

POISSON = {
    "outcome": [7, 7, 3],
    "look": [1, 2, 2],
    "observed": [0, 2, 5],
    "expected": [0.5, 1.5, 4.0],
    "negative_control": [False, False, True],
}


def poisson(**changes):
    return pd.DataFrame({k: v for k, v in (POISSON | changes).items() if v is not None})


def series(**columns):
    """One negative control over as many looks as the columns are long."""
    frame = pd.DataFrame(columns)
    return frame.assign(outcome="a", look=range(1, len(frame) + 1), negative_control=True)


def test_ragged_counts_become_the_schema():
    data = read(poisson())
    assert data.outcome.values.tolist() == [7, 3]
    assert data.outcome.dtype == data.look.dtype == np.int64
    assert_array_equal(data.observed, [[0, 2], [nan, 5]])
    assert_array_equal(data.expected, [[0.5, 1.5], [nan, 4]])
    assert data.negative_control.values.tolist() == [False, True]
    assert "exclusion" not in data.dims
    assert "true_log_rr" not in data


def test_polars_and_indexed_frames_read_like_plain_ones():
    for frame in (
        pl.DataFrame(POISSON),
        pl.LazyFrame(POISSON),
        poisson().set_index(["outcome", "look"]),
        poisson().convert_dtypes(),
        poisson().astype({"outcome": "category", "look": float}),
    ):
        xr.testing.assert_identical(read(frame), read(poisson()))


def test_ids_with_leading_zeros_stay_text():
    assert read(poisson(outcome=["007", "007", "7"])).outcome.values.tolist() == ["007", "7"]


def test_ids_that_differ_only_in_case_are_reported():
    with pytest.warns(BayescalWarning, match="'Stroke' and 'stroke'"):
        read(poisson(outcome=["Stroke", "stroke", "b"]))


def test_r_names_in_any_case_and_no_look_column():
    frame = pd.DataFrame({"OUTCOME ID": [1, 2], "groundTruth": [0, 1], "logRr": 1, "SeLogRR": 0.5})
    data = read(frame)
    assert data.look.values.tolist() == [1]
    assert data.negative_control.values.tolist() == [True, False]
    assert_array_equal(data.se_log_rr, [[0.5], [0.5]])


def test_estimates_with_no_id_column_are_numbered():
    data = read(pd.DataFrame({"logRr": [0.1, 0.8], "seLogRr": 0.2, "trueLogRr": [0, 0.7]}))
    assert data.outcome.values.tolist() == [1, 2]


def test_column_mapping():
    frame = poisson().rename(columns={"observed": "Cases (n)", "outcome": "event"})
    mapped = read(frame, columns={"observed": "cases n", "outcome": "event"})
    xr.testing.assert_identical(mapped, read(poisson()))
    with pytest.raises(InputError, match="keys are our names"):
        read(frame, columns={"event": "outcome"})
    with pytest.raises(InputError, match="gives 'absent' for observed"):
        read(frame, columns={"observed": "absent"})


def test_ratio_with_interval_gives_the_standard_error():
    half = 1.959964 * 0.3
    data = read(series(HR=[2.0], ci_95_lb=[2 * np.exp(-half)], ci_95_ub=[2 * np.exp(half)]))
    assert_allclose([data.log_rr.item(), data.se_log_rr.item()], [np.log(2), 0.3], rtol=1e-6)
    with pytest.raises(InputError, match="ratio scale"):
        read(series(log_rr=[0.7], lower=[0.2], upper=[1.2]))


def test_matching_ratio_gives_the_share():
    assert read(series(observed=[1], total=[4.5], z=[3])).p.item() == 0.25
    with pytest.raises(InputError, match="test result"):
        read(series(observed=[1], total=[4], z=[1.96], p=[0.05]))


def test_p_values_are_not_taken_for_the_share():
    assert "p" not in read(series(log_rr=[0.1], se_log_rr=[0.2], p=[0.62]))
    assert "p" not in read(series(observed=[1], expected=[2], p=[0.62]))
    counts = {"observed": [2, 9], "total": [10, 20]}
    for frame in (
        series(**counts, p=[0.3, 0.2], log_rr=[0.5, 0.4], se_log_rr=[0.48, 0.31]),
        series(**counts, p=[0.3, 0.2], one_sided_p=[0.15, 0.1]),
        series(**counts, p=[0.26, 0.0001]),
    ):
        with pytest.raises(InputError, match="p-values"):
            read(frame)
        assert_array_equal(read(frame, columns={"p": "p"}).p[0], frame["p"])
        assert_array_equal(read(frame.assign(null_share=0.1)).p, [[0.1, 0.1]])
    assert_array_equal(read(series(**counts, p=0.1, log_rr=[1, 2], se_log_rr=1)).p, [[0.1, 0.1]])


def test_increments_accumulate_and_pool_the_share():
    frame = series(observed=[0, 1, 2, nan], total=[0, 10, 30, 10], p=[nan, 0.1, 0.2, 0.3])
    data = read(frame, cumulative=False)
    assert_array_equal(data.observed, [[0, 1, 3, nan]])
    assert_array_equal(data.total, [[0, 10, 40, 50]])
    assert_allclose(data.p[0, 1:], [0.1, 0.175, 0.2])


def test_an_unknown_increment_voids_the_later_sums():
    with pytest.warns(BayescalWarning, match="2 rows"):
        data = read(series(observed=[1, nan, 2], expected=[1, 1, 1]), cumulative=False)
    assert_array_equal(data.observed, [[1, nan, nan]])
    assert "earlier look" in data.excluded_reason.values[1]


def test_planned_looks_stand_and_gaps_are_listed():
    with pytest.warns(BayescalWarning, match="1 row was"):
        data = read(series(observed=[0, nan, 2, nan], expected=[0, 2, 3, 4]))
    assert_array_equal(data.expected, [[0, nan, 3, 4]])
    assert data.excluded_look.values.tolist() == ["2"]
    assert data.excluded_row.values.tolist() == ["the table row 2"]


def test_unusable_estimates_are_listed_once_each():
    frame = pd.DataFrame(
        {"outcome": list("abcdef"), "log_rr": [-18, inf, nan, 1, 1, 0.5]}
        | {"se_log_rr": [0, 1, nan, nan, inf, 0.2]}
    )
    with pytest.warns(BayescalWarning, match="5 rows") as caught:
        data = read(frame, negative_controls="all")
    assert len(caught) == 1
    assert_array_equal(data.log_rr[:, 0], [nan] * 5 + [0.5])
    assert data.excluded_reason.values.tolist() == [
        "the standard error is zero or negative",
        "the estimate is infinite",
        "the estimate is missing",
        "the standard error is missing",
        "the standard error is infinite",
    ]
    xr.testing.assert_identical(read(data), data)


def test_counts_outlive_an_unusable_estimate_beside_them():
    frame = series(observed=[0, 0], expected=[1, 2], log_rr=[nan, -inf], se_log_rr=[nan, inf])
    with pytest.warns(BayescalWarning, match="1 row was"):
        data = read(frame)
    assert_array_equal(data.observed, [[0, 0]])
    assert data.excluded_reason.item().endswith("(the rest of the row is used)")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (poisson(look=[1, 1, 2]), "row 2: duplicate row for outcome 7 at look 1.*row 1"),
        (poisson(look=None, visit=[1, 2, 2]), r"columns=\{'look': 'visit'\}"),
        (poisson(observed=[3, 2, 5]), "row 2.*'observed'.*falls from 3 to 2.*cumulative=False"),
        (poisson(expected=[2, 1, 5]), "row 2.*'expected'.*falls"),
        (poisson(expected=[0, 0, 5]), "row 2.*'expected'.*0 although observed is 2"),
        (poisson(observed=[0, 2.5, 5]), "row 2.*not a whole number"),
        (poisson(observed=[0, -5, 5]), "row 2.*negative"),
        (poisson(observed=[0, inf, 5]), "row 2.*limit"),
        (poisson(observed=[0, "two", 5]), "row 2, column 'observed': 'two' is not a number"),
        (poisson(negative_control=[0, 1, 1]), "row 2.*'negative_control'.*row 1"),
        (poisson(negative_control=[0, 0, "maybe"]), "row 3.*'maybe'"),
        (poisson(negative_control=[0, 0, None]), "row 3.*nothing says whether outcome 3"),
        (poisson(negative_control=None), r"negative_controls=\[\]"),
        (poisson(outcome=[7, None, 3]), "row 2, column 'outcome'"),
        (poisson(look=[1, None, 2]), "row 2, column 'look'"),
        (poisson(outcome=None, event="a"), r"columns=\{'outcome': 'event'\}"),
        (poisson(expected=None), "needs the columns"),
        (poisson(Observed=1), "could each be observed"),
        (poisson(total=9, p=0.1), "both Poisson"),
        (poisson(true_log_rr=[0, 0, 0.7]), "Outcome 3: it is a negative control"),
        (poisson().iloc[:0], "no rows"),
        (series(observed=[5], total=[4], p=[0.1]), "row 1.*5 is above the total of 4"),
        (series(observed=[1, 5], total=[4, 6], p=0.1), "row 2.*rises by more than the total"),
        (series(observed=[1], total=[4], p=[1.0]), "row 1.*between 0 and 1"),
        (series(observed=[1], total=[4]), "no column p"),
        (series(observed=[1], expected=[1], log_rr=[0.3]), "'log_rr' but no se_log_rr"),
        ({"outcome": [1]}, "A dict gives each look"),
    ],
)
def test_contradictions_name_their_place(frame, message):
    with pytest.raises(InputError, match=message):
        read(frame)


def test_naming_the_controls(write):
    frame = poisson(negative_control=None)
    for named, flags in (
        ([7], [True, False]),
        (np.array(["3"]), [False, True]),
        ("all", [True, True]),
        ([], [False, False]),
        (write("7\n", "ids.txt"), [True, False]),
        (str(write("outcomeName,outcomeId\nx,3\n", "ids.csv")), [False, True]),
    ):
        assert read(frame, negative_controls=named).negative_control.values.tolist() == flags
    assert read(poisson(), negative_controls=[7]).negative_control.values.tolist() == [True, False]
    with pytest.warns(BayescalWarning, match="no rows in the data: '99'"):
        read(frame, negative_controls=[3, 99])
    for named, message in (([99], "None of"), ("no.txt", "neither"), ([True], "true/false")):
        with pytest.raises(InputError, match=message):
            read(frame, negative_controls=named)


def test_excluding_an_outcome_also_silences_its_faults():
    data = read(poisson(observed=[3, "?", 5]), exclude={7: "failed balance"})
    assert_array_equal(data.observed, [[nan, nan], [nan, 5]])
    assert data.excluded_reason.values.tolist() == ["failed balance"] * 2
    with pytest.raises(InputError, match="not in the data: '8'"):
        read(poisson(), exclude=[8])


def test_a_name_with_several_true_effects_gets_several_ids():
    frame = pd.DataFrame(
        {"outcomeName": ["Bleed", "Gout", "Gout"], "trueLogRr": [nan, np.log(2), 0]}
    ).assign(logRr=0.1, seLogRr=0.1)
    data = read(frame)
    assert data.outcome.values.tolist() == ["Bleed", "Gout (RR 2)", "Gout"]
    assert data.control_group.values.tolist() == ["Bleed", "Gout", "Gout"]
    assert data.negative_control.values.tolist() == [False, False, True]
    assert_array_equal(data.true_log_rr, frame["trueLogRr"])


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_LOOKS", "MAX_CELLS", "MAX_COUNT"])
def test_limits_refuse(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="limit"):
        read(poisson())


@settings(max_examples=15)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 4), st.integers(1, 12)),
        st.tuples(st.integers(0, 50), st.floats(0.01, 50)),
        min_size=1,
    )
)
def test_shuffled_increments_equal_their_running_sums(cells):
    frame = pd.DataFrame(
        [(*cell, *counts) for cell, counts in cells.items()],
        columns=["outcome", "look", "observed", "expected"],
    )
    data = read(frame, cumulative=False, negative_controls="all")
    sums = frame.set_index(["outcome", "look"]).sort_index().groupby("outcome").cumsum()
    found = data[["observed", "expected"]].to_dataframe(["outcome", "look"]).dropna().sort_index()
    assert found.index.tolist() == sums.index.tolist()
    assert_allclose(found, sums)
    xr.testing.assert_identical(read(data), data)
