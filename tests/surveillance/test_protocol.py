import dataclasses
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from rules import RULES, functions_of, root_scale

import bayescal as bc
from bayescal.surveillance import OPTIONS

QUICK = {"inference": "mle", "method": "exact", "seed": 1}
OTHER = {
    "alpha": 0.01,
    "boundary": "constant_p",
    "spending": bc.AlphaSpending(shape="pocock", planned_size=25),
    "first_test": 2,
    "method": "monte_carlo",
    "simulations": 2000,
    "seed": 2,
    "inference": "grid",
    "prior": bc.Prior(bias_family="student_t"),
    "zeros": "omitted",
    "leave_one_out": False,
    "min_controls": 8,
    "min_events": 3,
    "threshold_draws": 3,
    "design": "conditional",
    "null_ratio": {"RR 4 #1": 1.5},
    "alternative": "two_sided",
    "multiplicity": "holm",
    "sequential_interval": 0.9,
}
"""For every option, a value that is neither its default nor `QUICK`'s."""
NEEDS = {"simulations": {"method": "monte_carlo"}, "threshold_draws": {"inference": "grid"}}
KEYWORDS = inspect.signature(bc.surveil).parameters
DESIGN = bc.PoissonDesign([3, 3, 4])


@pytest.fixture(scope="module")
def data(study_data):
    return study_data.assign(historical_events=xr.full_like(study_data["expected"], 5000))


def until(data, look):
    return data.assign(observed=data["observed"].where(data["look"] <= look))


def test_it_has_every_statistical_option_of_surveil_with_the_same_default():
    own = inspect.signature(bc.Protocol).parameters
    assert set(own) == set(OPTIONS) == set(OTHER)
    others = set(KEYWORDS) - set(own)
    assert others == {"data", "protocol", "bias", "outcomes", "by", "client", "progress"}
    assert all(own[name].default == KEYWORDS[name].default for name in KEYWORDS.keys() - others)


@pytest.mark.parametrize("name", OTHER)
def test_an_option_takes_effect_comes_back_and_is_held_to(data, name, tmp_path):
    usual = QUICK | NEEDS.get(name, {})
    options, base = usual | {name: OTHER[name]}, bc.Protocol(**usual)
    protocol = bc.Protocol(**options)
    result = bc.surveil(until(data, 3), protocol=protocol)
    if name in KEYWORDS:
        xr.testing.assert_identical(result, bc.surveil(until(data, 3), **options))
    bc.save(result, tmp_path / "result.nc")
    back = bc.Protocol.of(bc.load(tmp_path / "result.nc"))
    assert back == protocol != base
    assert list(back.differences(base)) == [name]
    xr.testing.assert_identical(bc.surveil(until(data, 3), protocol=back), result)

    earlier = bc.surveil(until(data, 3), protocol=base)
    if OPTIONS[name].fixed_because is None:
        assert bc.Protocol.of(bc.update(earlier, data, protocol=protocol)) == protocol
    else:
        with pytest.raises(bc.InputError, match=f"{name} was .*{OPTIONS[name].fixed_because}"):
            bc.update(earlier, data, protocol=protocol)


def test_draws_that_an_amendment_ends_are_kept_for_the_earlier_looks(data):
    protocol = bc.Protocol(inference="grid", method="exact", threshold_draws=3)
    first = bc.surveil(until(data, 3), protocol=protocol)
    later = bc.update(first, data, protocol=protocol.replace(threshold_draws=0))
    assert first["cv_calibrated_upper"][:, :3].notnull().all()
    xr.testing.assert_equal(later["cv_calibrated_upper"], first["cv_calibrated_upper"])


@pytest.mark.parametrize(
    "call",
    [
        lambda data, **given: bc.surveil(data, **given),
        lambda data, **given: bc.sensitivity(data, **given),
        lambda data, **given: bc.evaluate(data, rules={"a": given}),
        lambda data, **given: bc.critical_value(DESIGN, **given),
        lambda data, **given: bc.power(DESIGN, rate_ratio=2, **given),
        lambda data, **given: bc.sample_size(DESIGN, rate_ratio=2, **given),
    ],
)
@pytest.mark.parametrize("ways", [("less", "greater"), ("greater", "less"), ("less", "less")])
def test_an_option_given_both_ways_is_refused_even_at_its_default(data, call, ways):
    with pytest.raises(bc.InputError, match="alternative cannot be given both ways"):
        call(data, protocol=bc.Protocol(alternative=ways[0]), alternative=ways[1])
    with pytest.raises(bc.InputError, match=r"must be a bayescal\.Protocol, not a dict"):
        call(data, protocol={"alternative": "less"})


def test_keywords_add_what_a_protocol_does_not_state(data):
    mixed = bc.surveil(data, protocol=bc.Protocol(alpha=0.01, seed=None), **QUICK)
    xr.testing.assert_identical(mixed, bc.surveil(data, alpha=0.01, **QUICK))


