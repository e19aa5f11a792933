import numpy as np
import pandas as pd
import pytest
from calibration_checks import coverages
from obvious import Z
from scipy import integrate, stats

import bayescal as bc

BIAS = bc.Bias.normal(0.3, 0.2)


def one(**columns):
    return bc.read(pd.DataFrame([{"outcome": "x", **columns}]), negative_controls=[])


# EmpiricalCalibration 3.1.4: mu, sigma, EASE, two- and one-sided p, estimate and its limits.
@pytest.mark.parametrize(
    ("name", "want"),
    [
        ("sccs", [0.7922, 0.2834, 0.7926, 0.8389, 0.5805, -0.0595, -0.6335, 0.5145]),
        ("caseControl", [0.9003, 0.3446, 0.9012, 0.7082, 0.6459, -0.1313, -0.8189, 0.5563]),
        ("cohortMethod", [-0.0459, 0.5432, 0.4350, 0.0132, 0.0066, 1.4401, 0.3017, 2.5786]),
    ],
)
def test_empirical_calibration_values(shared, name, want):
    data = bc.read(shared / f"data/estimates/{name}.csv")
    bias = bc.fit_bias(data, inference="mle")
    fit, ease = bias.summary(), bc.ease(bias, resamples=40, seed=1)
    result = bc.calibrate(data.isel(outcome=~data.negative_control.values), bias=bias)
    got = [fit.mu, fit.sigma, ease.ease, result.p_two_sided_calibrated, result.p_calibrated]
    got += [result[f"estimate_calibrated{end}"] for end in ("", "_lower", "_upper")]
    assert [x.item() for x in got] == pytest.approx(want, abs=0.002)
    assert ease.ease_lower < ease.ease < ease.ease_upper


def test_positive_controls_match_empirical_calibration(shared):
    data = bc.read(shared / "data/estimates/southworthReplication.csv")
    model = bc.fit_error_model(data)
    names = ["mean_intercept", "mean_slope", "sd_intercept", "sd_slope"]
    assert [model[n].item() for n in names] == pytest.approx(
        [-0.0666, 0.9333, 0.1875, 0.003], abs=0.002
    )
    result = bc.calibrate(data.sel(outcome="GiBleed"), error_model=model)
    got = [result[f"estimate_calibrated{end}"].item() for end in ("", "_lower", "_upper")]
    assert got == pytest.approx([-0.3118, -0.7340, 0.1067], abs=0.002)


@pytest.mark.parametrize("b", [-0.5, 0.4, 1.0, 4.0])
@pytest.mark.parametrize("se", [1e-5, 0.1, 3])
def test_a_normal_estimate_has_closed_forms(b, se):
    result, sd = bc.calibrate(one(log_rr=b, se_log_rr=se), bias=BIAS).squeeze(), np.hypot(se, 0.2)
    z = (b - 0.3) / sd
    assert result.p_calibrated == pytest.approx(stats.norm.sf(z), rel=1e-3, abs=0)
    assert result.llr_calibrated == pytest.approx(max(z, 0) ** 2 / 2, abs=1e-3)
    assert result.p_two_sided == pytest.approx(2 * stats.norm.sf(abs(b / se)), abs=1e-12)
    assert result.estimate_calibrated_lower == pytest.approx(b - 0.3 - 1.959964 * sd, abs=1e-4)
    assert result.estimate_upper == pytest.approx(b + 1.959964 * se, abs=1e-5)

    effect = bc.calibrated_effects(one(log_rr=b, se_log_rr=se), bias=BIAS).squeeze()
    posterior = stats.norm((b - 0.3) / (1 + sd**2), sd / np.hypot(1, sd))
    assert [effect.effect, effect.effect_sd] == pytest.approx(
        [posterior.mean(), posterior.std()], abs=1e-4
    )
    assert [effect.effect_lower, effect.effect_upper] == pytest.approx(
        posterior.interval(0.95), abs=2e-3
    )
    assert effect.probability_positive == pytest.approx(posterior.sf(0), abs=1e-3)


