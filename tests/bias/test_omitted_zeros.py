import numpy as np
import pandas as pd
import pytest
import xarray as xr
from calibration_checks import poisson_data
from richer import error_and_power, mean_and_error, study, without_zeros
from scipy import special, stats

import bayescal as bc
from bayescal.bias import fit_of
from bayescal.bias.shrinkage import replicated

OMITTED = {"zeros": "omitted", "inference": "grid"}


def controls(**columns):
    table = pd.DataFrame(columns)
    return bc.read(table.assign(outcome=table.get("outcome", table.index)), negative_controls="all")


def chance_of_an_event(data, mu, sigma, df=np.inf):
    fit = fit_of(bc.fit_bias(data, min_controls=1, **OMITTED))
    plain = fit.cells.at(-1).marginal(mu, sigma, df)
    return np.exp(plain - fit.controls_at(-1).marginal(mu, sigma, df))[0, :, 0]


def mean_over_bias(function, mu, sigma, df=np.inf):
    z = np.sinh(np.linspace(-7, 7, 40001))
    weight = (stats.norm if np.isinf(df) else stats.t(df)).pdf(z) * np.gradient(z)
    return function(np.clip(mu + sigma * z, -300, 300)[:, None]).T @ weight


@pytest.mark.parametrize("df", [np.inf, 4])
@pytest.mark.parametrize(("mu", "sigma"), [(0.3, 0.0), (0.3, 0.7), (-6, 0.4), (-2, 3)])
def test_the_chance_of_being_listed(mu, sigma, df):
    expected = np.array([1e-5, 0.02, 1, 8, 3000])
    got = chance_of_an_event(
        controls(observed=[1, 1, 2, 9, 2900], expected=expected), mu, sigma, df
    )
    want = mean_over_bias(lambda tau: -np.expm1(-expected * np.exp(tau)), mu, sigma, df)
    assert np.log(got) == pytest.approx(np.log(want), abs=2e-3 if df == 4 else 2e-5)


def test_shares_that_differ_and_an_adjusted_estimate():
    data = controls(outcome=0, look=[1, 2], observed=[1, 2], total=[2, 5], p=[0.5, 0.26])

    def listed(tau):
        early, late = (special.expit(-special.logit(p) - tau) for p in (0.5, 0.1))
        return 1 - early**2 * late**3

    assert chance_of_an_event(data, -0.5, 0.6) == pytest.approx(mean_over_bias(listed, -0.5, 0.6))
    # The estimate says that 4 events are as many as were expected, not four times as many.
    adjusted = controls(observed=[4], expected=1, log_rr=0.0, se_log_rr=0.5)
    assert chance_of_an_event(adjusted, -1, 0) == pytest.approx(1 - np.exp(-4 / np.e))


def test_the_posterior_against_plain_quadrature():
    observed, expected = np.array([1, 1, 2, 1, 5, 3]), np.array([0.1, 0.3, 0.5, 1, 2, 4])
    mu, sigma = np.meshgrid(np.linspace(-6, 3, 181), np.linspace(0.0125, 2.9875, 120))
    z, weight = np.polynomial.hermite_e.hermegauss(60)
    mean = expected * np.exp(mu[..., None] + sigma[..., None] * z)[..., None]
    each = (weight @ stats.poisson.pmf(observed, mean)) / (weight @ -np.expm1(-mean))
    density = each.prod(-1) * stats.norm.pdf(mu, 0, 2) * stats.norm.pdf(sigma, 0, 0.5)
    got = bc.fit_bias(controls(observed=observed, expected=expected), **OMITTED).summary()
    want = [np.average(x, weights=density) for x in (mu, sigma)]
    assert [got.mu.item(), got.sigma.item()] == pytest.approx(want, abs=2e-3)


def test_zoster_as_the_method_has_it(zoster):
    got = bc.fit_bias(zoster, **OMITTED).summary().sel(look=[1, 4, 12])
    assert got.mu.values == pytest.approx([1.32, 0.41, 0.32], abs=0.006)
    assert got.sigma.values == pytest.approx([0.42, 0.81, 0.66], abs=0.006)


@pytest.mark.parametrize("inference", ["grid", "mle"])
def test_leave_one_out_equals_a_refit(inference):
    data = without_zeros(study(np.random.default_rng(2), 25, 0, looks=1, size=3).data)
    options = OMITTED | {"inference": inference}
    got = bc.calibrate(data, bias=bc.fit_bias(data, **options)).p_calibrated
    for name in data.outcome.values[data.observed.notnull().values[:, 0]][:4]:
        rest = bc.fit_bias(data.drop_sel(outcome=name), **options)
        want = bc.calibrate(data.sel(outcome=[name]), bias=rest).p_calibrated
        assert got.sel(outcome=name).item() == pytest.approx(want.item(), abs=5e-4)


