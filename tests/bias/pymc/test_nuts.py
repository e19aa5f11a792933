"""The PyMC model. One file, so that one process compiles each form of it once."""

import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from calibration_checks import sbc_ranks
from scipy import stats

import bayescal as bc
from bayescal.bias import fit_of
from bayescal.bias.fitting import fit_look
from bayescal.bias.loo import without_each
from bayescal.bias.prior import log_prior_mu, log_prior_sigma
from bayescal.bias.pymc import cache, sampling
from bayescal.bias.pymc.compat import az
from bayescal.bias.pymc.sampling import RawTrace


def assert_sound(bias, mu, sigma, mu_sd, sigma_sd):
    got = bias.summary()
    assert (got.r_hat <= 1.01).all()
    assert (got.ess_bulk >= 1000).all()
    assert (got.divergences == 0).all()
    # A tenth of a standard deviation is over three Monte Carlo errors at this sample size.
    assert (abs(got.mu.values - mu) < 0.1 * mu_sd).all()
    assert (abs(got.sigma.values - sigma) < 0.1 * sigma_sd).all()


def assert_like_grid(data, prior=None):
    grid = bc.fit_bias(data, inference="grid", prior=prior).summary()
    bias = bc.fit_bias(data, prior=prior, seed=1)
    assert_sound(bias, *(grid[name].values for name in ("mu", "sigma", "mu_sd", "sigma_sd")))


@pytest.fixture(scope="module")
def fit(study_data):
    return bc.fit_bias(study_data, seed=1)


@pytest.mark.exhaustive
def test_zoster_with_every_default(shared, zoster, zoster_fit):
    reference = pd.read_csv(shared / "reference/zoster_bias.csv")
    bias = zoster_fit("nuts")
    assert_sound(bias, *reference[["mu_mean", "sigma_mean", "mu_sd", "sigma_sd"]].values.T)
    rates = bc.error_rates(bc.surveil(zoster, bias=bias, seed=1))
    assert rates.signals.sel(rule=["unadjusted", "calibrated_maxsprt"]).values.tolist() == [39, 3]
    maxsprt = rates.sel(rule="maxsprt")
    assert 31 <= maxsprt.signals <= 31 + maxsprt.borderline == 32


@pytest.mark.parametrize(
    ("size", "sigma", "controls"), [(10, 0, 30), (5000, 0, 30), (5000, 0.3, 30), (5000, 0, 5)]
)
def test_no_spread_and_precise_controls(size, sigma, controls):
    scenario = bc.Scenario(
        size=size, mu=0.2, sigma=sigma, n_controls=controls, n_outcomes=1, looks=2
    )
    assert_like_grid(bc.simulate(scenario, seed=1))


@pytest.mark.exhaustive
def test_the_other_families_in_one_model():
    scenario = bc.Scenario(design="sccs", size=100, sigma=0.3, n_controls=12, n_outcomes=1, looks=1)
    data = bc.simulate(scenario, seed=1)
    for name in ("point", "log_likelihood", "gradient"):
        data[name][4:] = np.nan
    data["gradient"][:2] = np.nan
    data["log_rr"] = xr.full_like(data.observed, np.nan)
    data["log_rr"][4:8] = [[0.1], [-0.4], [0.6], [0.2]]
    data["se_log_rr"] = 0 * data.log_rr + 0.3
    assert_like_grid(data)
    families = fit_of(bc.fit_bias(data, inference="grid")).cells.families
    assert set(families.ravel()) == {"binomial", "normal", "profile"}


@pytest.mark.exhaustive
def test_student_t_bias_and_other_priors(study_data):
    prior = bc.Prior(
        bias_family="student_t", mu_distribution="cauchy", sigma_distribution="exponential"
    )
    assert_like_grid(study_data.isel(look=[3], outcome=slice(8)), prior)


