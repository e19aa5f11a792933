import numpy as np
import pandas as pd
import pytest
from richer import error_and_power, mean_and_error, study
from scipy import stats

import bayescal as bc

REFERENCE = bc.Prior(sigma_distribution="reference")


def estimates(values, error):
    table = pd.DataFrame({"outcome": range(len(values)), "log_rr": values, "se_log_rr": error})
    return bc.read(table, negative_controls="all")


@pytest.mark.parametrize("spread", [0.05, 1, 3])
def test_the_posterior_against_plain_quadrature(spread):
    """The widest is held back by the prior's limit."""
    values, error = spread * np.array([-1.2, -0.3, 0.1, 0.4, 1.4]), np.array([1, 2, 3, 2, 1]) / 10
    mu, sigma = np.meshgrid(np.linspace(-9, 9, 901), (np.arange(1200) + 0.5) / 200)
    density = stats.norm.pdf(values, mu[..., None], np.hypot(sigma[..., None], error)).prod(-1)
    density *= stats.norm.pdf(mu, 0, 2) * sigma / (sigma**2 + 0.2**2)
    got = bc.fit_bias(estimates(values, error), inference="grid", prior=REFERENCE).summary()
    want = [np.average(x, weights=density) for x in (mu, sigma)]
    assert [got.mu.item(), got.sigma.item()] == pytest.approx(want, rel=5e-3, abs=1e-3)


def test_precise_controls_give_the_t_prediction_interval_also_when_left_out():
    values = np.array([-0.2, 0.0, 0.1, 0.15, 0.3, 0.7])
    data = estimates(values, 0.002)
    prior = bc.Prior(sigma_distribution="reference", mu_scale=100)
    got = bc.calibrate(data, bias=bc.fit_bias(data, inference="grid", prior=prior)).p_calibrated
    for i, value in enumerate(values):
        rest = np.delete(values, i)
        t = (value - rest.mean()) / (rest.std(ddof=1) * np.sqrt(1 + 1 / rest.size))
        assert got[i].item() == pytest.approx(stats.t.sf(t, rest.size - 1), abs=2e-4)


def test_a_control_left_out_does_not_set_the_priors_scale():
    data = estimates([0.0, 0.1, -0.1, 0.2, 0.05, 0.5], [0.02, 0.02, 0.3, 0.3, 0.3, 0.02])
    tested = data.isel(outcome=[-1])
    got, want = (
        bc.calibrate(tested, bias=bc.fit_bias(x, inference="grid", prior=REFERENCE)).p_calibrated[
            -1
        ]
        for x in (data, data.isel(outcome=slice(5)))
    )
    assert got.item() == pytest.approx(want.item(), abs=1e-3)


@pytest.mark.exhaustive
def test_five_controls_hold_alpha_under_a_wide_bias():
    rng, rows = np.random.default_rng(1), []
    for _ in range(150):
        found = study(rng, 5, 1, looks=2, size=10, sigma=0.9, size_spread=0)
        fits = (bc.fit_bias(found.data, inference="grid", prior=p) for p in (None, REFERENCE))
        rows.append([error_and_power(found, fit)[0] for fit in fits])
    (default, reference), (default_se, reference_se) = mean_and_error(rows)
    assert default > 0.055 + 3 * default_se
    assert reference < 0.055 + 2 * reference_se


def test_it_has_no_scale_to_set_and_joins_a_sensitivity_analysis(study_data):
    with pytest.raises(bc.InputError, match="drop sigma_scale"):
        bc.fit_bias(study_data, prior=bc.Prior(sigma_distribution="reference", sigma_scale=1))
    options = {"inference": "grid", "bias_family": "normal", "alpha": 0.05, "n_controls": 15}
    found = bc.sensitivity(study_data, priors={"a": bc.Prior(), "b": REFERENCE}, **options)
    alone = bc.surveil(study_data, inference="grid", prior=REFERENCE, method="exact")
    got = found.p_sequential_calibrated.sel(prior="b").squeeze().values
    assert got == pytest.approx(alone.p_sequential_calibrated.values, abs=1e-6)


def test_one_precise_control_does_not_make_the_prior_narrow():
    rng, errors, se = np.random.default_rng(1), [], np.array([0.015, 0.6, 0.6, 0.6, 0.6])
    cuts = np.linspace(-1, 4, 51)
    for _ in range(100):
        data = estimates(rng.normal(0, np.hypot(0.4, se)), se)
        draws = bc.fit_bias(data, inference="grid", prior=REFERENCE).posterior
        below = stats.norm.cdf(cuts[:, None], draws.mu.values.ravel(), draws.sigma.values.ravel())
        errors.append(stats.norm.sf(np.interp(0.95, below.mean(1), cuts), 0, 0.4))
    error, error_se = mean_and_error(errors)
    assert error < 0.055 + 2 * error_se
