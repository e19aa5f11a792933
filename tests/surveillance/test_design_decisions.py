"""What surveil and update decide under each design, margin and side."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats
from untidy import CELL, dataset, false_signals, quiet_surveil, with_estimates

import bayescal as bc
from bayescal._support.errors import collected_warnings

BIAS = bc.Bias.normal(0.2, 0.2)
SCENARIOS = {
    "poisson": {"size": 30},
    "conditional": {"size": 30, "historical_events": 15},
    "strata": {"design": "strata", "size": 80, "shares": (0.1, 0.5, 0.9)},
    "information": {"design": "information", "size": 120},
}
DECIDED = ("events_to_signal", "estimate_to_signal", "alpha_spent", "signal", "p_", "llr", "cv")


def simulated(name, seed=1, **changes):
    settings = {"mu": 0.2, "sigma": 0.2, "looks": 4, "n_outcomes": 2, "n_controls": 0}
    settings |= {"rate_ratios": (0.2, 1, 5)} | SCENARIOS[name] | changes
    return bc.simulate(bc.Scenario(**settings), seed=seed)


def until(data, look):
    """The later looks as planned ones."""
    if "log_rr" in data:
        data = data.assign(information=data.se_log_rr**-2)
    seen = {"observed", "log_rr", "se_log_rr"} & set(data)
    return data.assign({name: data[name].where(data.look <= look) for name in seen})


def near_alpha(result, low=0.03):
    error = np.sqrt(0.05 * 0.95 / result.sizes["outcome"])
    return low - 3 * error < false_signals(result) < 0.05 + 3 * error


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ["greater", "less", "two_sided"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_false_signals_at_the_margin_are_alpha(name, alternative):
    data = simulated(name, mu=0.2 + np.log(1.3), rate_ratios=(1,), n_outcomes=600, looks=3)
    options = {"null_ratio": 1.3, "alternative": alternative}
    assert near_alpha(quiet_surveil(data, 0.2, 0.2, **options))


@pytest.mark.slow
@pytest.mark.parametrize("spending", [None, bc.AlphaSpending(shape="obrien_fleming")])
@pytest.mark.parametrize("alternative", ["greater", "two_sided"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_update_decides_as_one_analysis_would(name, alternative, spending, tmp_path):
    data = simulated(name)
    options = {"bias": BIAS, "method": "exact", "spending": spending, "alternative": alternative}
    options |= {"null_ratio": {"RR 5 #1": 1.5}, "multiplicity": "holm", "sequential_interval": 0.9}
    whole = bc.surveil(data, **options)
    bc.save(bc.surveil(until(data, 1), **options), tmp_path / "result.nc")
    result = bc.load(tmp_path / "result.nc")
    for look in (3, 4):
        result = bc.update(result, until(data, look), bias=BIAS)
    for variable in whole:
        if variable.startswith((*DECIDED, "estimate_sequential")):
            xr.testing.assert_allclose(result[variable], whole[variable], rtol=1e-5, atol=1e-9)
    strong = whole.isel(look=-1).swap_dims(outcome="true_log_rr")
    assert strong.signal_adjusted_calibrated.sel(true_log_rr=np.log(5)).all()
    if alternative == "two_sided":
        assert strong.signal_decrease.sel(true_log_rr=np.log(0.2)).all()
        assert not strong.signal_decrease.sel(true_log_rr=np.log(5)).any()
    assert ((whole.p_sequential_calibrated <= 0.05) == whole.signal_calibrated).all()
    assert ((whole.llr > whole.cv_calibrated) == whole.signal_calibrated).all()
    assert len(bc.to_frame(result)) == 24


@pytest.mark.parametrize(
    "options", [{}, {"boundary": "bayesian"}, {"spending": bc.AlphaSpending()}]
)
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_engines_decide_alike(name, options):
    data, options = simulated(name, n_outcomes=1), {"alternative": "two_sided", **options}
    exact = bc.surveil(data, bias=BIAS, method="exact", **options)
    paths = bc.surveil(data, bias=BIAS, simulations=50_000, seed=1, **options)
    assert (exact.signal_calibrated == paths.signal_calibrated).all()
    if "spending" not in options:  # There a boundary that is one event off moves later p-values.
        gap = np.abs(exact.p_sequential_calibrated - paths.p_sequential_calibrated)
        assert (gap <= 4 * paths.p_sequential_calibrated_se + 1e-4).all()


def test_surveil_has_the_boundaries_of_its_design():
    cases, p = np.array([[3, 4], [5, 1], [2, 6]]), np.array([[0.1, 0.9], [0.2, 0.7], [0.1, 0.8]])
    look, site = np.indices(cases.shape).reshape(2, -1)
    table = pd.DataFrame({"look": look, "site": site, "total": cases.ravel(), "p": p.ravel()})
    table = table.assign(outcome="x", observed=1, negative_control=False)
    pairs = [
        (bc.read(table, strata="site", cumulative=False), bc.BinomialDesign(cases, p=p)),
        (simulated("conditional"), bc.ConditionalPoissonDesign([7.5] * 4, historical_events=15)),
        (simulated("information"), bc.InformationDesign([30] * 4)),
    ]
    for data, design in pairs:
        options = {"bias": BIAS, "method": "exact", "null_ratio": 0.8, "alternative": "two_sided"}
        found, want = bc.surveil(data, **options), bc.critical_value(design, **options)
        for name in (name for name in want if "_to_signal" in name):
            assert found[f"{name}_calibrated"][0].values == pytest.approx(want[name].values)
        assert found.alpha_spent_calibrated[0, -1] == pytest.approx(
            want.attained_alpha.item(), abs=1e-7
        )


def test_strata_recover_the_ratio_and_power_that_pooling_loses():
    data = simulated(
        "strata",
        shares=(0.1, 0.9),
        size=200,
        mu=np.log(2),
        sigma=0,
        rate_ratios=(1,),
        n_outcomes=150,
    )
    kept, pooled = (quiet_surveil(each, 0, 0) for each in (data, data.drop_dims("stratum")))
    assert np.exp(kept.estimate[:, -1].median()) == pytest.approx(2, abs=0.2)
    assert np.exp(pooled.estimate[:, -1].median()) == pytest.approx(1.3, abs=0.1)
    assert false_signals(kept) > 0.7 > 0.55 > false_signals(pooled)


def test_strata_whose_old_cases_have_moved_warn():
    table = pd.DataFrame({"look": [1, 2], "observed": [1, 2], "total": [14, 15], "p": [0.2, 0.4]})
    data = bc.read(table.assign(outcome="x", site="a"), strata="site", negative_controls=[])
    with pytest.warns(bc.BayescalWarning, match="earlier cases have changed share"):
        result = bc.surveil(data, bias=BIAS, method="exact")
    assert result.estimate[0, 1] == pytest.approx(special.logit(2 / 15) - special.logit(0.4))


def test_the_conditional_fit_does_not_take_the_historical_error_for_bias():
    data = simulated(
        "conditional", size=200, sigma=0, n_controls=300, looks=1, historical_events=10
    )
    conditional = bc.fit_bias(data, inference="mle")
    plain = bc.fit_bias(data, inference="mle", design="counts")
    assert conditional.summary().sigma < 0.15 < 0.28 < plain.summary().sigma
    with pytest.raises(bc.InputError, match="Test with that design too"):
        bc.surveil(data, bias=conditional, design="counts")
    with pytest.warns(bc.BayescalWarning, match="allowed for twice"):
        bc.surveil(data, bias=plain, method="exact", outcomes="RR 1 #1")


def test_the_conditional_likelihood_is_binomial_and_works_in_every_fit():
    data = simulated("conditional", n_controls=30, looks=1, size=3)
    counts = dataset(observed=data.observed, total=data.observed + 15, p=3 / 18)
    counts["negative_control"] = "outcome", data.negative_control.values
    found, want = (bc.fit_bias(each, inference="grid").summary() for each in (data, counts))
    assert found.sigma.values == pytest.approx(want.sigma.values)
    listed = data.isel(outcome=data.observed.values[:, 0] > 0)
    omitted = bc.fit_bias(listed, inference="mle", zeros="omitted").summary().isel(look=0)
    k = listed.observed.values[listed.negative_control.values]

    def log_likelihood(mu):
        rate = 3 * np.exp(mu + omitted.sigma.item() * stats.norm.ppf((np.arange(400) + 0.5) / 400))
        chance = stats.nbinom(15, 15 / (15 + rate))
        return np.log(chance.pmf(k).mean(1) / chance.sf(0).mean()).sum()

    mu = omitted.mu.item()
    assert log_likelihood(mu) > max(log_likelihood(mu - 0.005), log_likelihood(mu + 0.005))


def test_the_plain_test_warns_where_the_historical_count_is_small():
    data = simulated("conditional", rate_ratios=(1,), n_outcomes=1500)
    with pytest.warns(bc.BayescalWarning, match='Use design="conditional"'):
        plain = bc.surveil(data, bias=BIAS, method="exact", design="counts")
    assert false_signals(plain) > 0.08
    many = data.isel(outcome=[0]).assign(historical_events=1000)
    assert "historical_events" not in bc.surveil(many, bias=BIAS, method="exact", design="counts")


def test_update_refuses_another_historical_count_or_lost_strata():
    data = simulated("conditional")
    result = bc.surveil(until(data, 2), bias=BIAS, method="exact")
    with pytest.raises(bc.InputError, match="historical_events: 16 is not the result's 15"):
        bc.update(result, data.assign(historical_events=16), bias=BIAS)
    data = simulated("strata")
    result = bc.surveil(until(data, 2), bias=BIAS, method="exact")
    with pytest.raises(bc.InputError, match="same strata="):
        bc.update(result, data.drop_dims("stratum"), bias=BIAS)


@pytest.mark.parametrize("kind", ["own", "thinned"])
def test_a_margin_is_the_rescaled_data(kind):
    data = with_estimates(kind, 60, np.log([1, 2, 3]), np.random.default_rng(1)).isel(
        look=[3, 6, 9]
    )
    ratio = xr.DataArray([1, 1.5, 2], {"outcome": data.outcome})
    rescaled = data.assign(expected=data.expected * ratio, log_rr=data.log_rr - np.log(ratio))
    found, want = quiet_surveil(data, 0.2, 0.2, null_ratio=ratio), quiet_surveil(rescaled, 0.2, 0.2)
    for name in ("llr", "cv_calibrated", "p_calibrated", "p_sequential", "alpha_spent_calibrated"):
        xr.testing.assert_allclose(found[name], want[name])
    xr.testing.assert_allclose(found.estimate, want.estimate + np.log(ratio))
    assert (found.expected == data.expected).all()


def test_a_censored_count_signals_a_decrease_only_if_all_its_values_would():
    table = pd.DataFrame({"outcome": list("abc"), "observed": "<5", "expected": [20, 6, 1]})
    with pytest.warns(bc.BayescalWarning, match="censored count|too few cases"):
        result = bc.surveil(
            table.assign(negative_control=False), bias=BIAS, method="exact", alternative="less"
        )
    assert result.status.values.ravel().tolist() == ["signal", "censored", "cannot signal"]


@pytest.mark.slow
def test_the_information_design_holds_alpha_on_few_events():
    rng = np.random.default_rng(3)
    data = with_estimates("own", 3, np.zeros(300), rng).drop_vars(["observed", "expected"])
    result = quiet_surveil(data, 0, 0, design="information")
    assert near_alpha(result, low=0.01)
    pocock = bc.critical_value(bc.InformationDesign([1] * 10), method="exact").cv
    assert (result.llr > pocock).any("look").mean() > 1.5 * false_signals(result)


def test_the_information_design_warns_where_normality_decides():
    data = dataset(log_rr=[[0.335], [0.9], [0.9]], se_log_rr=[[0.2], [0.5], [0.2]])
    with pytest.warns(bc.BayescalWarning) as heard:
        result = bc.surveil(data, bias=bc.Bias.normal(0, 0), method="exact", design="information")
    assert result.signal.values.ravel().tolist() == [True, False, True]
    first, second = (str(each.message) for each in heard)
    assert "1 outcomes, such as 0, rest on the normal" in first
    assert "1 outcomes, such as 1, would signal" in second


@pytest.mark.parametrize(("mu", "sigma"), [(0, 0), (0.5, 0), (-0.3, 0.1)])
@pytest.mark.parametrize(
    "information", [[100, 200, 30, 300], [400, 200, 100, 50, 25], [100, 50] * 4, [4e4, 40100, 4e4]]
)
def test_information_that_dips_holds_alpha(information, mu, sigma):
    """A dip drops a random part of the data, and a rise adds new data."""
    rng, paths, information = np.random.default_rng(1), 100_000, np.array(information)
    estimates = [rng.normal(0, information[0] ** -0.5, paths)]
    for was, now in pairwise(information):
        kept, fresh = (was / now, (now - was) / now**2) if now > was else (1, 1 / now - 1 / was)
        estimates.append(kept * estimates[-1] + rng.normal(0, fresh**0.5, paths))
    estimates = np.transpose(estimates) + rng.normal(mu, sigma, (paths, 1))
    data = dataset(log_rr=estimates[:1], se_log_rr=information**-0.5)
    rules = [
        {"spending": bc.AlphaSpending(shape="pocock"), "alternative": "two_sided"},
        {"boundary": "constant_p", "method": "monte_carlo", "simulations": paths, "seed": 1},
        {},
    ]
    for rule in rules:
        options = {"bias": bc.Bias.normal(mu, sigma), "method": "exact"} | rule
        with collected_warnings():
            result = bc.surveil(data, design="information", **options)
        low = np.asarray(result.get("estimate_to_signal_decrease_calibrated", -np.inf))
        crossed = (estimates >= result.estimate_to_signal_calibrated.values) | (estimates <= low)
        spent = result.alpha_spent_calibrated.values[0, -1]
        error = np.sqrt(2 * 0.05 * 0.95 / paths)
        assert crossed.any(1).mean() == pytest.approx(spent, abs=4 * error)
        assert spent < 0.05 + 4 * error


@pytest.mark.parametrize(("mean", "mu"), [(30, -0.7), (15, -1.2), (30, 0.7)])
def test_profiles_hold_alpha_and_coverage_wherever_the_bias_lies(mean, mu):
    """One look, with every count weighed by its chance. No other count is as skewed."""
    counts, point = np.arange(1, 2.5 * mean), np.linspace(-5, 3, 321)
    log_l = counts[:, None] * point - mean * np.exp(point - mu)
    data = xr.Dataset(
        {
            "point": ((*CELL, "knot"), np.tile(point, (counts.size, 1, 1))),
            "log_likelihood": ((*CELL, "knot"), log_l[:, None]),
            "negative_control": ("outcome", np.zeros(counts.size, dtype=bool)),
        },
        {"outcome": counts.astype(int), "look": [1]},
    )
    chance, options = stats.poisson.pmf(counts, mean), {"sequential_interval": 0.95}
    for alternative in ("greater", "less"):
        result = quiet_surveil(
            data, mu, 0.05, design="information", alternative=alternative, **options
        )
        assert chance @ result.signal_calibrated.values[:, 0] < 0.055
    lower, upper = (result[f"estimate_sequential_calibrated_{end}"] for end in ("lower", "upper"))
    assert chance @ ((lower < 0) & (upper > 0)).values > 0.95


def test_a_table_of_only_the_new_risk_sets_is_not_taken_silently():
    rows = [(1 + (i >= 6), i, i % 2, 1, 0.2) for i in range(14)]
    table = pd.DataFrame(rows, columns=["look", "risk_set", "observed", "total", "p"])
    first, new, whole = (
        bc.read(part.assign(outcome="x"), negative_controls=[], strata="risk_set")
        for part in (table[:6], table[6:], table)
    )
    result = bc.surveil(
        first, bias=BIAS, method="exact", spending=bc.AlphaSpending(planned_size=40)
    )
    with pytest.warns(bc.BayescalWarning, match="starts at look 2.*give the whole table"):
        bc.update(result, new, bias=BIAS)
    assert bc.update(result, whole.sel(look=[2]), bias=BIAS).total.values.tolist() == [[6, 14]]


def test_a_series_of_exports_goes_on_by_spending_and_not_without_a_plan():
    data = simulated("information")
    spending = bc.AlphaSpending(planned_size=120)
    result = bc.surveil(data.isel(look=[0]), bias=BIAS, method="exact", spending=spending)
    for look in (1, 2, 3):
        result = bc.update(result, data.isel(look=[look]), bias=BIAS)
    whole = bc.surveil(data, bias=BIAS, method="exact", spending=spending)
    xr.testing.assert_allclose(result.cv_calibrated, whole.cv_calibrated, rtol=1e-5)
    with pytest.raises(bc.InputError, match="beyond the plan"):
        bc.update(bc.surveil(data.isel(look=[0]), bias=BIAS, method="exact"), data, bias=BIAS)


@pytest.mark.parametrize("spending", [None, bc.AlphaSpending()])
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_signal_vanishes_at_its_tipping_point(name, spending):
    data = simulated(name, looks=2).sel(outcome=["RR 5 #1"])
    options = {"null_ratio": 1.2, "spending": spending}
    result = bc.surveil(data, bias=BIAS, method="exact", **options)
    mu = bc.tipping_point(result, bias=BIAS, sigma=0.2).mu_tipping[0, -1].item()
    around = [quiet_surveil(data, mu + gap, 0.2, **options) for gap in (-0.02, 0.02)]
    assert [each.signal_calibrated[0, -1] for each in around] == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null_ratio": {"typo": 2}}, "'typo', which is no outcome"),
        ({"null_ratio": {0: -1}}, "null_ratio of outcome 0"),
        ({"design": "normal"}, "design must be one of"),
        ({"alternative": "less"}, 'Use design="information"'),
        ({"alternative": "less", "min_events": 3}, "min_events holds back"),
        ({"multiplicity": "bonferroni"}, "multiplicity must be one of"),
        ({"multiplicity": "holm", "simulations": 300}, "cannot resolve alpha shared among 2"),
        ({"sequential_interval": 95}, "sequential_interval must be from"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*stand-in count")
def test_options_that_cannot_work_are_refused(options, message):
    data = with_estimates("thinned", 200, np.zeros(2), np.random.default_rng(1))
    with pytest.raises(bc.InputError, match=message):
        bc.surveil(data, bias=BIAS, **options)


def test_groups_keep_their_design():
    data = simulated("conditional", n_controls=8).drop_vars("true_log_rr")
    table = data.to_dataframe(CELL).reset_index()
    both = pd.concat([table.assign(site="a"), table.assign(site="b")])
    options = {"inference": "mle", "method": "exact", "alternative": "two_sided"}
    options |= {"multiplicity": "holm", "sequential_interval": 0.95}
    found, want = (
        bc.surveil(both, by="site", design="conditional", **options),
        bc.surveil(data, **options),
    )
    for name in ("cv_calibrated", "p_adjusted_calibrated", "estimate_sequential_calibrated"):
        assert np.array_equal(found[name][1], want[name], equal_nan=True)
