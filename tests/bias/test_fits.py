"""The MLE, the grid and leave-one-out, against brute force and reference values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayescal as bc
from bayescal.bias import fit_of
from bayescal.bias.fitting import fit_look, with_prior
from bayescal.bias.loo import without_each


def estimates(b, s):
    table = pd.DataFrame({"outcome": range(len(b)), "log_rr": b, "se_log_rr": s})
    return bc.read(table, negative_controls="all", keep_extreme=True)


def counts(observed, expected):
    table = pd.DataFrame(
        {"outcome": range(len(observed)), "observed": observed, "expected": expected}
    )
    return bc.read(table, negative_controls="all")


def random_estimates(seed, n, sigma, se):
    rng = np.random.default_rng(seed)
    s = se * rng.lognormal(0, 0.8, n)
    return rng.normal(0.3, np.hypot(sigma, s)), s


def moments(points):
    return np.array([f(x) for f in (points.mean, points.sd) for x in (points.mu, points.sigma)])


CASES = (
    st.integers(0, 99),
    st.sampled_from([5, 30]),
    st.sampled_from([0, 0.4]),
    st.sampled_from([0.01, 0.3]),
)


@given(*CASES)
def test_mle_is_the_global_maximum(seed, n, sigma, se):
    b, s = random_estimates(seed, n, sigma, se)

    def log_l(spread):
        weight = 1 / (spread**2 + s**2)
        return stats.norm.logpdf(b, np.average(b, weights=weight), weight**-0.5).sum()

    fit = fit_of(bc.fit_bias(estimates(b, s), inference="mle")).weighted_draws[0]
    got = stats.norm.logpdf(b, fit.mu.item(), np.hypot(fit.sigma.item(), s)).sum()
    assert got >= max(map(log_l, np.r_[0, np.geomspace(1e-4, 5, 300)])) - 1e-6


@settings(max_examples=12)
@given(*CASES)
def test_grid_matches_the_conjugate_posterior(seed, n, sigma, se):
    b, s = random_estimates(seed, n, sigma, se)
    # Given σ, μ integrates in closed form.
    sigmas = np.geomspace(1e-7, 5, 20_000)
    weight = 1 / (sigmas[:, None] ** 2 + s**2)
    precision = weight.sum(1) + 1 / 4
    mean = weight @ b / precision
    log_m = (np.log(weight).sum(1) - np.log(precision) - weight @ b**2 + mean**2 * precision) / 2
    mass = special.softmax(log_m - 2 * sigmas**2 + np.log(sigmas))
    mu_sd = np.sqrt(mass @ (1 / precision + mean**2) - (mass @ mean) ** 2)
    sigma_sd = np.sqrt(mass @ sigmas**2 - (mass @ sigmas) ** 2)

    got = bc.fit_bias(estimates(b, s), inference="grid").summary().squeeze()
    assert [got.mu, got.mu_sd] == pytest.approx([mass @ mean, mu_sd], abs=0.01 * mu_sd)
    assert [got.sigma, got.sigma_sd] == pytest.approx(
        [mass @ sigmas, sigma_sd], abs=0.01 * sigma_sd
    )
    upper = np.interp(0.975, np.cumsum(mass), sigmas)
    assert got.sigma_upper == pytest.approx(upper, abs=0.05 * sigma_sd)


def test_mle_intervals_are_profile_likelihood_intervals():
    b, s = random_estimates(1, 30, 0.4, 0.1)
    got = bc.fit_bias(estimates(b, s), inference="mle").summary().squeeze()

    def log_l(mu, sigma):
        return stats.norm.logpdf(b, mu, np.hypot(sigma, s)).sum()

    peak = log_l(got.mu.item(), got.sigma.item())
    at_limit = optimize.minimize_scalar(lambda x: -log_l(got.mu_upper.item(), x), bounds=(0, 3))
    assert 2 * (peak + at_limit.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    assert got.mu_sd == pytest.approx((1 / (got.sigma.item() ** 2 + s**2)).sum() ** -0.5, rel=0.02)


def test_zoster_reference(shared, zoster_fit):
    reference = pd.read_csv(shared / "reference/zoster_bias.csv")
    mle, grid = zoster_fit("mle").summary(), zoster_fit("grid").summary()
    assert mle.n_controls.values.tolist() == reference.controls.tolist()
    for name in ("mu", "sigma"):
        assert mle[name].values == pytest.approx(reference[f"mle_{name}"], abs=2e-4)
        assert grid[name].values == pytest.approx(reference[f"{name}_mean"], abs=2e-4)
        assert grid[f"{name}_sd"].values == pytest.approx(reference[f"{name}_sd"], abs=2e-4)


@pytest.mark.parametrize("file", ["likelihood_profile.csv", "ncLikelihoods.rda"])
@pytest.mark.filterwarnings("ignore:.*no control has a zero count")
def test_zoster_profiles_match_r(shared, file):
    reference = pd.read_csv(shared / "reference/zoster_bias.csv")
    data = bc.read(shared / "data/zoster" / file, negative_controls="all")
    fits = fit_of(bc.fit_bias(data, inference="mle")).weighted_draws
    assert [f.mu.item() for f in fits[1:]] == pytest.approx(reference.r_profile_mu[1:], abs=0.01)
    assert [f.sigma.item() for f in fits[1:]] == pytest.approx(
        reference.r_profile_sigma[1:], abs=0.01
    )


def loo_data(kind):
    if kind == "outlier":  # Without the last control σ collapses, far off the full fit's grid.
        return estimates([0.1, 0.11, 0.09, 0.1, 0.12, 0.1, 2.0], [0.02] * 7)
    if kind == "few":
        return counts([0, 1, 4, 2, 9, 0], [0.5, 1, 2, 0.4, 3, 2])
    rng = np.random.default_rng(2)
    expected = rng.lognormal(1, 1, 40)
    return counts(rng.poisson(expected * rng.lognormal(0.3, 0.4, 40)), expected)


@pytest.mark.parametrize("kind", ["outlier", "few", "many"])
@pytest.mark.parametrize("inference", ["mle", "grid"])
@pytest.mark.parametrize("family", ["normal", "student_t"])
def test_leave_one_out_agrees_with_refits(kind, inference, family):
    bias = bc.fit_bias(loo_data(kind), inference=inference, prior=bc.Prior(bias_family=family))
    leave_out, controls = without_each(fit_of(bias), 0)[0], fit_of(bias).cells.at(0)
    for i in range(len(controls))[-7:]:
        want = moments(fit_look(controls.without(i), inference, bias.prior))
        assert moments(leave_out(i)) == pytest.approx(want, abs=1e-3)


@pytest.mark.parametrize("scales", [(0.02, 0.02), (1, 0.4), (10, 5)])
def test_reweighting_to_another_prior_agrees_with_a_refit(scales):
    prior = bc.Prior(mu_scale=scales[0], sigma_scale=scales[1])
    moved = with_prior(fit_of(bc.fit_bias(loo_data("few"), inference="grid")), prior)
    refit = bc.fit_bias(loo_data("few"), inference="grid", prior=prior)
    assert moments(moved.weighted_draws[0]) == pytest.approx(
        moments(fit_of(refit).weighted_draws[0]), rel=0.01, abs=1e-4
    )


@pytest.mark.parametrize(
    ("mu", "sigma", "median"),
    [
        ("normal", "half_normal", 0.6745),
        ("student_t", "half_student_t", 0.7649),
        ("cauchy", "half_cauchy", 1),
        ("normal", "exponential", np.log(2)),
        ("normal", "log_normal", 1),
    ],
)
def test_controls_that_say_nothing_return_the_prior(mu, sigma, median):
    prior = bc.Prior(mu_location=1, mu_distribution=mu, sigma_distribution=sigma, sigma_scale=0.3)
    data = estimates([1.0] * 5, [300.0] * 5)
    draws = bc.fit_bias(data, inference="grid", prior=prior).posterior
    assert draws.sigma.median() == pytest.approx(0.3 * median, rel=0.02)
    assert draws.mu.median() == pytest.approx(1, abs=0.05)


def test_zero_counts_inform_the_fit():
    with_zeros = bc.fit_bias(counts([3, 2, 4, 3, 5, 0, 0, 0], [2] * 8), inference="mle")
    without = bc.fit_bias(counts([3, 2, 4, 3, 5], [2] * 5), inference="mle")
    assert with_zeros.summary().mu < without.summary().mu - 0.3


def test_all_zero_counts_have_a_posterior_but_no_mle():
    data = counts([0] * 6, [1] * 6)
    with pytest.warns(bc.BayescalWarning, match="finite maximum"):
        assert bc.fit_bias(data, inference="mle").summary().mu.isnull().all()
    assert -4 < bc.fit_bias(data, inference="grid").summary().mu < -2


@pytest.mark.parametrize("inference", ["mle", "grid"])
def test_1500_controls_and_a_wild_one(inference):
    b, s = random_estimates(3, 1500, 0.25, 0.1)
    got = bc.fit_bias(estimates([*b, -18], [*s, 4000]), inference=inference).summary().squeeze()
    assert abs(got.mu - 0.3) < 4 * got.mu_sd
    assert abs(got.sigma - 0.25) < 4 * got.sigma_sd


def test_student_t_resists_an_outlier():
    heavy = bc.Prior(bias_family="student_t")
    normal, robust = (
        bc.fit_bias(loo_data("outlier"), inference="grid", prior=p) for p in (None, heavy)
    )
    assert robust.summary().sigma < 0.3 * normal.summary().sigma
    assert robust.summary().mu.item() == pytest.approx(0.1, abs=0.03)


def test_late_controls_without_zeros_warn_once(study_data):
    data = study_data.copy(deep=True)
    data["observed"] += 1
    for name in ("observed", "expected"):
        data[name][:3, 0] = np.nan
    with pytest.warns(bc.BayescalWarning, match="3 negative controls first appear") as caught:
        bc.fit_bias(data, inference="mle")
    assert len(caught) == 1
    data["observed"][5, 0] = 0
    assert bc.fit_bias(data, inference="mle").summary().n_controls[0] == 12


def test_looks_may_be_dates_and_fits_describe_themselves(study_data):
    data = study_data.assign_coords(look=pd.date_range("2021-01-01", periods=4, freq="MS"))
    bias = bc.fit_bias(data, inference="grid")
    assert bias.posterior.mu.dims == ("chain", "draw", "look")
    nanoseconds = data.look[2].astype("datetime64[ns]")
    for label in ("2021-03-01", data.look[2], nanoseconds, data.look.values[2]):
        xr.testing.assert_equal(bias.sel(look=label).summary(), bias.summary().isel(look=2))
    assert "half_normal(0.5)" in repr(bias)
    assert "0.200" in repr(bc.Bias.normal(0.2, 0.1))
    marked = bc.fit_bias(
        study_data.assign_coords(look=[f"<b>{i}" for i in range(4)]), inference="mle"
    )
    assert "&lt;b&gt;3" in marked._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bc.fit_bias(d, inference="vi"), "must be one of"),
        (lambda d: bc.fit_bias(d, inference="grid", draws=50), "only with"),
        (lambda d: bc.fit_bias(d, inference="mle", prior=bc.Prior(mu_scale=1)), "uses no prior"),
        (lambda d: bc.fit_bias(d, inference="mle").posterior, "no posterior"),
        (lambda d: bc.fit_bias(d, inference="mle").sel(look=9), "no look 9"),
        (lambda d: bc.Prior(df=5), "only with"),
        (lambda d: bc.Prior(sigma_scale=0), "above 0"),
        (lambda d: bc.Bias.normal(0, -1), "at least 0"),
        (lambda d: bc.Bias.from_draws([0, 1], [1]), "paired"),
    ],
)
def test_bad_options_are_named(study_data, call, message):
    with pytest.raises(bc.InputError, match=message):
        call(study_data)


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"observed": 3, "expected": 2}, "observed = 0"),
        ({"log_rr": 0.4, "se_log_rr": 0.5}, "give counts or profiles"),
        ({"point": "-1;0;1", "value": "-2;0;-1"}, "include their profiles"),
    ],
)
def test_advice_on_omitted_zeros_fits_the_data(columns, advice):
    table = pd.DataFrame({"outcome": [*range(5), *range(6)], "look": [1] * 5 + [2] * 6, **columns})
    with pytest.warns(bc.BayescalWarning, match=advice):
        bc.fit_bias(table.assign(negative_control=True), inference="mle")
