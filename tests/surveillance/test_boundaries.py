"""The boundaries that `surveil` reports, and their true type 1 error by a separate recursion."""

import numpy as np
import obvious
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from obvious import share_error
from scipy import stats
from untidy import (
    changing_share,
    dataset,
    random_plans,
    refitted_spending,
    rising_bias,
    with_own_estimates,
)

import bayescal as bc

NONE = bc.Bias.normal(0, 0)
INF = np.inf
# cases, shares, mu, sigma, rho, boundary, attained alpha, power at rate ratio 2
CHANGING = [
    ([15, 15, 10, 10], [0.5, 0.4, 1 / 3, 10 / 23], 0, 0, 0.5, [12, 20, 24, 29], 0.040989, 0.685831),
    (
        [15, 15, 10, 10],
        [0.5, 0.4, 1 / 3, 10 / 23],
        0,
        0,
        None,
        [12, 20, 24, 29],
        0.040989,
        0.685831,
    ),
    ([1, 3, 6], [0.195, 0.205, 0.197], 0, 0, None, [INF, 3, 6], 0.031307, 0.149787),
    ([10] * 5, [0.9, 0.75, 0.6, 0.45, 0.3], 0, 0, None, [INF, 20, 28, 33, 37], 0.045469, 0.564059),
    (
        [10] * 5,
        [0.9, 0.75, 0.6, 0.45, 0.3],
        0.2,
        0.3,
        None,
        [INF, INF, 29, 35, 40],
        0.044537,
        0.395802,
    ),
    ([10] * 5, [0.2, 0.3, 0.4, 0.5, 0.6], 0.2, 0.3, 1, [7, 12, 18, 24, 32], 0.042786, 0.438112),
]


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.parametrize("row", CHANGING)
def test_shares_that_change_between_looks(row, method):
    cases, shares, mu, sigma, rho, boundary, attained, power = row
    spending = rho and bc.AlphaSpending(rho=rho)
    options = {"bias": bc.Bias.normal(mu, sigma), "spending": spending, "method": method, "seed": 1}
    design, error = bc.BinomialDesign(cases, p=shares), 0 if method == "exact" else 1

    planned = bc.critical_value(design, **options)
    assert planned.events_to_signal.values.tolist() == boundary
    assert planned.attained_alpha == pytest.approx(
        attained, abs=1e-6 + error * share_error(0.05, 1e6)
    )
    found = bc.power(design, rate_ratio=2, **options).power.item()
    assert found == pytest.approx(power, abs=1e-6 + error * share_error(0.5, 1e6))

    result = bc.surveil(changing_share(cases, shares), **options).squeeze()
    assert result.events_to_signal_calibrated.values.tolist() == boundary
    assert result.alpha_spent_calibrated[-1] == pytest.approx(attained, abs=1e-6)
    assert ((result.status == "cannot signal") == np.isinf(boundary)).all()


