import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal

import bayescal as bc
from bayescal import BayescalWarning, InputError
from bayescal.data import read
from bayescal.data.cells import Cells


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


def test_a_ratio_beyond_the_profile_is_that_of_the_estimate_beside_it(case):
    folder = case("beyond_profile")
    data = read(folder)
    bias = bc.fit_bias(data, inference="grid")
    names = [f"estimate_calibrated{end}" for end in ("", "_lower", "_upper")]
    found = bc.calibrate(data, bias=bias)[names].sel(outcome=1, look=1).to_dataarray()
    assert_allclose(found, [2.63, 2.20, 3.05], atol=0.005)
    with pytest.warns(BayescalWarning, match="such as 1, have a profile that still rises"):
        bc.calibrate(folder / "cm_likelihood_profile.csv", bias=bias)


@pytest.mark.parametrize("beside", ["estimate", "counts"])
@pytest.mark.parametrize("cubic", [False, True])
@pytest.mark.parametrize(("events", "ratio"), [(1, 12), (3, 20), (3, 300), (40, 11), (2, 0.02)])
def test_beyond_the_grid_a_few_events_keep_their_own_likelihood(events, ratio, cubic, beside):
    point, expected = np.linspace(np.log(0.1), np.log(10), 9 if cubic else 100), events / ratio
    columns = {"log_rr": np.log(ratio), "se_log_rr": events**-0.5}
    columns = columns if beside == "estimate" else {"observed": events, "expected": expected}
    if cubic:
        columns["gradient"] = events - expected * np.exp(point)
    table = pd.DataFrame({"point": point, "value": events * point - expected * np.exp(point)})
    found = Cells.of(read(table.assign(**columns), negative_controls=[])).likelihoods
    beta = np.log(ratio) + np.array([-2, -1, 0, 1]) * events**-0.5
    want = events * (beta - np.log(ratio) + 1) - expected * np.exp(beta)
    assert_allclose(found.log_likelihood(beta)[0], want, atol=0.01)
    assert found.mode == pytest.approx(np.log(ratio), abs=0.01)


@pytest.mark.parametrize("error", [0.4, 2000])
def test_a_failed_fit_does_not_continue_the_profile_of_no_events(error):
    point = np.linspace(np.log(0.1), np.log(10), 50)
    table = pd.DataFrame({"point": point, "value": -3 * np.exp(point), "log_rr": -17.5})
    data = read(table.assign(se_log_rr=error), negative_controls=[])
    assert Cells.of(data).likelihoods.mode == -inf