def test_update_holds_to_what_the_protocol_states_and_keeps_the_rest(data):
    protocol = bc.Protocol(inference="grid", method="exact")
    first = bc.surveil(until(data, 3), protocol=protocol, min_events=3, threshold_draws=3)
    xr.testing.assert_identical(bc.update(first, data, protocol=protocol), bc.update(first, data))
    with pytest.raises(bc.InputError, match=r"alpha was 0\.05 .*; min_events was 3 and is now 1"):
        bc.update(first, data, protocol=protocol.replace(alpha=0.1, min_events=1))


def test_a_changed_copy_states_no_more_than_it_was_told():
    copy = bc.Protocol(alpha=0.01, min_events=2).replace(alpha=0.02)
    assert repr(copy) == "Protocol(alpha=0.02, min_events=2)"
    assert bc.power(DESIGN, rate_ratio=2, protocol=copy).attrs["method"] == "exact"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "alpha must lie"),
        ({"method": "exact", "simulations": 1000}, "only with"),
        ({"boundary": "constant_p", "spending": bc.AlphaSpending()}, "not both"),
        ({"spending": bc.AlphaSpending(shape=lambda t: t / 2)}, "must end at 1"),
        ({"inference": "mle", "prior": bc.Prior(sigma_scale=2)}, "uses no prior"),
        ({"alternative": "less", "min_events": 3}, "min_events holds back"),
        ({"design": "cohort"}, "design must be one of"),
        ({"zeros": None}, "zeros must be one of"),
        ({"leave_one_out": "no"}, "must be True or False"),
        ({"inference": "mle", "threshold_draws": 5}, "needs a posterior"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_mistake_shows_when_the_protocol_is_made(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Protocol(**options)


def test_an_alpha_too_small_to_simulate_is_refused_only_where_it_would_be(data):
    protocol = bc.Protocol(alpha=1e-6)
    assert bc.power(DESIGN, rate_ratio=1, protocol=protocol)["power"] <= 1e-6
    with pytest.raises(bc.InputError, match="cannot resolve"):
        bc.surveil(data, protocol=protocol)


def test_it_is_a_value():
    protocol = bc.Protocol(boundary="bayesian", alpha=0.01, null_ratio={7: 2})
    spelled_out = bc.Protocol(
        boundary=bc.BayesianBoundary(),
        alpha=0.01,
        null_ratio={"7": 2.0},
        inference="nuts",
        min_controls=5,
        simulations=10**6,
        first_test=1,
        seed=3,
    )
    assert len({protocol, spelled_out, pickle.loads(pickle.dumps(protocol))}) == 1
    assert eval(repr(spelled_out), {name: getattr(bc, name) for name in bc.__all__}) == spelled_out
    assert spelled_out.differences(spelled_out.replace(seed=4, alpha=0.02)) == {
        "alpha": (0.01, 0.02),
        "seed": (3, 4),
    }
    assert repr(bc.Protocol(alpha=0.01)) == "Protocol(alpha=0.01)"
    lines = [" ".join(line.split()) for line in str(protocol).splitlines()]
    assert {"alpha 0.01", "method monte_carlo (default)", "simulations 1000000 (default)"} <= set(
        lines
    )
    assert "&lt;b&gt;" in bc.Protocol(null_ratio={"<b>": 2})._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        protocol.alpha = 0.5


@pytest.mark.parametrize("rule", RULES)
def test_every_boundary_comes_back_and_goes_on(data, rule):
    protocol = bc.Protocol(**QUICK, **RULES[rule])
    first = bc.surveil(until(data, 3), protocol=protocol)
    back, functions = bc.Protocol.of(first), functions_of(RULES[rule])
    assert back == protocol
    xr.testing.assert_identical(
        bc.update(first, data, protocol=protocol), bc.update(first, data, **functions)
    )
    if functions:
        assert "not saved" in repr(back)
        with pytest.raises(bc.InputError, match="cannot be saved: pass it again"):
            bc.surveil(data, protocol=back)


def test_another_function_is_another_protocol(data):
    def steeper(look, size, count):
        return 2 * root_scale(look, size, count)

    first = bc.surveil(until(data, 3), boundary=root_scale, **QUICK)
    other = bc.Protocol(boundary=steeper, **QUICK)
    assert list(bc.Protocol.of(first).differences(other)) == ["boundary"]
    with pytest.raises(bc.InputError, match="gives other values"):
        bc.update(first, data, protocol=other)


def test_it_goes_with_a_bias_that_agrees(data):
    protocol = bc.Protocol(method="exact")
    for bias in (bc.Bias.normal(0.3, 0.2), bc.fit_bias(data, inference="grid", zeros="omitted")):
        first = bc.surveil(until(data, 3), protocol=protocol, bias=bias)
        again = bc.surveil(until(data, 3), protocol=bc.Protocol.of(first), bias=bias)
        xr.testing.assert_identical(again, first)
        later = bc.update(first, data, protocol=protocol, bias=bias)
        assert later["cv_calibrated"].notnull().all()
        with pytest.raises(bc.InputError, match="Give either bias"):
            bc.surveil(data, protocol=bc.Protocol(inference="mle"), bias=bias)
        with pytest.raises(bc.InputError, match="not nuts"):
            bc.update(first, data, protocol=bc.Protocol(inference="nuts"), bias=bias)
    both = {"protocol": bc.Protocol(zeros="included"), "bias": bias}
    for call in (lambda: bc.surveil(data, **both), lambda: bc.evaluate(data, rules={"a": both})):
        with pytest.raises(bc.InputError, match="has zeros omitted, not included"):
            call()


def test_planning_takes_the_options_that_bear_on_a_design():
    options = {"boundary": "constant_p", "alpha": 0.01, "null_ratio": 1.2, "method": "exact"}
    protocol = bc.Protocol(**options, min_events=14, inference="mle", design="counts")
    design = bc.PoissonDesign(DESIGN.sizes, min_events=14)
    for call, own in ((bc.critical_value, {}), (bc.power, {"rate_ratio": 3})):
        found = call(DESIGN, protocol=protocol, **own)
        xr.testing.assert_identical(found, call(design, **options, **own))
        assert found["attained_alpha"] != call(DESIGN, **options, **own)["attained_alpha"]
    sized = bc.sample_size(DESIGN, protocol=protocol, rate_ratio=4)
    xr.testing.assert_identical(sized, bc.sample_size(design, **options, rate_ratio=4))
    assert DESIGN.min_events == 1
    with pytest.warns(bc.BayescalWarning, match="multiplicity lowers"):
        bc.power(DESIGN, rate_ratio=2, protocol=bc.Protocol(multiplicity="holm"))


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (DESIGN, {"design": "conditional"}, "which a PoissonDesign is not"),
        (bc.PoissonDesign([5], min_events=2), {"min_events": 3}, "min_events cannot be given both"),
        (bc.PoissonDesign([5], min_events=2), {"min_events": 1}, "min_events cannot be given both"),
        (bc.InformationDesign([5]), {"min_events": 3}, "counts no events"),
    ],
)
def test_planning_refuses_a_design_that_the_protocol_is_not_for(design, options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.critical_value(design, protocol=bc.Protocol(**options))


def test_a_protocol_is_a_rule_of_a_study(data):
    options = {"boundary": "constant_p", "inference": "mle"}
    rules = {"a": bc.Protocol(**options), "b": {"protocol": bc.Protocol(alpha=0.01), **options}}
    as_dicts = {"a": options, "b": options | {"alpha": 0.01}}
    scenario = bc.Scenario(n_outcomes=6, rate_ratios=(1, 3), looks=2)
    for study in (
        lambda rules: bc.evaluate(data, rules=rules, rate_ratio=2, seed=1),
        lambda rules: bc.run_study(scenario, rules=rules, replicates=2, workers=1),
    ):
        xr.testing.assert_identical(study(rules), study(as_dicts))


def test_sensitivity_includes_the_protocol_itself(data):
    prior, chosen = bc.Prior(sigma_scale=0.3), {"outcomes": ["RR 4 #1"]}
    result = bc.surveil(data, alpha=0.02, inference="grid", prior=prior, method="exact", **chosen)
    few = {"inference": "grid", "bias_family": "normal", "n_controls": 15}
    found = bc.sensitivity(data, protocol=bc.Protocol.of(result), **few, **chosen)
    assert found["alpha"].values.tolist() == [0.02, 0.05, 0.01]
    own = found["cv_calibrated"].sel(prior="protocol", alpha=0.02)
    np.testing.assert_allclose(own.values.ravel(), result["cv_calibrated"].values.ravel())
    heavy = bc.Protocol(prior=bc.Prior(bias_family="student_t", df=30))
    assert bc.sensitivity(data, protocol=heavy, **few, **chosen).attrs["df"] == 30
    ends_at_alpha = bc.AlphaSpending(shape=lambda t: 0.01 * t)
    found = bc.sensitivity(data, alpha=0.01, spending=ends_at_alpha, **few, **chosen)
    assert found["tested"].all()
    with pytest.raises(bc.InputError, match="leave multiplicity out"):
        bc.sensitivity(data, protocol=bc.Protocol(multiplicity="holm"))


def test_results_of_every_format_give_their_protocol():
    formats = set()
    for path in Path(__file__).parents[1].glob("format_*/**/*.nc"):
        if isinstance(result := bc.load(path), xr.Dataset) and "p_sequential" in result:
            protocol, attrs = bc.Protocol.of(result), result.attrs
            assert (protocol.alpha, protocol.seed) == (attrs["alpha"], attrs["seed"])
            assert (protocol.spending is not None) == attrs["boundary"].endswith("spending")
            formats.add(attrs["format_version"])
    assert formats == {1, 2, 3, 4}