def test_the_quoted_rows_are_the_whole_reference(shared):
    table = pd.read_csv(shared / "reference/changing_share.csv")
    for row, quoted in zip(table.itertuples(), CHANGING, strict=True):
        assert [float(k) for k in row.events_to_signal.split()] == quoted[5]
        spending = quoted[4] and bc.AlphaSpending(rho=quoted[4])
        design, bias = bc.BinomialDesign(quoted[0], p=quoted[1]), bc.Bias.normal(row.mu, row.sigma)
        found = bc.power(design, rate_ratio=[2, 4], bias=bias, spending=spending)
        assert found.power.values == pytest.approx([row.power_rr2, row.power_rr4], abs=1e-6)
        if set(quoted[0]) == {10}:
            looks = found.time_to_signal.values / 10
            assert looks == pytest.approx([row.mean_look_rr2, row.mean_look_rr4], abs=1e-4)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    binomial=st.booleans(),
    estimates=st.booleans(),
    rho=st.sampled_from([None, 0.5, 2]),
    bias=st.sampled_from([(0.2, 0.3), (-0.3, 0.1), (0.5, 0)]),
    min_events=st.integers(1, 3),
)
@pytest.mark.filterwarnings("ignore:.*(too few cases|falls steadily)")
def test_untidy_plans_hold_alpha(seed, binomial, estimates, rho, bias, min_events):
    data, present, truth = random_plans(np.random.default_rng(seed), binomial=binomial)
    result = bc.surveil(
        with_own_estimates(data) if estimates else data,
        bias=bc.Bias.normal(*bias),
        spending=rho and bc.AlphaSpending(rho=rho),
        min_events=min_events,
        method="exact",
    )
    for suffix, (mu, sigma) in (("", (0, 0)), ("_calibrated", bias)):
        events = result[f"events_to_signal{suffix}"]
        assert (result[f"signal{suffix}"] == (result.observed >= events)).all()
        for i, (sizes, shares) in enumerate(truth):
            bounds = events.values[i, present[i]]
            tested, size = np.cumsum(sizes) > 0, np.cumsum(sizes)
            assert (np.isnan(bounds) == ~tested).all()
            curve = obvious.boundary_curve(sizes, bounds, mu, sigma, shares, top=250)
            assert (curve <= 0.05 * (size / size[-1]) ** (rho or 0) + 1e-7).all()
            spent = result[f"alpha_spent{suffix}"].values[i, present[i]]
            assert spent[tested] == pytest.approx(curve[tested], abs=1e-6)
            if rho and min_events < bounds[-1] < INF and (mu, sigma) == (0, 0):
                lower = obvious.boundary_curve(sizes, [*bounds[:-1], bounds[-1] - 1], 0, 0, shares)
                null_mean = sizes @ shares if binomial else size[-1]
                assert lower[-1] > 0.05 or bounds[-1] - 1 <= null_mean


def test_one_exposed_case_of_one_does_not_signal():
    data = dataset(observed=[[1, 1, 2]], total=[1, 4, 10], p=[0.195, 0.205, 0.197])
    result = bc.surveil(data, bias=NONE, method="exact").squeeze()
    assert result.status.values.tolist() == ["cannot signal", "no signal", "no signal"]
    assert result.p_sequential[0] > 0.195


@pytest.mark.parametrize("spending", [None, bc.AlphaSpending()])
def test_floating_point_error_in_a_share_changes_nothing(spending):
    totals = np.array([1, 3, 6])
    assert len(set(totals * 0.1 / totals)) > 1
    noisy, clean = (
        bc.surveil(
            dataset(observed=[[1, 2, 3]], total=totals, p=p),
            bias=NONE,
            spending=spending,
            method="exact",
        )
        for p in (totals * 0.1 / totals, 0.1)
    )
    names = ["events_to_signal", "alpha_spent", "signal", "decided_by"]
    xr.testing.assert_equal(noisy[names], clean[names])
    assert noisy.alpha_spent[0, -1] <= 0.05


def test_a_bias_that_grows_locks_no_look_out():
    controls = np.tile(np.cumsum([10, 20, 30, 40]), (30, 1))
    observed = np.vstack([controls + np.arange(30)[:, None] % 5, [10, 20, 30, 220]])
    data = bc.read(
        dataset(observed=observed, expected=[10, 20, 30, 40]), negative_controls=range(30)
    )
    options = {"inference": "grid", "method": "exact", "spending": bc.AlphaSpending()}
    bias = bc.fit_bias(data, inference=options.pop("inference"))
    result = bc.surveil(data, bias=bias, outcomes=[30], **options).squeeze()
    assert result.status.values.tolist() == ["no signal"] * 3 + ["signal"]
    assert (np.diff(result.alpha_spent_calibrated, prepend=0) >= 0).all()
    assert (result.alpha_spent_calibrated <= 0.05 * result.expected / 40).all()