@pytest.mark.parametrize(
    ("mu", "sigma"),
    [
        ("normal", "half_normal"),
        ("student_t", "half_student_t"),
        ("cauchy", "half_cauchy"),
        ("normal", "log_normal"),
    ],
)
def test_the_models_density_is_the_stated_one(study_data, mu, sigma):
    prior = bc.Prior(mu_location=0.5, mu_distribution=mu, sigma_distribution=sigma)
    bias = bc.fit_bias(study_data, inference="grid", prior=prior)
    mus, sigmas = np.array([0.1, 0.2, 0.3, 0.4]), np.array([0.5, 0.1, 0.2, 0.3])
    want = (log_prior_mu(prior, mus) + log_prior_sigma(prior, sigmas)).sum()
    want += sum(fit_of(bias).cells.at(i).marginal(mus[i], sigmas[i])[0].sum() for i in range(4))
    logp = bias.model.compile_fn(bias.model.logp(jacobian=False), mode="FAST_COMPILE")
    assert logp({"mu": mus, "sigma_log__": np.log(sigmas)}) == pytest.approx(want)


def test_a_seed_repeats_a_look_whatever_comes_later(study_data, fit):
    before = list(cache._compiled)
    early = bc.fit_bias(study_data.isel(look=[0, 1]), seed=1)
    xr.testing.assert_equal(early.posterior, fit.posterior.isel(look=[0, 1]))
    rescaled = bc.fit_bias(study_data.isel(look=[0]), prior=bc.Prior(mu_scale=0.01), seed=1)
    assert abs(rescaled.summary().mu) < 0.01
    assert list(cache._compiled) == before


def test_the_raw_trace_holds_what_nutpie_would_convert(fit):
    model = cache.plain_target(fit_of(fit).look(0), bc.Prior()).compiled
    # Steps this long diverge, so that the statistics that are mostly missing have values too.
    options = {"draws": 50, "tune": 20, "chains": 2, "target_accept": 0.05, "seed": 1}
    sample = partial(sampling.nutpie.sample, model, progress_bar=False, **options)
    raw, converted = RawTrace.of(sample(return_raw_trace=True), 50), sample()
    assert raw.numbers()["diverging"].any()
    for group, found in (
        ("posterior", raw.draws(["mu", "sigma"])),
        ("sample_stats", raw.numbers()),
    ):
        for name, values in found.items():
            np.testing.assert_array_equal(values, converted[group][name].values, strict=True)


@pytest.mark.parametrize("count", [1, 2])
def test_ctrl_c_ends_sampling_and_gives_no_fit(
    study_data, fit, threads, interrupt, monkeypatch, count
):
    threads(count)
    sample, calls, runs, used = sampling.nutpie.sample, itertools.count(), [], []

    def watched(*arguments, **options):
        if next(calls) == 0:
            interrupt(after=0.2)
        runs.append(run := sample(*arguments, **options))
        return run

    monkeypatch.setattr(sampling.nutpie, "sample", watched)
    monkeypatch.setattr(sampling, "_thinned", lambda run, *_: used.append(run))
    with pytest.raises(KeyboardInterrupt):
        bc.fit_bias(study_data, draws=10**5, seed=1)
    assert runs
    assert not used
    assert all(run.is_finished for run in runs)


def test_warnings_are_still_heard_after_leave_one_out_on_threads(study_data, fit, threads):
    threads(4)
    before = list(warnings.filters)
    bc.calibrate(study_data, bias=fit)
    assert warnings.filters == before


def test_a_poor_run_warns_with_a_remedy(study_data):
    with pytest.warns(bc.BayescalWarning, match=r"effective sample size.*raise draws"):
        bc.fit_bias(study_data.isel(look=[0]), draws=20, tune=10, seed=1)


