import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats
from untidy import changing_share, dataset, with_own_estimates

import bayescal as bc
from bayescal.data.cells import Cells
from bayescal.surveillance import design_for

RULES = {
    "paper": {"inference": "mle"},
    "early": {"boundary": "constant_p", "alpha": 0.1, "min_events": 3},
    "spending": {"spending": bc.AlphaSpending(planned_size=30), "leave_one_out": False},
}


@pytest.fixture(scope="module")
def data(study_data):
    return study_data.drop_vars("true_log_rr")


@pytest.fixture(scope="module")
def evaluated(data):
    return bc.evaluate(data, rate_ratio=[2, 4], rules=RULES, seed=1)


@pytest.mark.parametrize("name", RULES)
def test_it_is_surveil_on_controls_with_a_lower_expected_count(name, data, evaluated):
    options, found = dict(RULES[name]), evaluated.sel(rule=name, rate_ratio=2)
    fit = bc.fit_bias(data, inference=options.pop("inference", "grid"))
    controls = data.isel(outcome=data.negative_control.values)
    plain = bc.surveil(controls, bias=fit, method="exact", **options).first_signal_calibrated
    np.testing.assert_array_equal(found.first_false_signal, plain)
    if "spending" in options:
        options["spending"] = bc.AlphaSpending(planned_size=15)
    doubled = controls.assign(expected=controls.expected / 2)
    looks = bc.surveil(doubled, bias=fit, method="exact", **options).first_signal_calibrated
    np.testing.assert_array_equal(found.first_signal, looks)

    looks = looks.dropna("outcome").values
    assert (found.found, found.n_planted, found.false_signals) == (looks.size, 15, plain.count())
    share = stats.binomtest(looks.size, 15).proportion_ci()
    assert [found.share_found_lower, found.share_found_upper] == pytest.approx(list(share))
    lower, upper = stats.ttest_1samp(looks, 0).confidence_interval()
    assert found.time_to_signal == looks.mean()
    assert found.time_to_signal_lower == pytest.approx(max(lower, 1))
    assert found.time_to_signal_upper == pytest.approx(upper)


def families():
    counts = dataset(observed=[[3, 7, 12]], expected=[2.3, 5.1, 9.7])
    shares = changing_share([10, 14, 9], [0.1, 0.7, 0.3], [2, 13, 16])
    censored = {"outcome": 1, "look": [1, 2], "observed": ["<5", "<5"], "negative_control": True}
    sccs = bc.Scenario(design="sccs", size=200, rate_ratios=(1,), n_outcomes=2, looks=3)
    return {
        "poisson": counts,
        "binomial": dataset(observed=[[3, 7, 12]], total=[10, 20, 30], p=0.3),
        "changing shares": shares,
        "own estimate": with_own_estimates(counts),
        "normal": dataset(expected=[[2, 5]], log_rr=[0.3, 0.1], se_log_rr=[0.8, 0.5]),
        "profile": bc.simulate(sccs, seed=1),
        "censored": bc.read(pd.DataFrame(censored | {"expected": 2.0}), cumulative=False),
        "censored shares": bc.read(
            pd.DataFrame(censored | {"total": 9, "p": 0.2}), cumulative=False
        ),
    }


