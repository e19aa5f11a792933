"""Estimates and profiles beside counts, and shares that old cases change."""

import numpy as np
import obvious
import pandas as pd
import pytest
import untidy
import xarray as xr
from obvious import share_error
from untidy import dataset, false_signals, quiet_surveil

import bayescal as bc

BIAS = bc.Bias.normal(0.2, 0.2)
RULES = pytest.mark.parametrize("spending", [None, bc.AlphaSpending()], ids=["flat", "spending"])


def test_an_estimate_of_the_counts_changes_nothing(study_data):
    options = {"inference": "mle", "method": "exact", "seed": 1}
    beside = bc.surveil(untidy.with_own_estimates(study_data), **options)
    xr.testing.assert_identical(beside, bc.surveil(study_data, **options))


def test_the_counts_own_estimates_hold_alpha_at_one_expected_event():
    data = untidy.with_estimates("own", 1, np.zeros(300), np.random.default_rng(1))
    result = bc.surveil(data, bias=BIAS, method="exact")
    (bounds,) = np.unique(result.events_to_signal, axis=0)
    assert obvious.boundary_curve([0.1] * 10, bounds)[-1] == pytest.approx(0.043, abs=5e-4)
    assert (result.signal == (result.observed >= bounds)).all()


def test_coarse_profiles_of_the_zoster_counts_decide_as_the_counts_do(shared, zoster, zoster_fit):
    files = [shared / "data/zoster" / name for name in ("counts.csv", "likelihood_profile.csv")]
    beside, alone = (
        bc.surveil(data, bias=zoster_fit("mle"), method="exact")
        for data in (bc.read(files, by=[], negative_controls="all"), zoster)
    )
    assert (beside.likelihood == "profile").sum() > 600
    assert (beside.signal == alone.signal).all()


@pytest.mark.parametrize(
    ("kind", "size", "spending"),
    [("normal", 100, None), ("noisy", 100, bc.AlphaSpending()), ("thinned", 20, None)],
)
@pytest.mark.exhaustive
def test_adjusted_estimates_hold_alpha_and_spend_it(kind, size, spending):
    rng, outcomes = np.random.default_rng(1), 700
    data = untidy.with_estimates(kind, size, rng.normal(0.2, 0.2, outcomes), rng)
    result = quiet_surveil(data, 0.2, 0.2, spending=spending)
    assert false_signals(result) == pytest.approx(0.046, abs=share_error(0.046, outcomes))
    stood_in = result.decided_by == "stand-in"
    above = result.estimate > result.estimate_to_signal_calibrated
    assert (above == result.signal_calibrated).where(stood_in, True).all()
    assert ((result.llr > result.cv_calibrated) == result.signal_calibrated).all()


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@RULES
def test_an_estimate_that_is_a_count_gets_that_counts_boundary(spending, method):
    events, expected = np.array([[1, 3, 8, 9], [2, 4, 4, 14]]), np.arange(1.0, 5)
    estimates = {"log_rr": np.log(events / expected), "se_log_rr": events**-0.5}
    options = {"bias": BIAS, "spending": spending, "method": method, "seed": 1}
    with pytest.warns(bc.BayescalWarning, match="2 outcomes, such as 0 at look 1, .* stand-in"):
        result = bc.surveil(dataset(expected=4 * expected, **estimates), **options)
    counts = bc.surveil(dataset(observed=events, expected=expected), **options)
    cut = np.log((counts.events_to_signal_calibrated.values - 0.5) / expected)
    assert result.estimate_to_signal_calibrated.values == pytest.approx(cut)
    for name in ("p_sequential_calibrated", "alpha_spent_calibrated"):
        assert result[name].values == pytest.approx(counts[name].values, abs=1e-6)
    assert result.events_to_signal.isnull().all()


@pytest.mark.parametrize("shape", ["poisson", "normal"])
def test_an_adjusted_profile_is_judged_by_its_own_precision(shape):
    point = xr.DataArray(np.linspace(-3, 3, 601), dims="knot")
    data = dataset(observed=[[90], [90]], expected=40)
    if shape == "poisson":
        events = xr.DataArray([18, 22], dims="outcome")
        values = events * point - 10 * np.exp(point)
        want = bc.surveil(dataset(observed=[[18], [22]], expected=10), bias=BIAS, method="exact")
        want, tolerance = want.p_sequential_calibrated, 0.002
    else:
        estimate = xr.DataArray([0.7, 0.9], dims="outcome")
        values = -(((point - estimate) / 0.3) ** 2) / 2
        want = bc.calibrate(dataset(log_rr=[[0.7], [0.9]], se_log_rr=0.3), bias=BIAS).p_calibrated
        tolerance = 0.006  # Half an event of the stand-in's 400.
    result = quiet_surveil(data.assign(point=point, log_likelihood=values), 0.2, 0.2)
    assert result.p_sequential_calibrated.values == pytest.approx(want.values, abs=tolerance)
    assert result.signal_calibrated.values.ravel().tolist() == [False, True]


