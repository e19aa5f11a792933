import numpy as np
import obvious
import pandas as pd
import pytest
import xarray as xr
from calibration_checks import poisson_data, spending_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from obvious import share_error
from scipy import stats

import bayescal as bc

BIAS = bc.Bias.normal(0.2, 0.2)
QUICK = {"inference": "mle", "method": "exact", "seed": 1}


@pytest.mark.parametrize(
    ("inference", "column"), [("mle", "p_seq_mle"), ("grid", "p_seq_posterior")]
)
def test_zoster_sequential_p_values(shared, zoster, zoster_fit, inference, column):
    reference = pd.read_csv(shared / "reference/zoster_sequential_p.csv", index_col=[0, 1])
    result = bc.surveil(zoster, bias=zoster_fit(inference), method="exact")
    got = result.to_dataframe().loc[reference.index]
    assert got.llr.values == pytest.approx(reference.llr.values, abs=1e-6)
    assert got.p_sequential.values == pytest.approx(reference.p_seq.values, abs=1e-6)
    assert got.p_sequential_calibrated.values == pytest.approx(reference[column].values, abs=1e-4)
    assert bc.error_rates(result).signals.values[[0, 1, 3]].tolist() == [39, 31, 3]


@settings(max_examples=15)
@given(st.integers(0, 999), st.booleans(), st.booleans(), st.booleans(), st.integers(1, 3))
@pytest.mark.filterwarnings("ignore:.*too few cases")
def test_a_signal_is_an_llr_above_the_threshold(seed, binomial, exact, spend, min_events):
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, 5, (12, 4)) + np.eye(4, dtype=int)[0]
    if binomial:
        data = poisson_data(rng.binomial(steps, 0.6).cumsum(1), steps.cumsum(1), 0)
        data = data.rename(expected="total").assign(p=0.3)
    else:
        data = poisson_data(rng.poisson(0.7 * steps).cumsum(1), 0.3 * steps.cumsum(1), 0)
    options = {"method": "exact"} if exact else {"simulations": 5000}
    spending = bc.AlphaSpending(rho=2) if spend else None
    result = bc.surveil(
        data, bias=BIAS, spending=spending, min_events=min_events, seed=1, **options
    )
    for suffix in ("", "_calibrated"):
        crosses = (result.llr > result[f"cv{suffix}"]) & (result.observed >= min_events)
        assert (result[f"signal{suffix}"] == crosses).all()
        assert ((result[f"p_sequential{suffix}"] <= 0.05) == crosses).all()
    assert ((result.status == "signal") == result.signal_calibrated).all()


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_an_llr_equal_to_the_threshold_does_not_signal(method):
    # 4 events against 1 expected is exactly the threshold of ten looks of 1.
    observed = np.array([[4] + [np.nan] * 9, [5] + [np.nan] * 9])
    result = bc.surveil(
        poisson_data(observed, np.arange(1.0, 11), 0), bias=BIAS, method=method, seed=1
    )
    assert result.llr[0, 0] == result.cv[0, 0]
    assert result.signal[:, 0].values.tolist() == [False, True]
    design = bc.PoissonDesign([1] * 10)
    assert (
        result.cv_calibrated[0, 0] == bc.critical_value(design, bias=BIAS, method=method, seed=1).cv
    )


@pytest.mark.parametrize("inference", ["mle", "grid"])
def test_a_control_is_tested_as_if_it_were_not_one(study_data, inference):
    options = QUICK | {"inference": inference}
    left_out = bc.surveil(study_data, **options).isel(outcome=2)
    data = study_data.copy(deep=True)
    data["negative_control"][2] = False
    refit = bc.surveil(data, **options).isel(outcome=2)
    assert left_out.p_sequential_calibrated.values == pytest.approx(
        refit.p_sequential_calibrated.values, abs=1e-3
    )
    kept = bc.surveil(study_data, leave_one_out=False, **options).isel(outcome=2)
    assert abs(kept.p_calibrated - refit.p_calibrated).max() > 2e-3


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_nothing_depends_on_later_counts(study_data, method):
    options = QUICK | {"method": method, "inference": "grid"}
    so_far = study_data.assign(observed=study_data.observed.where(study_data.look <= 2))
    whole, early = bc.surveil(study_data, **options), bc.surveil(so_far, **options)
    cells = [name for name, v in whole.items() if "look" in v.dims]
    xr.testing.assert_equal(early[cells].sel(look=[1, 2]), whole[cells].sel(look=[1, 2]))
    assert (early.status.sel(look=[3, 4]) == "planned").all()
    assert "treated as final" in whole.attrs["notes"]
    assert early.attrs["notes"] == ""