def test_unfitted_looks_are_missing_and_a_fit_survives_saving(study_data, tmp_path):
    data = study_data.isel(look=[0, 1]).copy(deep=True)
    data["observed"][:, 0] = 0
    for name in ("observed", "expected"):
        data[name][3:, 0] = np.nan
    with pytest.warns(bc.BayescalWarning, match="not fitted at look 1"):
        bias = bc.fit_bias(data, seed=1)
    assert bias.summary().r_hat.isnull().values.tolist() == [True, False]
    bc.save(bias, tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.summary(), bias.summary())
    assert loaded.trace.sample_stats["diverging"].equals(bias.trace.sample_stats["diverging"])


def test_leave_one_out_by_reweighting_or_refitting(fit):
    outlying = pd.DataFrame({"outcome": range(7), "observed": [100] * 6 + [900], "expected": 100})
    strained = bc.fit_bias(bc.read(outlying, negative_controls="all"), seed=1)
    assert without_each(fit_of(strained), 0)[1][-1] > 0.7
    for bias in (fit, strained):
        leave_out, controls = without_each(fit_of(bias), 0)[0], fit_of(bias).cells.at(0)
        for i in range(len(controls)):
            got, want = leave_out(i), fit_look(controls.without(i), "grid", bias.prior)
            for name in ("mu", "sigma"):
                # Four Monte Carlo errors at an effective sample size of 700.
                error = 0.15 * want.sd(getattr(want, name))
                assert got.mean(getattr(got, name)) == pytest.approx(
                    want.mean(getattr(want, name)), abs=error
                )


def test_arviz_takes_the_results(fit):
    assert az.rhat(fit.posterior)["mu"].max() < 1.01
    assert len(az.summary(fit.trace)) == 8
    loo = az.loo(bc.inference_data(fit, seed=1))
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert elpd == pytest.approx(
        bc.control_diagnostics(fit).elpd.isel(look=-1).sum().item(), abs=0.1
    )


@pytest.mark.exhaustive
def test_simulation_based_calibration():
    for ranks in sbc_ranks(24, seed=1).T:
        assert stats.kstest(ranks, "uniform").pvalue > 0.001


@pytest.mark.filterwarnings("ignore:.*rest on the default prior")
def test_a_decision_that_other_draws_could_reverse_is_borderline(study_data, fit):
    data, options = study_data.sel(look=[4]), {"method": "exact", "outcomes": ["RR 1 #1"]}
    data = data.assign(observed=data.observed.where(data.negative_control, 45))
    grid = bc.fit_bias(data, inference="grid")
    truth = bc.surveil(data, bias=grid, **options).p_sequential_calibrated.item()
    for bias, alpha, want in ((fit, truth, True), (fit, 1.5 * truth, False), (grid, truth, False)):
        assert bc.surveil(data, bias=bias, alpha=alpha, **options).borderline_calibrated == want


def test_a_compiled_model_takes_each_looks_own_data(study_data, fit):
    grid = bc.fit_bias(study_data, inference="grid").summary()
    assert_sound(fit, *(grid[name].values for name in ("mu", "sigma", "mu_sd", "sigma_sd")))


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_takes_a_fits_model_and_trace(study_data, fit):
    import pymc as pm

    for bias, rows in ((fit, 60), (fit.sel(look=4), 15)):
        options = {"model": bias.model, "progressbar": False}
        drawn = pm.sample_posterior_predictive(bias.trace, random_seed=1, **options)
        last = drawn.posterior_predictive["estimate"].values[..., -15:]
        assert drawn.posterior_predictive["estimate"].shape == (4, 1000, rows)
        # Draws from the prior, which PyMC falls back on if the data seem new, would be far wider.
        ours = bc.inference_data(fit, seed=1).posterior_predictive["estimate"].values
        assert [last.mean(), last.std()] == pytest.approx([ours.mean(), ours.std()], abs=0.015)


def test_a_seed_starts_from_its_own_prior_whatever_was_compiled(study_data, fit):
    look = fit_of(fit).look(0)
    usual, moved = (
        cache.plain_target(look, bc.Prior(mu_location=at)).compiled.initial_point_func(1)
        for at in (0, 3)
    )
    assert moved - usual == pytest.approx([3, 0])
