"""Every boundary, through `surveil` and the calls that build on it."""

import numpy as np
import obvious
import pytest
import xarray as xr
from obvious import share_error
from rules import RULES, functions_of, root_scale
from untidy import dataset, random_plans, with_estimates

import bayescal as bc

BIAS = bc.Bias.normal(0.2, 0.3)
EXACT = {"method": "exact", "seed": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*too few cases")


@pytest.fixture(scope="module")
def data(study_data):
    return study_data.drop_vars("true_log_rr")


@pytest.fixture(scope="module")
def fit(data):
    return bc.fit_bias(data, inference="grid")


@pytest.mark.filterwarnings("ignore:.*(unremarkable|falls steadily|no count is zero)")
@pytest.mark.parametrize("binomial", [False, True])
@pytest.mark.parametrize("name", RULES)
def test_true_type_1_error_on_untidy_plans(name, binomial):
    rng = np.random.default_rng([list(RULES).index(name), binomial])
    for mu in (-0.8, 0.3):
        table, present, truth = random_plans(rng, binomial=binomial)
        result = bc.surveil(
            table, bias=bc.Bias.normal(mu, 0.25), min_events=2, **RULES[name], **EXACT
        )
        early = result.look < RULES[name].get("first_test", 1)
        assert not result.status.where(early).isin(["signal", "no signal"]).any()
        for i, (sizes, shares) in enumerate(truth):
            row = result.isel(outcome=i, look=present[i])
            at = row.events_to_signal_calibrated.fillna(np.inf).values
            curve = obvious.boundary_curve(sizes, at, mu, 0.25, shares, top=250)
            assert curve[-1] <= 0.05 + 1e-7
            assert row.alpha_spent_calibrated[-1] == pytest.approx(curve[-1], abs=1e-6)
            assert at.min() >= 2
            signals = (row.observed.values >= at).tolist()
            assert row.signal_calibrated.values.tolist() == signals
            assert (row.p_sequential_calibrated <= 0.05).values.tolist() == signals


@pytest.mark.parametrize("name", RULES)
def test_planning_and_surveillance_give_one_boundary(name):
    sizes = [2, 5, 1, 8]
    planned = bc.critical_value(bc.PoissonDesign(sizes), bias=BIAS, method="exact", **RULES[name])
    table = dataset(observed=[[1, 9, 9, 20]], expected=np.cumsum(sizes))
    result = bc.surveil(table, bias=BIAS, **RULES[name], **EXACT).squeeze()
    assert np.array_equal(result.events_to_signal_calibrated, planned.events_to_signal)
    assert ("cut_calibrated" in result) == ("cut" in planned)
    if "cut" in planned:
        assert result.cut_calibrated[-1] == planned.cut


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_the_sequential_p_is_the_alpha_at_which_a_count_would_just_signal(method):
    sizes, options = [4, 4, 4], {"bias": BIAS, "boundary": "constant_p"}
    table = dataset(observed=[[9, 21, 22]], expected=np.cumsum(sizes))
    p = bc.surveil(table, method=method, seed=1, **options).p_sequential_calibrated.values[0]
    for look, count in enumerate([9, 21, 22]):
        margin = 1e-6 if method == "exact" else share_error(p[look], 1e6)
        above, below = (
            bc.critical_value(bc.PoissonDesign(sizes), alpha=alpha, method="exact", **options)
            for alpha in (p[look] + margin, p[look] - margin)
        )
        assert above.events_to_signal[look] <= count < below.events_to_signal[look]


@pytest.mark.parametrize("name", RULES)
def test_monthly_updates_from_a_saved_file_decide_as_one_run_does(name, data, fit, tmp_path):
    options = {"bias": fit, "outcomes": ["RR 1 #1", "RR 4 #1", "control 1"], **RULES[name], **EXACT}
    whole = bc.surveil(data, **options)
    bc.save(
        bc.surveil(data.assign(observed=data.observed.where(data.look < 3)), **options),
        tmp_path / "a.nc",
    )
    later = bc.update(bc.load(tmp_path / "a.nc"), data, bias=fit, **functions_of(RULES[name]))
    names = [name for name in whole if name.startswith(("events", "alpha", "signal", "cut", "p_"))]
    xr.testing.assert_allclose(later[names], whole[names])
    assert later.attrs == whole.attrs


def test_update_insists_on_the_same_function_and_plan():
    table = dataset(observed=[[1, 3, 5]], expected=[2, 4, 6])
    first = table.assign(observed=table.observed.where(table.look < 2))
    result = bc.surveil(first, bias=BIAS, boundary=root_scale, **EXACT)
    for given, message in (
        (None, "pass it again as boundary="),
        (lambda look, size, count: count / size, "other values"),
        (lambda look, *rest: root_scale(look, *rest) * (9 if look == 4 else 1), "other values"),
        ("constant_p", "made with boundary own statistic"),
    ):
        with pytest.raises(bc.InputError, match=message):
            bc.update(result, table, bias=BIAS, boundary=given)
    for options in (RULES["constant p"], RULES["delayed optimal"]):
        with pytest.raises(bc.InputError, match="beyond the plan"):
            bc.update(
                bc.surveil(table.isel(look=[0, 1]), bias=BIAS, **options, **EXACT), table, bias=BIAS
            )


def test_accrual_past_the_plan_warns_of_one_cut_and_not_of_optimal_spending():
    plan = dataset(observed=[[0, np.nan, np.nan]], expected=[5, 5.1, 5.2])
    real, none = dataset(observed=[[0, 9, 99]], expected=[5, 50, 500]), bc.Bias.normal(0, 0)
    with pytest.warns(bc.BayescalWarning) as heard:
        bc.update(bc.surveil(plan, bias=none, boundary="constant_p", **EXACT), real, bias=none)
    assert any("past alpha" in str(each.message) for each in heard)
    optimal = bc.surveil(plan, bias=none, spending=bc.OptimalSpending(rate_ratio=2), **EXACT)
    with pytest.warns(bc.BayescalWarning, match="revised"):
        at = bc.update(optimal, real, bias=none).events_to_signal.values[0]
    assert 0.04 < obvious.boundary_curve([5, 45, 450], at, top=700)[-1] <= 0.05


@pytest.mark.parametrize("name", ["constant p", "own spending", "delayed optimal"])
def test_sensitivity_decides_as_surveil_does(name, data, fit):
    options = {"outcomes": ["RR 1 #1", "RR 4 #1"], "progress": False, **RULES[name]}
    one = {"inference": "grid", "bias_family": "normal", "alpha": 0.05, "n_controls": 15}
    varied = bc.sensitivity(data, priors={"default": bc.Prior()}, **one, **options).squeeze()
    result = bc.surveil(data, bias=fit, method="exact", **options)
    assert np.allclose(varied.p_sequential_calibrated, result.p_sequential_calibrated)
    assert np.array_equal(varied.signal_calibrated, result.signal_calibrated)


@pytest.mark.filterwarnings("ignore:.*come and go")
@pytest.mark.parametrize("name", RULES)
def test_a_signal_vanishes_at_its_tipping_point(name):
    table = dataset(observed=[[1, 4, 22, np.nan]], expected=[2, 4, 6, 8])
    result = bc.surveil(table, bias=BIAS, **RULES[name], **EXACT)
    tipping = bc.tipping_point(result, bias=BIAS, sigma=0.2, **functions_of(RULES[name]))
    mu = tipping.mu_tipping.sel(look=3).item()
    for shift, signals in ((-0.005, True), (0.005, False)):
        again = bc.surveil(table, bias=bc.Bias.normal(mu + shift, 0.2), **RULES[name], **EXACT)
        assert again.signal_calibrated.sel(look=3).item() == signals
    assert tipping.probability_beyond.sel(look=3) == 0


@pytest.mark.filterwarnings("ignore:.*(stand-in|unremarkable)")
@pytest.mark.parametrize("name", ["constant p", "bayesian", "wald"])
@pytest.mark.exhaustive
def test_adjusted_estimates_hold_alpha_under_a_negative_bias(name):
    rng, outcomes = np.random.default_rng(1), 500
    table = with_estimates("thinned", 200, rng.normal(-0.6, 0.2, outcomes), rng).isel(look=[3, 9])
    result = bc.surveil(table, bias=bc.Bias.normal(-0.6, 0.2), **RULES[name], **EXACT)
    rate = result.signal_calibrated.any("look").mean()
    assert rate == pytest.approx(0.05, abs=share_error(0.05, outcomes))


def test_a_statistic_of_counts_is_refused_for_an_adjusted_estimate():
    table = dataset(observed=[[8]], expected=4, log_rr=0.1, se_log_rr=0.9)
    with pytest.raises(bc.InputError, match="Outcome 0, look 1: an adjusted estimate"):
        bc.surveil(table, bias=BIAS, boundary=root_scale)


def test_first_test_says_when_it_may_not_be_what_was_meant():
    table = dataset(
        observed=[[1, 2, 3], [9, np.nan, np.nan]], expected=[[1, 2, 3], [1, np.nan, np.nan]]
    )
    with pytest.raises(bc.InputError, match="only 3"):
        bc.surveil(table, bias=BIAS, first_test=4)
    with pytest.warns(bc.BayescalWarning, match="such as 1, have no look from first_test on"):
        result = bc.surveil(table, bias=BIAS, first_test=2, **EXACT)
    assert result.status[1, 0] == "cannot signal"
    with pytest.warns(bc.BayescalWarning, match="labelled 2, give first_test=3"):
        bc.surveil(
            table.isel(outcome=[0]).assign_coords(look=[0, 1, 2]), bias=BIAS, first_test=2, **EXACT
        )


@pytest.mark.parametrize("name", ["flat", "constant p", "own spending"])
def test_a_signal_that_rests_on_the_default_prior_warns(name):
    controls = dataset(observed=np.c_[[0, 1, 3, 5, 14]], expected=3)
    controls.negative_control[:] = True
    reference = bc.Prior(sigma_distribution="reference")
    fits = [bc.fit_bias(controls, inference="grid", prior=prior) for prior in (None, reference)]

    def run(count, fit):
        table = dataset(observed=[[count]], expected=3).assign_coords(outcome=["watched"])
        return bc.surveil(table, bias=fit, **RULES.get(name, {}), **EXACT).squeeze()

    usual, safe = (run(0, fit).events_to_signal_calibrated.item() for fit in fits)
    assert usual < safe
    for count in (usual, (usual + safe) // 2):
        with pytest.warns(bc.BayescalWarning, match="such as watched, rest on the default prior"):
            assert run(count, fits[0]).signal_calibrated
    for fit in fits:
        assert run(safe, fit).signal_calibrated


def test_optimal_spending_warns_of_omitted_zeros():
    table = dataset(observed=[[np.nan, 1], [1, 1]], expected=[[np.nan, 0.1], [0.05, 0.1]])
    with pytest.warns(bc.BayescalWarning, match="listed only from its first event"):
        bc.surveil(table, bias=BIAS, spending=bc.OptimalSpending(rate_ratio=2), **EXACT)


def test_a_tipping_point_that_is_not_the_only_one_warns():
    table, bias = dataset(observed=[[3, 9, 14, 30]], expected=[2, 3, 6, 12]), bc.Bias.normal(0, 0.1)
    result = bc.surveil(table, bias=bias, **RULES["delayed optimal"], **EXACT)
    with pytest.warns(bc.BayescalWarning, match="come and go"):
        bc.tipping_point(result, bias=bias, sigma=0)