def test_untested_never_looks_like_no_signal(study_data):
    data = study_data.copy(deep=True)
    data["observed"][0, 0] = 0
    for name in ("observed", "expected"):
        data[name][3:15, 0] = data[name][:, 2] = np.nan
    with pytest.warns(bc.BayescalWarning, match="at look 1 could not be calibrated") as caught:
        result = bc.surveil(bc.read(data, exclude={"RR 1 #1": "failed balance"}), **QUICK)
    assert len(caught) == 1
    assert result.status[-1].values.tolist() == [
        "could not be calibrated",
        "signal",
        "not tested",
        "signal",
    ]
    assert result.status_uncalibrated[-1, 0] == "signal"
    assert result.cv_calibrated[:, 0].isnull().all()
    assert result.n_controls.values.tolist() == [3, 15, 0, 15]
    assert (result.first_signal[-1], result.first_signal_calibrated[-1]) == (1, 2)
    assert (result.status.sel(outcome="RR 1 #1") == "not tested").all()
    assert set(bc.exclusions(result).reason) == {"failed balance"}
    frame = bc.to_frame(result)
    assert len(frame) == 19 * 4
    assert (frame.signal_calibrated.isna() == ~frame.status.isin(["signal", "no signal"])).all()


@pytest.mark.parametrize("inference", ["nuts", "grid", "mle"])
def test_no_controls_at_all(study_data, inference):
    data = bc.read(study_data, negative_controls=[])
    with pytest.warns(bc.BayescalWarning, match="could not be calibrated"):
        result = bc.surveil(data, inference=inference, method="exact")
    assert (result.status == "could not be calibrated").all()
    assert result.signal[-1].any()
    assert bc.error_rates(result).type_1_error.isnull().all()


def test_estimates_alone_say_what_a_threshold_needs():
    table = pd.DataFrame(
        {"outcome": [*"abcd"], "log_rr": [1, -18, np.inf, 0.1], "se_log_rr": [0.2, 0, 1, 0.3]}
    )
    with pytest.warns(bc.BayescalWarning, match="2 rows were excluded"):
        data = bc.read(table, negative_controls=["d"])
    with pytest.warns(bc.BayescalWarning, match="needs the size of every look"):
        result = bc.surveil(data, bias=BIAS).squeeze()
    assert result.status.values.tolist() == ["no design", "not tested", "not tested", "no design"]
    assert result.llr[0] == pytest.approx(12.5)
    assert result.p_calibrated[0] == pytest.approx(stats.norm.sf(0.8 / np.hypot(0.2, 0.2)))
    assert bc.error_rates(result).n_controls.values.tolist() == [1, 0, 1, 0]


def test_an_adjusted_estimate_beside_counts_gives_the_likelihood():
    data = poisson_data(np.array([[9.0, 0]]).T, 3.0, 0)
    data["log_rr"] = xr.full_like(data.observed, 0.5).where(data.observed > 0)
    with pytest.warns(bc.BayescalWarning, match="stand-in"):
        result = bc.surveil(
            data.assign(se_log_rr=0 * data.log_rr + 0.25), bias=BIAS, method="exact"
        ).squeeze()
    assert result.likelihood.values.tolist() == ["normal", "poisson"]
    assert result.decided_by.values.tolist() == ["stand-in", "counts"]
    assert result.llr.values.tolist() == [2, 0]


def test_small_and_fractional_binomial_plans():
    rows = [("few", 1, 1, 1), ("few", 2, 2, 2), ("more", 1, 9, 10), ("more", 2, None, 20.6)]
    table = pd.DataFrame(rows, columns=["outcome", "look", "observed", "total"]).assign(
        p=0.5, negative_control=False
    )
    with pytest.warns(bc.BayescalWarning) as caught:
        result = bc.surveil(table, bias=BIAS, method="exact")
    assert ["rounded" in str(w.message) for w in caught] == [True, False]
    assert (result.status[0] == "cannot signal").all()
    assert (
        result.cv[1, 0] == bc.critical_value(bc.BinomialDesign([10, 11], p=0.5), method="exact").cv
    )