def test_each_look_spends_under_its_own_bias_what_the_earlier_ones_left(study_data):
    bias = bc.fit_bias(study_data, inference="mle")
    options = {"method": "exact", "spending": bc.AlphaSpending(), "outcomes": ["RR 1 #1"]}
    result = bc.surveil(study_data, bias=bias, **options).squeeze()
    bounds, spent = result.events_to_signal_calibrated.values, 0.0
    for t in range(4):
        first, lower = (
            np.diff(
                obvious.boundary_curve(
                    [5] * (t + 1), [*bounds[:t], b], result.mu[t].item(), result.sigma[t].item()
                ),
                prepend=0,
            )[-1]
            for b in (bounds[t], bounds[t] - 1)
        )
        assert first <= 0.05 * (t + 1) / 4 - spent < lower
        spent += first
        assert result.alpha_spent_calibrated[t] == pytest.approx(spent, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*unremarkable")
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*rest on the default prior")
def test_spending_holds_alpha_under_a_refitted_bias():
    errors, locked_out = refitted_spending(controls=30, studies=30, seed=1)
    assert errors.mean() == pytest.approx(0.05, abs=obvious.Z * stats.sem(errors))
    assert not locked_out.any()


def test_the_boundary_shows_why_too_few_events_do_not_signal():
    data = dataset(observed=[[3, 5]], expected=[0.1, 0.2])
    result = bc.surveil(data, bias=NONE, min_events=4, method="exact").squeeze()
    assert result.llr[0] > result.cv[0]
    assert result.events_to_signal.values.tolist() == [4, 4]
    assert result.status.values.tolist() == ["no signal", "signal"]


def test_a_planned_row_without_a_share_stays_in_the_plan():
    table = pd.DataFrame(
        {
            "outcome": "a",
            "look": [1, 2, 3],
            "observed": [6, None, None],
            "total": [10, 20, 30],
            "p": [0.3, None, None],
        }
    )
    result = bc.surveil(bc.read(table, negative_controls=[]), bias=NONE, method="exact").squeeze()
    assert result.status.values.tolist() == ["no signal", "planned", "planned"]
    assert result.cv[0] == bc.critical_value(bc.BinomialDesign([10] * 3, p=0.3), method="exact").cv


def test_error_rates_count_the_controls_that_could_signal():
    data = dataset(observed=0, total=[[1, 2], [10, 20], [1, 20]], p=0.5)
    with pytest.warns(bc.BayescalWarning, match="1 outcomes, such as 0, have too few cases"):
        result = bc.surveil(bc.read(data, negative_controls="all"), bias=NONE, method="exact")
    rates = bc.error_rates(result)
    assert rates.n_controls.values.tolist() == [3, 3, 3, 3]
    assert rates.n_could_signal.values.tolist() == [3, 2, 3, 2]


def test_a_signal_that_only_a_rising_bias_explains_gives_a_warning():
    with pytest.warns(bc.BayescalWarning, match="unremarkable under their own look's bias"):
        rising_bias(1, bc.AlphaSpending())


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.parametrize(("totals", "p"), [([1, 1], [0.19, 0.2]), ([2, 3], [0.3, 0.6])])
def test_an_earlier_look_may_have_the_highest_llr(totals, p, method):
    with pytest.warns(bc.BayescalWarning) as caught:
        result = bc.surveil(dataset(observed=[[0, 0]], total=totals, p=p), bias=NONE, method=method)
    assert "too few cases" in str(caught[-1].message)
    assert (result.status == "cannot signal").all()


@pytest.mark.parametrize(("size", "sigma"), [(1, 12), (5e6, 0.1)])
@pytest.mark.parametrize("spending", [None, bc.AlphaSpending()])
def test_counts_too_large_to_follow_exactly_have_their_alpha_simulated(spending, size, sigma):
    data, paths = dataset(observed=[[0, 0]], expected=[size, 2 * size]), 20_000
    options = {"bias": bc.Bias.normal(0, sigma), "spending": spending, "seed": 1}
    result = bc.surveil(data, simulations=paths, **options).squeeze()
    # Beside so wide a bias, chance hardly matters.
    want = stats.norm.sf(np.log(result.events_to_signal_calibrated / data.expected).min() / sigma)
    assert result.alpha_spent_calibrated[-1] == pytest.approx(want, abs=share_error(0.05, paths))
