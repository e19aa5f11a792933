import numpy as np
import pytest
from obvious import Z, share_error
from scipy import optimize, special, stats

import bayescal as bc
from bayescal.likelihoods import Likelihoods
from bayescal.studies.simulation.generators import sccs_cases, sccs_look


@pytest.mark.parametrize(
    ("design", "size", "want"), [("historical", 10, 23.1), ("sccs", 100, 18.5)]
)
def test_mean_counts_are_the_papers(design, size, want):
    scenarios = [s for s in bc.study_scenarios("paper") if (s.design, s.size) == (design, size)]
    means = [
        np.mean(
            [
                bc.simulate(s, seed=100 * j + i).observed[:, -1].mean()
                for j, s in enumerate(scenarios)
            ]
        )
        for i in range(10)
    ]
    assert np.mean(means) == pytest.approx(want, abs=0.05 + Z * stats.sem(means))


def test_sccs_events_fall_in_proportion_to_the_rate():
    (start,), (event,) = sccs_cases(np.log([3.0]), 200_000, np.random.default_rng(1))
    at_risk = np.minimum(10, 100 - start)
    total = 100 + 2 * at_risk
    assert 0 <= event.min() < event.max() <= 100
    for inside, want in (
        (event < start, start / total),
        ((event >= start) & (event < start + at_risk), 3 * at_risk / total),
    ):
        assert inside.mean() == pytest.approx(want.mean(), abs=share_error(0.5, start.size))


@pytest.mark.parametrize("day", [10.0, 40.0, 100.0])
def test_sccs_profile_is_the_conditional_poisson_likelihood(day):
    start, event = sccs_cases(np.log([2.0, 1.0]), 1000, np.random.default_rng(2))
    look = sccs_look(start, event, day)
    cases = [(s, e) for s, e in zip(start[0], event[0], strict=True) if s < day and e <= day]

    def log_l(beta):
        total = 0
        for s, e in cases:
            exposed = min(s + 10, day) - s
            total += beta * (s <= e < s + 10) - np.log(
                (day - exposed + exposed * np.exp(beta)) / day
            )
        return total

    assert look["total"][0] == len(cases)
    assert look["log_likelihood"][0] == pytest.approx([log_l(b) for b in look["point"][0]])
    likelihoods, _ = Likelihoods.from_columns(look)
    best = optimize.minimize_scalar(lambda b: -log_l(b), bounds=(0, 5))
    assert likelihoods.llr[0] == pytest.approx(max(-best.fun, 0), abs=2e-3)


def test_confounding_shrinks_the_interval_round_the_wrong_value():
    data = bc.simulate_confounding([2_000, 200_000], n_outcomes=8, seed=1)
    z = np.linspace(-8, 8, 2001)
    x, y = np.clip(0.3 + 0.1 * z, 0, 1), np.clip(0.03 + 0.01 * z, 0, 1)
    risks = [np.average(y, weights=stats.norm.pdf(z) * arm) for arm in (x, 1 - x)]
    last = data.isel(look=-1)
    assert (abs(last.log_rr + np.diff(special.logit(risks))) < Z * last.se_log_rr).all()
    assert (last.log_rr > 1.96 * last.se_log_rr).all()
    with pytest.warns(bc.BayescalWarning, match="stand-in"):
        rates = bc.error_rates(bc.surveil(data, inference="grid", method="exact"))
    assert rates.signals.sel(rule="maxsprt") == 8
    assert rates.signals.sel(rule="calibrated_maxsprt") <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "cohort"}, "must be one of"),
        ({"rate_ratios": (2, 3)}, "include 1"),
        ({"design": "sccs", "size": 10.5}, "whole number"),
        ({"n_outcomes": 10**8}, "limit"),
    ],
)
def test_bad_scenarios_are_named(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Scenario(**options)