def test_monte_carlo_marks_decisions_within_its_error(study_data):
    exact = bc.surveil(study_data, **QUICK)
    rough = bc.surveil(study_data, inference="mle", simulations=1000, seed=1)
    assert rough.borderline.any()
    assert not exact.borderline.any()
    assert ((rough.signal == exact.signal) | rough.borderline).all()
    gap = abs(rough.p_sequential - exact.p_sequential)
    assert (gap <= obvious.Z * rough.p_sequential_se + 0.002).all()


def test_threshold_uncertainty_and_labels(study_data):
    options = QUICK | {"inference": "grid"}
    result = bc.surveil(study_data, outcomes=["RR 4 #1", "RR 1 #1"], threshold_draws=100, **options)
    assert result.outcome.values.tolist() == ["RR 1 #1", "RR 4 #1"]
    assert (result.cv_calibrated_lower < result.cv_calibrated).all()
    assert (result.cv_calibrated < result.cv_calibrated_upper).all()
    assert result.probability_above_cv[0, -1] < 0.1 < 0.9 < result.probability_above_cv[1, -1]
    assert all("long_name" in variable.attrs for variable in result.values())
    assert {"alpha", "prior", "seed", "bayescal_version", "format_version"} <= set(result.attrs)


def test_error_rates_have_exact_intervals(study_data):
    rates = bc.error_rates(bc.surveil(study_data, **QUICK))
    for _, row in rates.to_dataframe().iterrows():
        want = stats.binomtest(int(row.signals), 15).proportion_ci()
        assert [row.type_1_error_lower, row.type_1_error_upper] == pytest.approx(list(want))
    assert rates.signals[0] > rates.signals[3]


def test_spending_thresholds_are_the_lowest_within_the_alpha_spent():
    sizes = [2.0, 5, 1, 6]
    data = poisson_data(np.zeros((1, 4)), np.cumsum(sizes), 0)
    spending = bc.AlphaSpending(rho=1.5, planned_size=12)
    cv = bc.surveil(data, bias=BIAS, spending=spending, method="exact").cv_calibrated.values[0]
    for t, spent in enumerate(0.05 * np.minimum(np.cumsum(sizes) / 12, 1) ** 1.5, 1):
        at, below = (
            obvious.signal_chance(sizes[:t], [*cv[: t - 1], c], 0.2, 0.2)
            for c in (cv[t - 1], cv[t - 1] - 1e-6)
        )
        assert at <= spent < below


@pytest.mark.parametrize("accrual", [0.7, 1.3])
@pytest.mark.exhaustive
def test_spending_holds_alpha_when_accrual_misses_the_plan(accrual):
    spending, flat = spending_errors(accrual, 10_000, seed=1)
    spent = 0.05 * min(accrual, 1)
    assert 0.85 * spent - share_error(spent, 10_000) < spending < spent + share_error(spent, 10_000)
    assert (flat > 0.05 + share_error(0.05, 10_000)) == (accrual > 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bias": BIAS, "inference": "mle"}, "either bias"),
        ({"bias": BIAS, "outcomes": ["nobody"]}, "not there: nobody"),
        ({"bias": BIAS, "threshold_draws": 10}, "needs a posterior"),
        ({"bias": BIAS, "client": object()}, "have none"),
        ({"bias": BIAS, "spending": 2}, "AlphaSpending"),
        (
            {"bias": BIAS, "spending": bc.AlphaSpending(planned_size={"x": 3})},
            "no entry for outcome",
        ),
    ],
)
def test_bad_options_are_named(study_data, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.surveil(study_data, **options)


def test_a_rounded_profile_of_the_counts_still_ties():
    data = poisson_data(np.array([[4] + [np.nan] * 9]), np.arange(1.0, 11), 0)
    point = xr.DataArray([-1, 0, np.log(4), 2], dims="knot") + 0 * data.observed
    profile = np.ceil(1e5 * (4 * point - np.exp(point))) / 1e5
    result = bc.surveil(data.assign(point=point, log_likelihood=profile), bias=BIAS, method="exact")
    first = result.isel(outcome=0, look=0)
    assert (first.likelihood, first.llr, first.status_uncalibrated) == (
        "profile",
        first.cv,
        "no signal",
    )
