import numpy as np
import pandas as pd
import pytest
from obvious import Z
from scipy import stats

import bayescal as bc
from bayescal.bias import fit_of

B = np.array([0.1, 0.2, 0.15, 0.05, 0.25, 0.1, 0.2, 0.12, 0.18, 0.3, 2.0])
SE = 0.08


@pytest.fixture(scope="module")
def data():
    table = pd.DataFrame({"outcome": range(B.size), "log_rr": B, "se_log_rr": SE})
    return bc.read(table, negative_controls="all")


def test_shrinkage_and_influence(data):
    bias = bc.fit_bias(data, inference="mle")
    mu, sigma = bias.summary().mu.item(), bias.summary().sigma.item()
    got, share = bc.control_diagnostics(bias).squeeze(), sigma**2 / (sigma**2 + SE**2)
    assert got.tau.values == pytest.approx(mu + share * (B - mu), abs=1e-6)
    assert got.tau_sd.values == pytest.approx(SE * np.sqrt(share), abs=1e-6)
    assert got.mu_influence[-1] == pytest.approx(B.mean() - B[:-1].mean(), abs=1e-4)
    assert got.sigma_influence.idxmax() == 10


def test_posterior_shrinkage_averages_over_the_fit(data):
    bias = bc.fit_bias(data, inference="grid")
    points = fit_of(bias).weighted_draws[0]
    share = points.sigma**2 / (points.sigma**2 + SE**2)
    want = [points.mean(points.mu + share * (b - points.mu)) for b in B]
    assert bc.control_diagnostics(bias).tau.values[:, 0] == pytest.approx(want, abs=1e-3)


def test_an_outlier_favours_the_student_t(data):
    fits = {
        f: bc.fit_bias(data, inference="grid", prior=bc.Prior(bias_family=f))
        for f in ("normal", "student_t")
    }
    compared = bc.compare_bias(fits)
    assert compared.elpd_difference.sel(model="student_t") == 0
    assert compared.elpd_difference.sel(model="normal") < -5
    fits["other"] = bc.fit_bias(data.isel(outcome=slice(8)), inference="grid")
    with pytest.raises(bc.InputError, match="different controls"):
        bc.compare_bias(fits)


def test_inference_data_holds_marginal_likelihoods_and_predictions(data):
    groups = bc.inference_data(bc.fit_bias(data, inference="grid"), seed=1)
    mu, sigma = (groups.posterior[name].values[..., None] for name in ("mu", "sigma"))
    constant = stats.norm.logpdf(0, 0, SE)
    want = stats.norm.logpdf(B, mu, np.hypot(sigma, SE)) - constant
    assert groups.log_likelihood["estimate"].values == pytest.approx(want)
    z = (groups.posterior_predictive["estimate"].values - mu) / np.hypot(sigma, SE)
    assert z.std() == pytest.approx(1, abs=Z / np.sqrt(2 * z.size))
    prior_sd = groups.prior_predictive["estimate"].values[..., 0].std()
    assert prior_sd == pytest.approx(np.sqrt(4 + 0.25 + SE**2), rel=Z / np.sqrt(8000))


@pytest.mark.parametrize(("design", "size"), [("historical", 200), ("sccs", 1000)])
def test_replicated_counts_centre_on_the_observed_ones(design, size):
    scenario = bc.Scenario(design=design, size=size, mu=0.5, sigma=0.1, looks=1, n_outcomes=30)
    data = bc.simulate(scenario, seed=1).drop_dims("knot", errors="ignore")
    groups = bc.inference_data(bc.fit_bias(data, inference="grid"), seed=1)
    observed = groups.observed_data["estimate"].values
    replicated = groups.posterior_predictive["estimate"].values
    assert replicated.mean() == pytest.approx(observed.mean(), abs=stats.sem(observed))


def test_an_all_but_exact_control_keeps_its_estimate(data):
    precise = data.assign(se_log_rr=data.se_log_rr.where(data.outcome > 0, 1e-8))
    got = bc.control_diagnostics(bc.fit_bias(precise, inference="mle")).isel(outcome=0, look=0)
    assert [got.tau, got.tau_sd] == pytest.approx([B[0], 1e-8])


@pytest.mark.parametrize("family", ["normal", "student_t"])
def test_shrunken_counts_against_a_dense_sum(family):
    counts, expected = np.array([0, 3, 9, 14, 40, 900]), np.array([2, 4, 6, 20, 25, 30])
    table = pd.DataFrame({"observed": counts, "expected": expected})
    prior = bc.Prior(bias_family=family)
    bias = bc.fit_bias(bc.read(table, negative_controls="all"), inference="mle", prior=prior)
    fit, tau = bias.summary(), np.linspace(-400, 8, 100_001)
    law = stats.t(prior.df if family == "student_t" else np.inf, fit.mu.item(), fit.sigma.item())
    mass = stats.poisson.pmf(counts[:, None], expected[:, None] * np.exp(tau)) * law.pdf(tau)
    mass /= mass.sum(1, keepdims=True)
    mean = mass @ tau
    got = bc.control_diagnostics(bias).isel(look=0)
    assert got.tau.values == pytest.approx(mean, abs=1e-3)
    assert got.tau_sd.values == pytest.approx(np.sqrt(mass @ tau**2 - mean**2), rel=5e-3)
