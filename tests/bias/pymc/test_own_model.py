"""`Controls` in PyMC, and `fit_bias(model=...)`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from richer import study
from scipy import stats

import bayescal as bc
from bayescal.bias import fit_of
from bayescal.bias.pymc.compat import az
from bayescal.bias.pymc.models import compiling

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")
QUIET = {"seed": 1, "progress": False}


def by_trait(controls, slope_scale=0.5):
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, slope_scale)
        mu = pm.Normal("mu", 0, 2) + slope * controls.covariate("trait")
        controls.observe(mu, pm.HalfNormal("sigma", 0.5))
    return model


@pytest.fixture(scope="module")
def found():
    found = study(np.random.default_rng(1), controls=25, outcomes=2, looks=2, sigma=0.2, slope=0.5)
    found.data["observed"][0, 1] *= 10
    for name in ("observed", "expected"):
        found.data[name][1:4, 0] = np.nan
    found.data["observed"][4, 0] = 0
    return found


@pytest.fixture(scope="module")
def fit(found):
    return bc.fit_bias(found.data, model=by_trait, covariates=found.traits, **QUIET)


def pointwise(model, point):
    return model.compile_logp(model.observed_RVs, sum=False, mode="FAST_COMPILE")(point)[0]


@pytest.mark.parametrize("df", [None, 4])
def test_the_density_of_every_family_with_its_own_mu_and_sigma(df):
    rows = [
        {"observed": "7", "total": 20, "null_share": 0.2},
        {"log_rr": 0.4, "se_log_rr": 0.3},
        {"observed": "1-4", "total": 20, "null_share": 0.2},
        {"observed": "3", "total": 9, "null_share": 0.5},
    ]
    data = bc.read(pd.DataFrame(rows).assign(outcome=list("abcd")), negative_controls=list("abc"))
    data["point"] = ("outcome", "look", "knot"), np.full((4, 1, 3), np.nan)
    data["log_likelihood"] = data["point"].copy()
    data["point"][3], data["log_likelihood"][3], data["negative_control"][3] = (
        [-1, 0, 2],
        [-2, 0, -3],
        True,
    )
    tau = np.linspace(-30, 30, 120_001)
    share = 1 / (1 + 4 * np.exp(-tau))
    likelihoods = [
        stats.binom.pmf(7, 20, share),
        stats.norm.pdf(0.4, tau, 0.3),
        stats.binom.pmf(np.c_[1:5], 20, share).sum(0),
        np.exp(np.minimum(2 * tau, -1.5 * tau)),
    ]
    centres, spreads = np.array([0.5, -0.2, 0.1, 0.8]), np.array([0.2, 0.5, 0.7, 0.3])
    with pm.Model() as model:
        bc.Controls(data).observe(pm.Normal("shift") + centres, spreads, df=df)
    family = stats.norm if df is None else stats.t(df)
    density = family.pdf((tau - centres[:, None] - 0.1) / spreads[:, None]) / spreads[:, None]
    want = np.trapezoid(density * likelihoods, tau) / np.max(likelihoods, axis=1)
    assert pointwise(model, {"shift": 0.1}) == pytest.approx(np.log(want), abs=3e-3)
    prior = pm.sample_prior_predictive(
        2, model=model, var_names=[x.name for x in model.deterministics]
    )
    assert bc.Bias.from_posterior(prior.prior).prior.df == df


@pytest.mark.exhaustive
def test_pymcs_own_tools(found, fit):
    one = fit.sel(look=1)
    model, trace = one.model, one.trace
    prior = pm.sample_prior_predictive(2000, model=model, random_seed=1).prior_predictive
    assert prior["estimate"].std().item() == pytest.approx(2, abs=0.3)
    drawn = pm.sample_posterior_predictive(trace, model=model, random_seed=1, progressbar=False)
    drawn = drawn.posterior_predictive["estimate"]
    assert drawn["control"].values.tolist() == [0, *range(4, 25)]
    own = one.summary().outcome_mu.sel(outcome=drawn["control"].values)
    large = found.data.expected.sel(look=1, outcome=own.outcome).values > 15
    assert drawn.mean(["chain", "draw"]).values[large] == pytest.approx(own.values[large], abs=0.06)
    loo = az.loo(pm.compute_log_likelihood(trace, model=model, progressbar=False))
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert elpd == pytest.approx(bc.control_diagnostics(one).elpd.sum().item(), abs=0.5)
    assert "outcome_mu -> estimate" in pm.model_to_graphviz(model).source
    controls = bc.Controls(found.data, look=1, covariates=found.traits)
    xr.testing.assert_identical(controls.sample_tau(trace, seed=1), one.sample_tau(seed=1))


@pytest.mark.slow
def test_its_trace_is_a_bias_and_not_its_intercept(fit):
    assert bc.Bias.from_posterior(fit.trace).posterior.equals(fit.posterior)


@pytest.mark.slow
def test_other_values_cannot_be_observed(fit):
    model = fit.sel(look=2).model
    changed = pm.observe(model, {"slope": 0.1})
    assert np.isfinite(pointwise(changed, {"mu": 0.0, "sigma_log__": -1.0})).all()
    with pytest.raises(AssertionError, match="their own data"):
        pm.logp(model["estimate"], np.zeros(25)).eval(mode="FAST_COMPILE")


@pytest.mark.slow
def test_one_compilation_serves_other_looks_and_data(found, fit):
    before = list(compiling._compiled)
    flipped = found.traits.assign(trait=-found.traits.trait)
    again = bc.fit_bias(found.data.sel(look=[1]), model=by_trait, covariates=flipped, **QUIET)
    assert list(compiling._compiled) == before
    slopes = [x.trace.posterior["slope"].sel(look=1).mean().item() for x in (fit, again)]
    assert slopes[0] > 0.3
    assert slopes[1] == pytest.approx(-slopes[0], abs=0.015)


def test_another_constant_is_another_model(found):
    from bayescal.bias.pymc.models.building import build

    look = fit_of(bc.fit_bias(found.data, inference="grid")).look(0)

    def form(scale):
        def model(controls):
            with pm.Model() as built:
                controls.observe(pm.Normal("mu", 0, scale), 0.3)
            return built

        return compiling._Form.of(build(look, bc.Prior(), model))

    assert form(1.0).matches(form(1.0))
    assert not form(1.0).matches(form(2.0))


@pytest.mark.exhaustive
def test_a_saved_fit_says_when_it_needs_the_function(found, fit, tmp_path):
    path, data, exact = tmp_path / "fit.nc", found.data, {"method": "exact", **QUIET}
    bc.save(fit, path)
    want = bc.surveil(data, bias=fit, **exact)
    bare = bc.load(path)
    got = bc.surveil(data, bias=bare, outcomes=[25, 26], **exact)
    xr.testing.assert_equal(got.cv_calibrated, want.cv_calibrated[25:])
    for needs in (lambda: bare.model, lambda: bc.surveil(data, bias=bare, **exact)):
        with pytest.raises(bc.InputError, match=r"load\(path, model=your_function\)"):
            needs()
    xr.testing.assert_identical(bc.surveil(data, bias=bc.load(path, model=by_trait), **exact), want)
    with pytest.raises(bc.InputError, match="another model"):
        bc.load(path, model=lambda controls: by_trait(controls, 0.1))


@pytest.mark.exhaustive
def test_one_mu_and_sigma_serve_any_outcome_and_equal_the_default(found):
    def plain(controls):
        with pm.Model() as model:
            controls.observe(pm.Normal("a", 0, 2), pm.HalfNormal("b", 0.5))
        return model

    data = found.data.sel(look=[2]).copy(deep=True)
    data["observed"][0] *= 5
    fits = (
        bc.fit_bias(data.isel(outcome=slice(25)), model=plain, **QUIET),
        bc.fit_bias(data, inference="grid"),
    )
    got, want = (bc.calibrate(data, bias=each).p_calibrated for each in fits)
    assert fits[0].outcomes is None
    assert fit_of(fits[0]).refits
    assert got.values == pytest.approx(want.values, abs=0.01)


def test_faulty_models_are_told_why(found):
    def model_of(body):
        def function(controls):
            with pm.Model() as model:
                body(controls)
            return model

        return function

    cases = {
        "must return a pm.Model": lambda controls: None,
        "must call controls.observe": model_of(lambda c: pm.Normal("mu")),
        "nothing to fit": model_of(lambda c: c.observe(0, 1)),
        "each of the 27 outcomes": model_of(lambda c: c.observe(pm.Normal("mu", shape=25), 1)),
        "no covariate 'age'": model_of(lambda c: c.covariate("age")),
        "no related series": model_of(lambda c: c.related()),
        "discrete variable 'k'": model_of(lambda c: c.observe(pm.Poisson("k", 1), 1)),
        "observes one series": model_of(lambda c: [c.observe(0, 1), c.observe(0, 1)]),
        "inside a model": lambda controls: controls.observe(0, 1),
    }
    for cause, function in cases.items():
        with pytest.raises(bc.InputError, match=cause):
            bc.fit_bias(found.data, model=function, **QUIET)
    unread = model_of(lambda c: c.observe(pm.Normal("mu"), 1))
    with pytest.raises(bc.InputError, match="reads nothing from covariates"):
        bc.fit_bias(found.data, model=unread, covariates=found.traits, **QUIET)


def test_a_function_that_has_changed_since_the_fit_is_not_sampled(found):
    scale = [0.5]

    def model(controls):
        return by_trait(controls, scale[0])

    data = found.data.sel(look=[2])
    bias = bc.fit_bias(data, model=model, covariates=found.traits, **QUIET)
    scale[0] = 0.01
    with pytest.raises(bc.InputError, match=r"without control 0.*another model"):
        bc.calibrate(data, bias=bias)