@pytest.mark.parametrize(
    "size",
    [
        {"expected": [5, 10]},
        {"total": [20, 40], "p": 0.3},
        {"total": [20, 40], "null_share": [0.3, 0.4]},
    ],
)
def test_a_size_beside_an_estimate_is_a_design(size):
    table = pd.DataFrame(
        {"outcome": "a", "look": [1, 2], "log_rr": [0.1, 2], "se_log_rr": [0.5, 0.3], **size}
    )
    data = bc.read(table, negative_controls=[])
    for source in (data, data.drop_vars("observed")):
        assert quiet_surveil(source, 0.2, 0.2).status.values.tolist() == [["no signal", "signal"]]


def test_p_values_beside_estimates_and_totals_are_not_taken_for_shares():
    columns = {"log_rr": [0.1, 2], "se_log_rr": [0.5, 0.3], "total": [20, 40], "p": [0.8, 0.01]}
    data = bc.read(pd.DataFrame({"outcome": "a", "look": [1, 2], **columns}), negative_controls=[])
    assert "total" not in data


@RULES
@pytest.mark.parametrize("profiles", [True, False])
@pytest.mark.exhaustive
def test_a_self_controlled_series_holds_alpha_and_is_never_locked_out(profiles, spending):
    data = untidy.self_controlled(100, 0.2, 0.2, 1000, seed=1, profiles=profiles)
    with pytest.warns(bc.BayescalWarning) as caught:
        result = bc.surveil(data, bias=BIAS, spending=spending, method="exact", progress=False)
    assert any("judged at its pooled share" in str(warning.message) for warning in caught)
    assert false_signals(result) == pytest.approx(0.043, abs=share_error(0.043, 1000))
    assert (result.decided_by[:, -1] == "pooled counts").all()
    assert (result.events_to_signal_calibrated[:, -1] < 30).all()


def test_shares_that_fall_like_a_self_controlled_series_give_a_warning():
    data = untidy.self_controlled(3000, 0, 0, 2, seed=1, profiles=False)
    with pytest.warns(bc.BayescalWarning, match="falls steadily"):
        bc.surveil(data, bias=BIAS, method="exact")


@RULES
def test_threshold_draws_are_on_the_scale_of_an_adjusted_llr(spending):
    rng = np.random.default_rng(1)
    bias = bc.Bias.from_draws(rng.normal(0.2, 0.1, 50), np.full(50, 0.2))
    data = untidy.with_estimates("normal", 100, np.log([1, 4]), rng).isel(look=[4, 9])
    with pytest.warns(bc.BayescalWarning, match="stand-in"):
        result = bc.surveil(data, bias=bias, spending=spending, method="exact", threshold_draws=50)
    assert (result.cv_calibrated_lower < result.cv_calibrated).all()
    assert (result.cv_calibrated < result.cv_calibrated_upper).all()
    assert result.probability_above_cv[:, -1].values.tolist() == [0, 1]


@pytest.mark.parametrize(("observed", "expected"), [(200, 10), (50, 1), (20, 1), (500, 1)])
def test_a_profile_that_peaks_beyond_its_grid_signals(observed, expected):
    point = xr.DataArray(np.linspace(np.log(0.1), np.log(10), 200), dims="knot")
    data = dataset(expected=[[expected]]).assign(
        point=point, log_likelihood=observed * point - expected * np.exp(point)
    )
    assert quiet_surveil(data, 0.4, 0.62).signal_calibrated.item()


@RULES
def test_profiles_of_a_few_events_without_their_counts_decide_as_the_counts_would(spending):
    counts = untidy.with_estimates("own", 1, np.full(150, 0.7), np.random.default_rng(1))
    counts = counts.drop_vars(["log_rr", "se_log_rr"])
    point = xr.DataArray(np.linspace(-6, 6, 1201), dims="knot")
    values = counts.observed * point - counts.expected * np.exp(point)
    profiles = counts.drop_vars("observed").assign(point=point, log_likelihood=values)
    got, want = (quiet_surveil(data, 0, 0, spending=spending) for data in (profiles, counts))
    assert want.signal.any("look").sum() > 10
    assert (got.signal == want.signal).all()


@pytest.mark.parametrize(
    ("observed", "expected", "estimate", "error"), [(10450, 10000, 0, 0.0102), (450, 407, 0.1, 0.1)]
)
def test_a_round_number_is_not_taken_for_rounding(observed, expected, estimate, error):
    data = dataset(observed=[[observed]], expected=expected, log_rr=estimate, se_log_rr=error)
    result = quiet_surveil(data, 0, 0)
    assert (result.decided_by.item(), result.status.item()) == ("stand-in", "no signal")
