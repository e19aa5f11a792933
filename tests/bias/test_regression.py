"""Related series and covariates, sampled. One file, so that each form compiles once."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from richer import error_and_power, mean_and_error, study, without_zeros
from scipy import stats

import bayescal as bc
from bayescal.bias import fit_of

QUIET = {"seed": 1, "progress": False}
EXACT = {"method": "exact", **QUIET}
SHORT = {"chains": 2, "draws": 400, "progress": False}


@pytest.fixture(scope="module")
def found():
    return study(np.random.default_rng(3), controls=30, outcomes=3, looks=2, correlation=0.8)


@pytest.fixture(scope="module")
def fit(found):
    return bc.fit_bias(found.data, related={"other": found.other}, **QUIET)


def slope_scale(found, fit, look):
    sigma = bc.fit_bias(found.data, inference="grid").posterior.sigma.sel(look=look).values
    return np.sqrt(np.mean(sigma**2)) * (
        1 - fit_of(fit).traits.related_covariance.values[:30].mean()
    )


@pytest.mark.slow
def test_the_posterior_against_plain_importance_sampling(found, fit):
    traits, rng = fit_of(fit).traits.isel(outcome=slice(30)), np.random.default_rng(1)
    mean, variance = traits.related_mean.values.ravel(), traits.related_covariance.values.ravel()
    mu, sigma, slope = rng.uniform([-0.3, 0, -0.1], [0.7, 0.7, 0.9], (6000, 3)).T[..., None]
    z, weight = np.polynomial.hermite_e.hermegauss(150)
    tau = (mu + slope * mean)[..., None] + np.sqrt(sigma**2 + slope**2 * variance)[..., None] * z
    counts, expected = (found.data[n].values[:30, :1] for n in ("observed", "expected"))
    log_density = np.log(stats.poisson.pmf(counts, expected * np.exp(tau)) @ weight + 1e-300).sum(1)
    log_density -= (
        (mu / 2) ** 2 + (sigma / 0.5) ** 2 + (slope / slope_scale(found, fit, 1)) ** 2
    ).ravel() / 2
    density = np.exp(log_density - log_density.max())
    draws = (
        fit.trace.posterior.to_dataset() if hasattr(fit.trace, "children") else fit.trace.posterior
    )
    for name, values in (("mu", mu), ("sigma", sigma), ("related_slope", slope)):
        got = draws[name].sel(look=1)
        # Four errors at that sampler's effective size, of about 200.
        assert got.mean().item() == pytest.approx(
            np.average(values.ravel(), weights=density), abs=0.3 * got.std().item()
        )


@pytest.mark.slow
def test_a_look_depends_on_no_later_data_nor_on_the_outcome_under_test(found, fit):
    early = found.data.sel(look=[1]).copy(deep=True)
    early["observed"][30:] *= 5
    again = bc.fit_bias(early, related={"other": found.other}, **QUIET)
    xr.testing.assert_equal(again.posterior, fit.posterior.sel(look=[1]))


@pytest.mark.slow
def test_leave_one_out_agrees_with_refits(found):
    data = found.data.sel(look=[2]).copy(deep=True)
    data["observed"][0] *= 12
    options = {"related": {"other": found.other}, **QUIET}
    bias = bc.fit_bias(data, **options)
    got = bc.calibrate(data, bias=bias)
    assert list(fit_of(bias).refits) == [(0, 0)]
    assert bc.control_diagnostics(bias).pareto_k[0] > 0.7
    for name in (0, 1, 4):
        rest = bc.fit_bias(
            data.assign(negative_control=data.negative_control & (data.outcome != name)), **options
        )
        want, own = rest.sel(outcome=name).summary(), got.sel(outcome=name)
        for measure in ("mu", "sigma"):
            # Four Monte Carlo errors of a difference, at effective sizes of 1,000.
            error = 0.18 * want[f"{measure}_sd"].item()
            assert own[f"outcome_{measure}"].item() == pytest.approx(
                want[measure].item(), abs=error
            )
    chosen = bias.sel(outcome=0).summary()
    assert chosen.mu.item() == pytest.approx(got.outcome_mu[0].item())


@pytest.mark.slow
def test_saving_updating_and_comparing(found, fit, tmp_path):
    data, related = found.data, {"other": found.other}
    bc.save(fit, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert "every outcome taken as null in other" in repr(loaded)
    whole = bc.surveil(data, bias=loaded, **EXACT)
    first = bc.surveil(data.assign(observed=data.observed.where(data.look < 2)), bias=fit, **EXACT)
    xr.testing.assert_identical(bc.update(first, data, bias=fit).drop_vars("revision"), whole)
    with pytest.raises(bc.InputError, match="same related, covariates or model"):
        bc.update(first, data)
    plain = bc.fit_bias(data, **QUIET)
    with pytest.raises(bc.InputError, match="must have the result's model"):
        bc.update(first, data, bias=plain)
    compared = bc.compare_bias({"plain": plain, "related": fit})
    assert compared.elpd_difference.sel(model="plain") < -3
    rules = {"made here": {"related": related}, "given": {"bias": fit}}
    tried = bc.evaluate(data, rate_ratio=2, rules=rules, **QUIET).first_signal
    assert np.array_equal(tried[0], tried[1], equal_nan=True)
    options = {"priors": {"default": bc.Prior()}, "alpha": 0.05, "n_controls": 30}
    varied = bc.sensitivity(data, related=related, **options, **QUIET).p_sequential_calibrated
    assert varied.squeeze().values == pytest.approx(whole.p_sequential_calibrated.values)


@pytest.mark.slow
def test_each_controls_tau_and_arviz_groups(found, fit):
    tau, want = fit.sample_tau(seed=1), bc.control_diagnostics(fit.sel(look=2))
    assert (abs(tau.mean(["chain", "draw"]) - want.tau) < 4.5 * want.tau_sd / 4000**0.5).all()
    assert tau.std(["chain", "draw"]).values == pytest.approx(want.tau_sd.values, rel=0.06)
    groups = bc.inference_data(fit, seed=1)
    assert groups.prior["related_slope"].std().item() == pytest.approx(
        slope_scale(found, fit, 2), rel=0.05
    )
    likelihood = groups.log_likelihood["estimate"]
    elpd = -np.log(np.exp(-likelihood).mean(["chain", "draw"]))
    assert elpd.values == pytest.approx(want.elpd.values, abs=0.1)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
@pytest.mark.parametrize("correlation", [0, 0.8])
def test_decisions_hold_alpha_and_gain_power_only_if_the_series_are_related(correlation):
    rng, rows = np.random.default_rng(1), []
    for seed in range(25):
        each = study(rng, controls=30, outcomes=12, looks=1, correlation=correlation)
        related = bc.fit_bias(each.data, related={"other": each.other}, seed=seed, **SHORT)
        plain = bc.fit_bias(each.data, inference="grid")
        error, power = error_and_power(each, related)
        rows.append([error, power - error_and_power(each, plain)[1]])
    (error, gain), (error_se, gain_se) = mean_and_error(rows)
    assert error < 0.05 + 3 * error_se
    assert gain > (3 * gain_se if correlation else -0.01 - 3 * gain_se)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_every_option_together_and_the_stored_coefficients_give_the_models_bias():
    import pymc as pm

    each = study(np.random.default_rng(1), 60, 2, looks=1, size=8, correlation=0.7, slope=0.4)
    traits = each.traits.assign(group=pd.Categorical([1, 2] * 31))
    bias = bc.fit_bias(
        without_zeros(each.data),
        related={"other": each.other},
        covariates=[traits, "log_expected"],
        sigma_covariates="trait",
        zeros="omitted",
        prior=bc.Prior(sigma_distribution="reference"),
        **QUIET,
    ).sel(look=1)
    summary = bias.summary()
    assert abs(summary.mu_slope.sel(term="trait") - 0.4) < 3 * summary.mu_slope_sd.sel(term="trait")
    assert abs(summary.related_slope - 0.35) < 3 * summary.related_slope_sd
    names = ["outcome_mu", "outcome_sigma"]
    drawn = pm.sample_posterior_predictive(
        bias.trace, model=bias.model, var_names=names, progressbar=False
    ).posterior_predictive
    known = bias.posterior.mu.notnull().all(["chain", "draw"]).values
    for ours, theirs in zip(("mu", "sigma"), names, strict=True):
        assert bias.posterior[ours].values[..., known] == pytest.approx(
            drawn[theirs].values[..., known]
        )


@pytest.mark.exhaustive
def test_zoster_and_fluvirin_narrow_each_other(shared, zoster):
    related = {"fluvirin": shared / "data/fluvirin/counts.csv"}
    data = zoster.sel(look=[12])
    rules = {"default": {}, "related": {"related": related}}
    found = bc.evaluate(data, rate_ratio=2, rules=rules, **QUIET).squeeze()
    assert found.found[1] >= 4 / 3 * found.found[0]
    assert found.false_signals[1] <= stats.binom.ppf(0.975, 76, 0.05)


def test_a_series_that_holds_few_of_the_controls_narrows_nothing(found):
    others = found.other.assign_coords(outcome=found.other.outcome + 100)
    other = xr.concat([found.other.sel(outcome=[0, 1, 30, 31, 32]), others], "outcome")
    data = found.data.sel(look=[2])
    got = bc.fit_bias(data, related={"other": other}, **QUIET).summary().outcome_sigma[30:]
    want = bc.fit_bias(data, inference="grid").summary()
    assert got.values.ravel() == pytest.approx(want.sigma.item(), abs=0.15 * want.sigma_sd.item())


def test_a_positive_controls_own_bias_leaves_out_its_source(found):
    groups = "outcome", [str(i) for i in range(30)] + ["3", "", ""]
    data = found.data.sel(look=[2]).assign(control_group=groups)
    bias = bc.fit_bias(data, related={"other": found.other}, **QUIET)
    tested_against = bc.calibrate(data, bias=bias).outcome_mu.sel(outcome=30).item()
    assert bias.sel(outcome=30).summary().mu.item() == pytest.approx(tested_against)