def test_replicates_are_counts_of_one_or_more():
    fit = fit_of(bc.fit_bias(controls(observed=[1], expected=0.4), min_controls=1, **OMITTED))
    mu, sigma = np.full((20_000, 1), -0.5), np.full((20_000, 1), 1.0)
    drawn = replicated(fit.controls_at(0), mu, sigma, np.inf, np.random.default_rng(1))
    counts = np.rint(0.4 * np.exp(drawn.ravel()) - 0.5)
    want = mean_over_bias(lambda tau: stats.poisson.pmf(range(4), 0.4 * np.exp(tau)), -0.5, 1)
    assert counts.min() == 1
    shares = [(counts == k).mean() for k in (1, 2, 3)]
    assert shares == pytest.approx(want[1:] / (1 - want[0]), abs=4 * 0.5 / 20_000**0.5)


def test_a_censored_count_is_then_at_least_one():
    fits = [
        bc.fit_bias(controls(observed=[hidden] * 3 + ["6", "9"], expected=3), **OMITTED).summary()
        for hidden in ("<5", "1-4")
    ]
    xr.testing.assert_allclose(*fits)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"observed": [3, 0], "expected": 2}, "Control 1, look 1, column observed.*count is 0"),
        ({"log_rr": [0.1, 0.2], "se_log_rr": 1}, "Control 0.*no counts"),
    ],
)
def test_data_that_cannot_have_omitted_zeros(columns, cause):
    with pytest.raises(bc.InputError, match=cause):
        bc.fit_bias(controls(**columns), min_controls=2, **OMITTED)


def test_surveil_and_update_carry_the_option(tmp_path):
    data = without_zeros(study(np.random.default_rng(1), 25, 1, size=2).data)
    options = {"method": "exact", "seed": 1, "outcomes": [25]}
    with pytest.warns(bc.BayescalWarning, match='fit with zeros="omitted"'):
        plain = bc.fit_bias(data, inference="grid")
    whole = bc.surveil(data, **OMITTED, **options)
    assert (whole.mu < plain.summary().mu).all()
    early = data.assign(observed=data.observed.where(data.look < 3))
    bc.save(bc.surveil(early, **OMITTED, **options), tmp_path / "early.nc")
    early = bc.load(tmp_path / "early.nc")
    xr.testing.assert_allclose(bc.update(early, data).cv_calibrated, whole.cv_calibrated)
    with pytest.raises(bc.InputError, match='zeros="omitted", as before'):
        bc.update(early, data, bias=plain)
    with pytest.raises(bc.InputError, match="Give either bias"):
        bc.surveil(data, bias=plain, zeros="omitted")


@pytest.mark.slow
def test_decisions_hold_alpha_and_gain_power():
    rng, rows = np.random.default_rng(1), []
    for _ in range(40):
        found = study(rng, 40, 1, size=1.5)
        found.data = without_zeros(found.data)
        with pytest.warns(bc.BayescalWarning, match="no control has a zero count"):
            plain = bc.fit_bias(found.data, inference="grid")
        fits = plain, bc.fit_bias(found.data, **OMITTED)
        rows.append([error_and_power(found, fit) for fit in fits])
    (error, _), (error_se, _) = mean_and_error(np.array(rows)[:, 1])
    gain, gain_se = mean_and_error(np.diff(rows, axis=1)[:, 0, 1])
    assert error < 0.05 + 3 * error_se
    assert gain > 3 * gain_se


@pytest.mark.exhaustive
def test_simulation_based_calibration():
    rng, ranks = np.random.default_rng(1), []
    for _ in range(150):
        mu, sigma = rng.normal(0, 0.7), abs(rng.normal(0, 0.5))
        expected = rng.lognormal(0, 1, (12, 1))
        tries = rng.poisson(expected * rng.lognormal(mu, sigma, (12, 5000)))
        first = tries[range(12), (tries > 0).argmax(1)][:, None]
        fit = bc.fit_bias(
            poisson_data(first, expected, 12), prior=bc.Prior(mu_scale=0.7), **OMITTED
        )
        ranks.append([(fit.posterior.mu < mu).mean(), (fit.posterior.sigma < sigma).mean()])
    for each in np.array(ranks).T:
        assert stats.kstest(each, "uniform").pvalue > 0.001