@pytest.mark.parametrize("k", [0, 1, 9, 60])
@pytest.mark.parametrize("df", [None, 3])
def test_a_count_averages_the_signed_root_p_over_the_bias(k, df):
    def p_at(tau):
        gap = stats.poisson.logpmf(k, k) - stats.poisson.logpmf(k, 4 * np.exp(tau))
        return stats.norm.sf(np.sign(k - 4 * np.exp(tau)) * np.sqrt(2 * np.maximum(gap, 0)))

    law = stats.t(df, 0.3, 0.2) if df else stats.norm(0.3, 0.2)
    tau = 0.3 + 0.2 * np.sinh(np.linspace(-7, 7, 20_001))
    bias = bc.Bias.student_t(0.3, 0.2, df=df) if df else BIAS
    result = bc.calibrate(one(observed=k, expected=4), bias=bias).squeeze()
    assert result.p == pytest.approx(p_at(0.0))
    want = integrate.simpson(p_at(tau) * law.pdf(tau), x=tau)
    assert result.p_calibrated == pytest.approx(want, abs=2e-6)
    assert np.isneginf(result.estimate_calibrated_lower) == (k == 0)
    assert np.isfinite(result.estimate_calibrated_upper)


def test_credible_limits_of_p_are_quantiles_over_draws():
    mu = stats.norm.ppf((np.arange(1000) + 0.5) / 1000, 0.3, 0.1)
    bias = bc.Bias.from_draws(mu, np.full(1000, 0.2))
    result = bc.calibrate(one(log_rr=0.8, se_log_rr=0.1), bias=bias).squeeze()
    each = stats.norm.sf(0.8, mu, np.hypot(0.2, 0.1))
    assert result.p_calibrated == pytest.approx(each.mean(), abs=1e-6)
    limits = [result.p_calibrated_lower, result.p_calibrated_upper]
    assert limits == pytest.approx(np.quantile(each, [0.025, 0.975]), rel=1e-3)


@pytest.mark.slow
def test_intervals_cover_on_simulated_studies():
    shares = coverages(25, seed=1)
    assert shares["uncalibrated"].mean() < 0.75
    for kind in ("posterior", "effect"):
        assert shares[kind].mean() == pytest.approx(0.95, abs=Z * stats.sem(shares[kind]))


@pytest.fixture(scope="module")
def with_positives():
    rng, truth = np.random.default_rng(1), np.repeat(np.log([1, 2, 4]), 40)
    sd = np.hypot(0.1 + 0.2 * truth, 0.05)
    table = {"log_rr": rng.normal(0.2 + 0.7 * truth, sd), "se_log_rr": 0.05, "true_log_rr": truth}
    return bc.read(pd.DataFrame({"outcome": np.tile(np.arange(40), 3), **table}))


def test_only_an_error_model_covers_effects_that_are_attenuated(with_positives):
    by_model = bc.interval_coverage(with_positives, level=0.95).squeeze()
    assert by_model.n_controls_calibrated.values.tolist() == [40] * 3
    assert by_model.coverage_calibrated.mean() == pytest.approx(0.95, abs=Z * np.sqrt(0.0475 / 120))
    bias = bc.fit_bias(with_positives, inference="mle")
    by_bias = bc.interval_coverage(with_positives, bias=bias, level=0.95).squeeze()
    assert by_bias.coverage_calibrated[0] > 0.85 > 0.5 > by_bias.coverage_calibrated[2]
    with pytest.raises(bc.InputError, match="needs positive controls"):
        bc.fit_error_model(with_positives.isel(outcome=with_positives.negative_control.values))


