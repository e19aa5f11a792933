"""Studies with the user's own rules and untidy scenarios."""

import numpy as np
import pytest
from obvious import Z

import bayescal as bc
from bayescal.studies.simulation.replicate import run_replicate

RULES = {
    "early": {"boundary": "constant_p", "inference": "mle"},
    "late": {"spending": bc.AlphaSpending(shape="pocock"), "inference": "mle", "first_test": 2},
    "plain": {"bias": bc.Bias.normal(0, 0), "alpha": 0.1},
}
SMALL = {"rate_ratios": (1, 3), "n_outcomes": 8, "looks": 3, "mu": 0.2, "sigma": 0.3}
UNTIDY = bc.Scenario(size=6, size_spread=0.8, accrual=(1, 0, 5), zeros="omitted", **SMALL)


def overdispersed(log_ratio, size, rng):
    means = np.exp(log_ratio)[:, None] * np.diff(size, prepend=0) * rng.gamma(4, 1 / 4, size.shape)
    return {"observed": rng.poisson(means).cumsum(1), "expected": size}


@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
@pytest.mark.parametrize(
    "scenario", [UNTIDY, bc.Scenario(generator=overdispersed, **SMALL)], ids=str
)
def test_a_replicate_decides_as_surveil_does(scenario):
    rates, looks, *_ = run_replicate(scenario, 5, 0.05, bc.Prior(), RULES)
    for i, options in enumerate(RULES.values()):
        first = bc.surveil(bc.simulate(scenario, seed=5), method="exact", **options)
        first = first.first_signal_calibrated.values.reshape(2, -1)
        assert rates[i].tolist() == np.isfinite(first).mean(1).tolist()
        assert looks[i].tolist() == np.nan_to_num(first).mean(1).tolist()


def test_sizes_accrual_and_omitted_zeros():
    n, options = 2000, {"size": 2, "size_spread": 0.8, "accrual": (1, 0, 3), "looks": 3}
    whole, listed = (
        bc.simulate(bc.Scenario(rate_ratios=(1,), n_outcomes=n, zeros=zeros, **options), seed=1)
        for zeros in ("included", "omitted")
    )
    final = whole.expected.values[:, -1:]
    assert np.allclose(whole.expected / final, [0.25, 0.25, 1])
    assert np.log(final).mean() == pytest.approx(np.log(2), abs=Z * 0.8 / n**0.5)
    assert np.log(final).std() == pytest.approx(0.8, abs=Z * 0.8 / (2 * n) ** 0.5)
    total = whole.expected.sum("outcome")
    assert (abs(whole.observed.sum("outcome") - total) < Z * total**0.5).all()
    for name in ("observed", "expected"):
        np.testing.assert_array_equal(listed[name], whole[name].where(whole.observed > 0))


def test_a_self_controlled_series_can_be_uneven_too():
    scenario = bc.Scenario(design="sccs", size=400, size_spread=0.5, accrual=(1, 1, 2), **SMALL)
    totals = bc.simulate(scenario, seed=1).total.values
    assert np.ptp(totals[:, -1]) > 200
    # By half the days, a quarter of the cases have had both exposure and event.
    assert totals[:, 1].sum() / totals[:, 2].sum() == pytest.approx(0.27, abs=0.05)


def test_a_study_of_own_rules_resumes_only_as_it_was(tmp_path):
    def run(generator=overdispersed, rules=RULES):
        scenario = bc.Scenario(generator=generator, **SMALL)
        return bc.run_study(
            scenario, rules=rules, replicates=2, workers=1, checkpoint=tmp_path / "c.nc"
        )

    study = run()
    assert study.rule.values.tolist() == list(RULES)
    assert study.design.item() == "overdispersed"
    assert study.identical(run())
    assert [x.get_text() for x in bc.plots.study_errors(study).get_yticklabels()] == list(RULES)
    assert set(RULES) < set(bc.plots.study_controls(study).get_legend_handles_labels()[1])

    def edited(log_ratio, size, rng):
        return overdispersed(log_ratio + 1, size, rng)

    edited.__name__ = "overdispersed"
    for change in ({"generator": edited}, {"rules": None}, {"rules": RULES | {"early": {}}}):
        with pytest.raises(bc.InputError, match=rf"other settings \({next(iter(change))}\)"):
            run(**change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accrual": (1, 2)}, "2 entries, but looks is 10"),
        ({"zeros": "dropped"}, "zeros must be one of"),
        ({"design": "sccs", "generator": overdispersed}, "not both"),
        ({"generator": lambda size: size}, r"called with \(log_ratio, size, rng\)"),
        ({"generator": lambda *_: [1]}, "must return a dict"),
        ({"generator": lambda *_: {"seen": 1}}, "column must be one of"),
        ({"generator": lambda *_: {"observed": [1, 2]}}, "200 outcomes and 10 looks"),
        ({"generator": lambda _, size, __: {"observed": -size, "expected": size}}, "observed"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.simulate(bc.Scenario(**options))


def test_a_rule_that_could_test_nothing_says_so():
    with pytest.warns(bc.BayescalWarning, match="'early' could test nothing"):
        bc.run_study(bc.Scenario(n_controls=3, **SMALL), rules=RULES, replicates=2, workers=1)
