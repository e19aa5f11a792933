"""A bias that differs by outcome must act, for each, just as that outcome's own would."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from calibration_checks import poisson_data

import bayescal as bc

EXACT = {"method": "exact", "seed": 1}
DATA = poisson_data(np.array([[9, 21], [14, 40], [3, 30]]), np.array([5.0, 10]), 1)


@pytest.fixture(scope="module")
def draws():
    rng, dims = np.random.default_rng(1), ("chain", "draw", "look", "outcome")
    mu = rng.normal([[0, 0.9, -0.3], [0.1, 0.5, -0.2]], 0.1, (2, 50, 2, 3))
    sigma = rng.uniform(0.5, 1, mu.shape) * [0.1, 0.4, 0.2]
    found = xr.Dataset({"mu": (dims, mu), "sigma": (dims, sigma)}, {"look": [1, 2]})
    return found.assign_coords(outcome=[0, 1, 2]).isel(outcome=[2, 0, 1])


def own(draws, outcome, look):
    one = draws.sel(outcome=outcome, look=look)
    return bc.Bias.from_draws(one.mu, one.sigma)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda data, bias: bc.surveil(data, bias=bias, **EXACT), "p_sequential_calibrated"),
        (
            lambda data, bias: bc.surveil(data, bias=bias, boundary="constant_p", **EXACT),
            "events_to_signal_calibrated",
        ),
        (lambda data, bias: bc.calibrate(data, bias=bias), "estimate_calibrated_lower"),
        (lambda data, bias: bc.calibrated_effects(data, bias=bias), "effect"),
        (lambda _, bias: bc.critical_value(bc.PoissonDesign([5]), bias=bias, method="exact"), "cv"),
        (lambda _, bias: bc.power(bc.PoissonDesign([5]), rate_ratio=2, bias=bias), "power"),
        (lambda _, bias: bc.threshold_posterior(bc.PoissonDesign([5]), bias=bias), "cv_draw"),
    ],
)
def test_each_cell_gets_its_own_bias(draws, call, name):
    got = call(DATA, bc.Bias.from_posterior(draws))[name]
    for outcome in range(3):
        for look in (1, 2):
            at = {"outcome": outcome, "look": look}
            want = call(DATA, own(draws, outcome, look))[name]
            want = want.sel(at) if "outcome" in want.dims else want
            assert got.sel(at).values == pytest.approx(want.values)


def test_selecting_saving_and_round_trips(draws, study_data, tmp_path):
    bias = bc.Bias.from_posterior(draws, df=5)
    assert bias.posterior.mu.sel(outcome=1, look=2).values == pytest.approx(
        draws.mu.sel(outcome=1, look=2).values
    )
    assert bias.summary().outcome_mu.sel(outcome=1).values == pytest.approx([0.9, 0.5], abs=0.04)
    fitted = bc.fit_bias(study_data, inference="grid", prior=bc.Prior(bias_family="student_t"))
    for each in (
        bias,
        bias.sel(look=2),
        bias.sel(outcome=1),
        bias.sel(look=1, outcome="2"),
        fitted,
    ):
        bc.save(each, tmp_path / "bias.nc")
        for again in (bc.load(tmp_path / "bias.nc"), bc.Bias.from_posterior(each.posterior)):
            assert again.posterior.mu.values == pytest.approx(each.posterior.mu.values)
            assert again.prior.df == each.prior.df
            assert np.array_equal(again.looks, each.looks)
            assert np.array_equal(again.outcomes, each.outcomes)
            assert "student_t" in repr(again)


def test_an_outcome_without_a_bias_is_not_called_safe(draws):
    for lacking in (draws.sel(outcome=[0, 1]), draws.where(draws.outcome != 2)):
        with pytest.warns(bc.BayescalWarning, match="serves only those that it was made with"):
            result = bc.surveil(DATA, bias=bc.Bias.from_posterior(lacking), **EXACT)
        assert result.status.sel(outcome=2).values.tolist() == ["could not be calibrated"] * 2
    with pytest.warns(bc.BayescalWarning, match="such as 2, have no result"):
        found = bc.power(bc.PoissonDesign([5]), rate_ratio=2, bias=bc.Bias.from_posterior(lacking))
    assert found.power.sel(outcome=2).isnull().all()


def test_update_tipping_points_and_plots(draws):
    bias, options = bc.Bias.from_posterior(draws), {"spending": bc.AlphaSpending(), **EXACT}
    whole = bc.surveil(DATA, bias=bias, **options)
    first = bc.surveil(
        DATA.assign(observed=DATA.observed.where(DATA.look < 2)), bias=bias, **options
    )
    with pytest.raises(bc.InputError, match="stated bias"):
        bc.update(first, DATA)
    xr.testing.assert_identical(bc.update(first, DATA, bias=bias).drop_vars("revision"), whole)
    assert whole.outcome_mu.sel(outcome=1).values == pytest.approx([0.9, 0.5], abs=0.04)

    result = bc.surveil(DATA, bias=bias, **EXACT)
    got, want = (
        bc.tipping_point(result, bias=each, sigma=[0, 0.3]) for each in (bias, own(draws, 0, 2))
    )
    at = {"outcome": 0, "look": 2}
    assert got.probability_beyond.sel(at) == want.probability_beyond.sel(at)
    dots = bc.plots.tipping_point(got, bias, 0).collections[0].get_offsets()
    assert np.log(dots[:, 0]).mean() == pytest.approx(draws.mu.sel(at).mean())
    markers = bc.plots.calibration(result, bias).get_lines()[1].get_xdata()
    assert markers == pytest.approx(2.1 / np.exp(draws.mu.sel(at).mean().item()))
    assert "pooled" in bc.plots.bias_over_looks(bias).get_ylabel()
    plt.close("all")
    tau = np.random.default_rng(1).normal(draws.mu, draws.sigma, (200, *draws.mu.shape))
    assert bc.ease(bias).ease.values == pytest.approx(np.abs(tau).mean((0, 1, 2, 4)), abs=0.005)


def test_bad_draws_name_their_cause(draws):
    negative = draws.copy(deep=True)
    negative.sigma.loc[{"look": 2, "outcome": 1}][1, 7] = -1
    cases = {
        "sigma is -1.0 at chain 1, draw 7, look 2, outcome 1": negative,
        "mu is nan at chain 0, draw 3": draws.assign(mu=draws.mu.where(draws.draw != 3)),
        "labelled variable 'sigma'": draws[["mu"]],
        "must be over": draws.rename(outcome="mu_dim_0"),
        "outcome needs labels": draws.drop_vars("outcome"),
        "use Bias.from_draws": np.zeros(3),
        "Every draw": draws * np.nan,
    }
    for cause, given in cases.items():
        with pytest.raises(bc.InputError, match=cause):
            bc.Bias.from_posterior(given)
    with pytest.raises(bc.InputError, match="no outcome 7"):
        bc.Bias.from_posterior(draws).sel(outcome=7)
    with pytest.raises(bc.InputError, match="same for every outcome"):
        bc.Bias.normal(0, 1).sel(outcome=7)
