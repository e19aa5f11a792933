import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_array_equal

from bayescal import BayescalWarning, InputError
from bayescal.data import read


def profile(point, value, **more):
    frame = pd.DataFrame({"outcome": "a", "point": point, "log_likelihood": value, **more})
    data = read(frame, negative_controls="all")
    xr.testing.assert_identical(read(data), data)
    return data.isel(outcome=0, look=0)


def test_points_are_sorted_and_repeats_merged():
    data = profile([1, 0, 1, -1], [-1, -2, -1, -4], gradient=[0.5, 1, 0.5, 2])
    assert_array_equal(data.point, [-1, 0, 1])
    assert_array_equal(data.log_likelihood, [-4, -2, -1])
    assert_array_equal(data.gradient, [2, 1, 0.5])


def test_two_values_at_one_point_are_an_error():
    with pytest.raises(InputError, match="two values at the point 1"):
        profile([0, 1, 1], [0, -1, -2])


def test_zero_likelihood_becomes_a_steep_fall_on_both_sides():
    data = profile([-3, -2, -1, 0, 1], [-inf, -inf, -1, 0, -inf], gradient=1.0)
    value = data.log_likelihood.values
    assert_array_equal(value[2:4], [-1, 0])
    assert np.isfinite(value).all()
    assert (np.diff(value)[:2] >= 100).all()
    assert np.diff(value)[-1] <= -100
    assert "gradient" not in data


@pytest.mark.parametrize(
    ("point", "value", "reason"),
    [
        ([0], [0], "fewer than two"),
        ([0, 1], [0, -inf], "fewer than two"),
        ([0, 1, 2], [0, nan, -1], "log likelihood"),
        ([0, 1, 2], [0, inf, -1], "log likelihood"),
        ([0, 1, inf], [0, -1, -2], "infinite point"),
    ],
)
def test_unusable_profiles_are_listed(point, value, reason):
    with pytest.warns(BayescalWarning, match="1 row"):
        data = profile(point, value)
    assert data.point.isnull().all()
    assert reason in data.excluded_reason.item()


def test_incomplete_gradients_are_dropped_and_listed():
    with pytest.warns(BayescalWarning, match="1 row"):
        data = profile([0, 1], [0, -1], gradient=[0, nan])
    assert "gradient" not in data
    assert_array_equal(data.log_likelihood, [0, -1])


def test_counts_repeated_on_every_knot_must_agree():
    assert profile([0, 1], [0, -1], observed=2, expected=[1.5, nan]).expected == 1.5
    with pytest.raises(InputError, match=r"row 2, column 'observed'.*row 1"):
        profile([0, 1], [0, -1], observed=[2, 3], expected=1.5)


def test_packed_profiles():
    assert_array_equal(profile(["0;1.5"], ["-2;-3"]).point, [0, 1.5])
    assert_array_equal(profile([[0, 1.5]], [[-2, -3]]).log_likelihood, [-2, -3])
    with pytest.raises(InputError, match="row 1, column 'log_likelihood': 2 values for 3 points"):
        profile(["0;1;2"], ["0;-1"])
    with pytest.raises(InputError, match="row 2: duplicate"):
        profile(["0;1", "0;1"], "0;-1")


@settings(max_examples=15)
@given(
    st.lists(
        st.dictionaries(st.integers(-9, 9), st.floats(-50, 0), min_size=2), min_size=1, max_size=4
    )
)
def test_ragged_profiles_keep_every_knot(profiles):
    rows = [(look, *knot) for look, knots in enumerate(profiles) for knot in knots.items()]
    frame = pd.DataFrame(rows, columns=["look", "point", "value"]).assign(outcome=1)
    data = read(frame.sample(frac=1, random_state=0), negative_controls=[]).isel(outcome=0)
    for look, knots in enumerate(profiles):
        padding = [(nan, nan)] * (data.sizes["knot"] - len(knots))
        found = np.column_stack([data.point[look], data.log_likelihood[look]])
        assert_array_equal(found, sorted(knots.items()) + padding)