def test_ease_is_the_mean_absolute_bias():
    assert bc.ease(BIAS).ease == pytest.approx(stats.foldnorm.mean(1.5, scale=0.2))
    assert bc.ease(bc.Bias.normal(-0.4, 0)).ease == pytest.approx(0.4)
    assert bc.ease(bc.Bias.student_t(0, 0.5, df=4)).ease == pytest.approx(0.5, abs=1e-5)


def test_pairing_finds_a_small_difference_in_ease():
    b = np.random.default_rng(1).normal(0.8, 0.3, 25)
    first, second = (
        pd.DataFrame(
            {"outcome": range(25), "log_rr": b + shift, "se_log_rr": 0.1, "negative_control": True}
        )
        for shift in (0.05, 0)
    )
    with pytest.warns(bc.BayescalWarning, match="left out: 0"):
        found = bc.compare_ease(first, second[:0:-1], resamples=60, seed=1)
    assert found.n_controls == 24
    assert [found.difference_lower, found.difference_upper] == pytest.approx(
        [0.05, 0.05], abs=0.002
    )
    assert found.p < 0.05


@pytest.mark.parametrize("function", [bc.calibrate, bc.calibrated_effects])
def test_too_few_controls_is_a_status(study_data, function):
    data = study_data.isel(outcome=[0, 1, 2, 3, 4, -1], look=[3])
    with pytest.warns(bc.BayescalWarning, match="5 results at look 4 could not be calibrated"):
        result = function(data, bias=bc.fit_bias(data, inference="mle"))
    assert result.status.values[:, 0].tolist() == ["could not be calibrated"] * 5 + ["calibrated"]
    assert result.estimate_lower.notnull().all()


@pytest.mark.parametrize("draws", [1, 2000])
def test_an_effect_that_only_the_far_tail_of_the_bias_can_explain(draws):
    rng = np.random.default_rng(1)
    mu, sigma = (
        rng.normal(0, 0.02 * (draws > 1), draws),
        rng.normal(0.2, 0.003 * (draws > 1), draws),
    )
    data = bc.read(pd.DataFrame({"log_rr": [3], "se_log_rr": [0.05]}), negative_controls=[])
    found = bc.calibrated_effects(data, bias=bc.Bias.from_draws(mu, sigma), effect_scale=0.1)
    variance = 0.1**2 + 0.05**2 + sigma**2
    weights = stats.norm.pdf(3, mu, np.sqrt(variance))
    want = np.average((3 - mu) * 0.1**2 / variance, weights=weights)
    assert found.effect.item() == pytest.approx(want, abs=1e-3)
    assert draws > 1 or want == pytest.approx(0.571, abs=1e-3)


@pytest.mark.parametrize("group", ["c0", "any label"])
def test_a_positive_control_is_calibrated_without_its_source(group):
    names = [f"c{i}" for i in range(8)]
    table = pd.DataFrame(
        {
            "outcome": [*names, "planted"],
            "log_rr": [1.0, *np.linspace(-0.2, 0.2, 7), 1 + np.log(2)],
            "se_log_rr": 0.05,
            "expected": 400,
            "true_log_rr": [0] * 8 + [np.log(2)],
            "control_group": [group, *names[1:], group],
        }
    )
    whole, without = (bc.fit_bias(rows, inference="mle") for rows in (table, table[1:]))
    want = bc.calibrate(table, bias=without).sel(outcome="planted")
    got = bc.calibrate(table, bias=whole).sel(outcome="planted")
    assert got.estimate_calibrated_upper.item() == pytest.approx(
        want.estimate_calibrated_upper.item(), abs=1e-3
    )
    with pytest.warns(bc.BayescalWarning, match="stand-in"):
        result = bc.surveil(table, bias=whole, outcomes=["planted"], method="exact")
    assert result.p_calibrated.item() == pytest.approx(want.p_calibrated.item(), abs=1e-6)
    kept = bc.calibrate(table, bias=whole, leave_one_out=False).sel(outcome="planted")
    assert kept.estimate_calibrated < want.estimate_calibrated - 0.1