@pytest.mark.parametrize("family", list(families()))
def test_planting_shifts_every_likelihood_by_the_effect(family):
    controls = bc.read(families()[family])
    before = Cells.of(controls)
    after = Cells.of(design_for(controls).against(controls, before, 1 / 3))
    assert after.families.tolist() == before.families.tolist()
    beta = np.linspace(-1, 1, 5)
    moved = after.likelihoods.log_likelihood(beta + np.log(3))
    assert moved == pytest.approx(before.likelihoods.log_likelihood(beta), abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*(share p|too few)")
def test_a_planted_self_controlled_series_is_found_as_often_as_a_real_one():
    scenario = bc.Scenario(design="sccs", size=150, rate_ratios=(1, 2), n_outcomes=300, looks=2)
    data, none = bc.simulate(scenario, seed=1), bc.Bias.normal(np.log(2), 0)
    # Controls whose ratio of 2 is bias: planting a half takes it away again.
    biased = data.isel(outcome=slice(300, None)).drop_vars("true_log_rr")
    biased["negative_control"][:] = True
    rules = {
        "known": {"bias": none, "alpha": 0.2},
        "none": {"bias": bc.Bias.normal(0, 0), "alpha": 0.2},
    }
    found = bc.evaluate(biased, rate_ratio=0.5, rules=rules).squeeze()
    error = 4 * np.sqrt(0.2 * 0.8 / 300)
    assert found.share_found.sel(rule="none") == pytest.approx(0.2, abs=error)
    assert found.type_1_error.sel(rule="none") > 0.8


def test_binomial_odds_are_divided_by_the_ratio():
    controls = dataset(observed=[[3, 7]], total=[10, 20], p=0.3)
    lowered = design_for(controls).against(controls, Cells.of(controls), 0.5).p
    assert np.allclose(special.logit(lowered), special.logit(0.3) - np.log(2))


def test_what_could_not_be_tested_is_not_counted_as_missed(data):
    rules = {"usual": {"inference": "mle"}, "strict": {"inference": "mle", "min_controls": 15}}
    with pytest.warns(bc.BayescalWarning, match="'strict' could not test 15 of 15"):
        found = bc.evaluate(data, rate_ratio=4, rules=rules).squeeze()
    assert found.n_planted.values.tolist() == [15, 0]
    assert np.isnan(found.share_found[1])
    assert np.isnan(found.type_1_error[1])
    assert (
        "strict: could not be tested" in bc.plots.evaluation(found).get_legend_handles_labels()[1]
    )


def test_it_is_saved_whole(evaluated, tmp_path):
    bc.save(evaluated, tmp_path / "rules.nc")
    xr.testing.assert_identical(bc.load(tmp_path / "rules.nc"), evaluated)


def test_the_plot_shows_each_rules_share_by_look(evaluated):
    ax, early = (
        bc.plots.evaluation(evaluated, rate_ratio=2),
        evaluated.sel(rule="early", rate_ratio=2),
    )
    (line,) = (line for line in ax.lines if line.get_label().startswith("early"))
    assert line.get_ydata().tolist() == [(early.first_signal <= t).mean() for t in range(1, 5)]
    assert f"{int(early.found)} of 15 found" in line.get_label()
    with pytest.raises(bc.InputError, match="No rate ratio 3"):
        bc.plots.evaluation(evaluated, rate_ratio=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": [{}]}, "must map names"),
        ({"rules": {"a": "constant_p"}}, "'a' does not"),
        ({"rules": {"a": {"outcomes": []}}}, "Rule 'a': 'outcomes' is no option"),
        ({"rules": {"a": {"draws": 10}}}, 'only with inference="nuts"'),
        ({"rules": {"a": {"first_test": 9}}}, "Rule 'a': first_test is look 9"),
        ({"rules": {"a": {"bias": bc.Bias.normal(0, 0), "inference": "mle"}}}, "either bias"),
        ({"rate_ratio": 0}, "rate_ratio must be from"),
    ],
)
def test_refusals(options, message, data):
    with pytest.raises(bc.InputError, match=message):
        bc.evaluate(data, **options)


def test_it_needs_controls_and_sizes():
    with pytest.raises(bc.InputError, match="have none"):
        bc.evaluate(dataset(observed=[[1]], expected=1))
    with pytest.raises(bc.InputError, match="needs the size"):
        bc.evaluate(dataset(log_rr=[[1]], se_log_rr=1))


@pytest.mark.exhaustive
def test_zoster(zoster):
    with pytest.warns(bc.BayescalWarning, match="no control has a zero count"):
        found = bc.evaluate(zoster, rate_ratio=[2, 4])
    flat, early = found.sel(rule="flat"), found.sel(rule="constant_p")
    assert (flat.false_signals, flat.n_controls, *flat.found) == (3, 76, 15, 44)
    assert flat.time_to_signal.values == pytest.approx([8.3, 7.8], abs=0.05)
    assert (early.time_to_signal <= flat.time_to_signal - 1).all()
    assert (flat.found - early.found).sum() <= 3
    assert early.false_signals <= 3


def test_looks_before_the_first_test_do_not_count_as_tested(data):
    interim = data.assign(observed=data.observed.where(data.look < 3))
    with pytest.warns(bc.BayescalWarning, match="could not test 15 of 15"):
        found = bc.evaluate(interim, rate_ratio=20, rules={"late": {"first_test": 3}})
    assert found.share_found.isnull().all()


def test_censored_counts_widen_the_interval_and_do_not_raise_the_rates():
    counts = np.random.default_rng(1).poisson(1, (200, 3)).cumsum(1)
    table = dataset(observed=counts, expected=[1, 2, 3]).to_dataframe().reset_index()
    table["negative_control"] = True
    hidden = table.assign(
        observed=table.observed.astype(object).mask(table.observed.between(1, 5), "1-5")
    )
    options = {"rate_ratio": 2, "rules": {"plain": {"bias": bc.Bias.normal(0, 0)}}}
    whole = bc.evaluate(table, **options)
    with pytest.warns(bc.BayescalWarning, match="Censored counts may hide"):
        censored = bc.evaluate(hidden, **options)
    assert censored.n_planted == censored.n_controls == 200
    for name in ("type_1_error", "share_found"):
        assert censored[name] <= whole[name] <= whole[f"{name}_upper"] <= censored[f"{name}_upper"]
