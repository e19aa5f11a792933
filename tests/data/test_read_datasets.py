"""Datasets as sources, and groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_array_equal

from bayescal import BayescalWarning, InputError
from bayescal.data import read, split_groups, stack_groups

DIMS = ("outcome", "look")


@pytest.fixture
def by_hand():
    return xr.Dataset(
        {
            "observed": (DIMS[::-1], [[1, 0], [3, 2]]),
            "total": ("look", [5, 9]),
            "p": 0.25,
            "negative_control": ("outcome", [1, 0]),
        },
        coords={"outcome": ["a", "b"], "look": [1, 2]},
    )


@pytest.fixture
def table():
    rows = [(1, "a", 1, 1), (1, "a", 2, 2), (1, "b", 2, 0), (2, "c", 3, 4), (2, "b", 2, 1)]
    frame = pd.DataFrame(rows, columns=["analysisId", "outcome", "look", "observed"])
    return frame.assign(expected=1.5, negative_control=frame["outcome"] == "b")


def test_a_hand_built_dataset_is_broadcast_and_left_untouched(by_hand):
    before = by_hand.copy(deep=True)
    data = read(by_hand, exclude=["b"])
    assert_array_equal(data.observed, [[1, 3], [nan, nan]])
    assert_array_equal(data.p, [[0.25, 0.25], [nan, nan]])
    assert data.negative_control.dtype == bool
    xr.testing.assert_identical(by_hand, before)
    xr.testing.assert_identical(read(data, exclude=["b"]), data)


def test_scalar_selections_regain_their_dimensions(by_hand):
    data = read(by_hand)
    xr.testing.assert_identical(
        read(data.sel(look=2, outcome="b")), data.sel(look=[2], outcome=["b"])
    )


def test_variables_spread_by_where_are_gathered_again(by_hand):
    data = read(by_hand, exclude=["b"])
    xr.testing.assert_identical(read(data.where(data.look > 1, drop=True)), data.sel(look=[2]))


def test_a_result_reads_as_its_input(by_hand):
    data = read(by_hand)
    result = data.rename(p="null_share").assign(p=data.p * 0, p_calibrated=data.p, mu=data.look)
    xr.testing.assert_identical(read(result.assign_attrs(alpha=0.05)), data)
    with pytest.raises(InputError, match="p-value"):
        read(result.drop_vars("null_share"))


def test_looks_out_of_time_order_are_sorted(by_hand):
    xr.testing.assert_identical(read(by_hand.isel(look=[1, 0])), read(by_hand))
    alphabetical = by_hand.assign_coords(look=["look 2", "look 10"]).sortby("look")
    assert read(alphabetical).look.values.tolist() == ["look 2", "look 10"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.assign(total=2), r"outcome a, look 2\), column 'observed': 3 is above"),
        (lambda d: d.drop_vars("p"), "needs the variables"),
        (lambda d: d.drop_vars("negative_control"), "negative_controls="),
        (lambda d: d.assign(negative_control=("outcome", [1, nan])), "for outcome b"),
        (lambda d: d.assign_coords(outcome=["a", "a"]), "outcome a twice"),
        (lambda d: d.assign(observed=d.observed.expand_dims(site=2)), "is over"),
        (lambda d: d.assign(negative_control=d.observed > 2), "several values for outcome a"),
        (lambda d: d.assign(p="half"), "must hold numbers"),
        (lambda d: d.rename(outcome="event"), "no 'outcome' dimension"),
        (lambda d: d.isel(outcome=[]), "no data"),
    ],
)
def test_edited_datasets_are_checked(by_hand, edit, message):
    with pytest.raises(InputError, match=message):
        read(edit(by_hand))


def test_table_options_are_not_ignored_on_a_dataset(by_hand):
    with pytest.raises(InputError, match="by= applies to tables"):
        read(by_hand, by="site")


def test_analyses_are_never_pooled_unasked(table):
    disjoint = table.iloc[:4]
    with pytest.raises(InputError, match=r"by=\['analysisId'\]"):
        read(disjoint)
    assert read(disjoint, by=[]).sizes["outcome"] == 3
    with pytest.raises(InputError, match="by= names 'site'"):
        read(table, by="site")


def test_groups_split_into_what_each_reads_as_alone(table):
    data = read(table, by="analysis_id", exclude=["b"])
    assert data.observed.dims == ("group", *DIMS)
    assert data.analysisId.values.tolist() == [1, 2]
    assert data.excluded_group.values.tolist() == ["analysisId=1", "analysisId=2"]
    parts = split_groups(data)
    alone = read(table[table["analysisId"] == 2], exclude=["b"])
    xr.testing.assert_identical(
        parts["analysisId=2"].sel(outcome=["c", "b"]).drop_vars("excluded_row"),
        alone.drop_vars("excluded_row"),
    )
    xr.testing.assert_identical(stack_groups(parts, data), data)
    xr.testing.assert_identical(read(data), data)
    xr.testing.assert_identical(read(data.sel(group="analysisId=2")), parts["analysisId=2"])
    assert read(data.sel(group="analysisId=1", look=2)).outcome.values.tolist() == ["a", "b"]


def test_one_failing_group_leaves_the_others(table):
    broken = table.assign(observed=[1, "two", 0, 4, 1])
    with pytest.warns(BayescalWarning, match="1 of 2 groups"):
        data = read(broken, by="analysisId")
    assert "row 2, column 'observed'" in split_groups(data)["analysisId=1"]
    assert data.observed.sum() == 5
    xr.testing.assert_identical(read(data), data)
    with pytest.raises(InputError, match="analysisId=1 could not be read"):
        read(data.isel(group=0))
    with pytest.raises(InputError, match="No group could be read"):
        read(table.assign(observed=0.5), by="analysisId")


def test_stacking_results_fills_by_type(table):
    like = read(table, by="analysisId")
    result = xr.Dataset(
        {
            "llr": (DIMS, [[2.0]], {"long_name": "LLR"}),
            "signal": (DIMS, [[True]]),
            "status_calibrated": (DIMS, [["signal"]]),
            "family": ("outcome", ["x"]),
            "n": ("look", [4]),
            "first": ("outcome", np.array(["2021-01-01"], "datetime64[ns]")),
            "rate": ("rule", [0.5]),
            "alpha": 0.05,
        },
        coords={"outcome": ["b"], "look": [3], "rule": ["plain"]},
        attrs={"seed": 1},
    )
    stacked = stack_groups({"analysisId=1": "failed", "analysisId=2": result}, like)
    assert stacked.error.values.tolist() == ["failed", ""]
    assert stacked.llr.attrs == {"long_name": "LLR"}
    assert stacked.attrs == {"seed": 1}
    xr.testing.assert_equal(
        stacked[list(result)].isel(group=1, drop=True).sel(outcome=["b"], look=[3]), result
    )
    empty = stacked.isel(group=0, outcome=0, look=0, rule=0)
    assert [empty[name].item() for name in ("signal", "status_calibrated", "family", "n")] == [
        *(False, "not tested", "", 0)
    ]
    assert all(empty[name].isnull() for name in ("llr", "first", "rate", "alpha"))
    failed = stack_groups({"analysisId=1": "x", "analysisId=2": "y"}, like)
    assert failed.error.values.tolist() == ["x", "y"]
