"""The other designs and hypotheses in evaluate, sensitivity and run_study."""

import numpy as np
import pytest

import bayescal as bc

SCENARIOS = {
    "conditional": {"size": 30, "historical_events": 15},
    "strata": {"design": "strata", "size": 120, "shares": (0.1, 0.9)},
    "information": {"design": "information", "size": 120},
}


def scenario(name, **changes):
    settings = {"mu": 0.2, "sigma": 0.2, "looks": 3, "n_outcomes": 1, "n_controls": 15}
    return bc.Scenario(**(settings | SCENARIOS[name] | changes))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_evaluate_finds_planted_effects_on_the_side_that_is_tested(name):
    data = bc.simulate(scenario(name), seed=1)
    rules = {
        "up": {"sequential_interval": 0.95},
        "down": {"alternative": "less"},
        "both": {"alternative": "two_sided", "boundary": "constant_p"},
        "margin": {"null_ratio": 10},
    }
    result = bc.evaluate(data, rate_ratio=[0.1, 10], rules=rules, progress=False)
    assert (result.found[[0, 1, 2, 2], :].values[[0, 1, 2, 3], [1, 0, 0, 1]] >= 14).all()
    assert result.found.values[[0, 1], [0, 1]].tolist() == [0, 0]
    # An effect at the margin is the control as it is.
    at_margin = result.first_signal.sel(rule="margin", rate_ratio=10)
    assert np.array_equal(at_margin, result.first_false_signal.sel(rule="up"), equal_nan=True)
    assert (result.coverage.sel(rule="up") >= 0.8).all()
    assert result.coverage.sel(rule="down").isnull().all()


def test_evaluate_takes_bare_estimates_and_refuses_a_family():
    data = bc.read(bc.simulate(scenario("information"), seed=1), design="counts")
    with pytest.raises(bc.InputError, match='design="information"'):
        bc.evaluate(data)
    result = bc.evaluate(
        data, rate_ratio=10, rules={"x": {"design": "information"}}, progress=False
    )
    assert result.found.item() == 15
    with pytest.raises(bc.InputError, match="form no family"):
        bc.evaluate(data, rules={"x": {"design": "information", "multiplicity": "holm"}})


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.filterwarnings("ignore:.*(default prior|normal approximation)")
def test_sensitivity_agrees_with_surveil(name):
    data = bc.simulate(scenario(name), seed=1)
    options = {"null_ratio": 1.2, "alternative": "two_sided", "outcomes": ["RR 1 #1", "RR 4 #1"]}
    choices = {"priors": {"default": bc.Prior()}, "bias_family": "normal", "n_controls": 15}
    found = bc.sensitivity(data, inference="grid", alpha=0.05, progress=False, **choices, **options)
    want = bc.surveil(data, inference="grid", method="exact", **options)
    assert found.p_sequential_calibrated.squeeze().values == pytest.approx(
        want.p_sequential_calibrated.values
    )


def test_a_study_reports_the_errors_of_a_family_and_coverage():
    bias = {"bias": bc.Bias.normal(0.2, 0.2)}
    rules = {
        "each": bias | {"sequential_interval": 0.9},
        "holm": bias | {"multiplicity": "holm"},
        "plain": bias | {"design": "counts"},
    }
    setting = scenario("conditional", n_outcomes=12, n_controls=0, rate_ratios=(1, 5), looks=2)
    with pytest.warns(bc.BayescalWarning, match="historical events"):
        bc.evaluate(bc.simulate(scenario("conditional"), seed=1), rules={"plain": rules["plain"]})
    study = bc.run_study(setting, rules=rules, replicates=20, workers=1, progress=False).squeeze()
    each, holm, plain = (study.sel(rule=name) for name in rules)
    assert holm.familywise_error <= 0.2 < each.familywise_error
    assert holm.false_discovery_rate < each.false_discovery_rate < plain.false_discovery_rate
    assert (np.abs(each.coverage - 0.91) < 3 * each.coverage_se + 0.02).all()
    assert holm.coverage.isnull().all()


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_usual_rules_run_on_every_design(name):
    setting = scenario(name, n_outcomes=20, rate_ratios=(1, 8))
    study = bc.run_study(setting, replicates=2, workers=1, progress=False).squeeze()
    calibrated = study.sel(rule="calibrated_maxsprt_posterior")
    assert calibrated.type_1_error < study.type_1_error.sel(rule="unadjusted")
    assert calibrated.type_2_error.sel(rate_ratio=8) < 0.1


@pytest.mark.parametrize(
    "options",
    [{"design": "strata"}, {"shares": (0.5,)}, {"design": "sccs", "historical_events": 5}],
)
def test_a_scenario_needs_the_settings_of_its_own_design(options):
    with pytest.raises(bc.InputError, match=r"go together|only with"):
        bc.Scenario(**options)
