"""Boundaries other than the flat one, for a single design."""

import itertools
import math
from pathlib import Path

import numpy as np
import obvious
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obvious import share_error
from rules import ONE_CUT, RULES, root_scale
from scipy import integrate, stats
from untidy import dataset

import bayescal as bc
from bayescal.maxsprt.designs.scored import as_score, from_score

INF = np.inf
BIAS = bc.Bias.normal(0.2, 0.3)
REFERENCE = pd.read_csv(Path(__file__).parent / "boundaries.csv")
"""Twelve looks, by an independent forward recursion; but see the test of the far tail."""
NAMED = {
    "flat": {},
    "constant_p": {"boundary": "constant_p"},
    "power 0.25": {"spending": bc.AlphaSpending(rho=0.25)},
    "pocock": {"spending": bc.AlphaSpending(shape="pocock")},
    "obrien_fleming": {"spending": bc.AlphaSpending(shape="obrien_fleming")},
}


def solved(design, **options):
    return bc.critical_value(design, **{"method": "exact"} | options)


def bounds(design, **options):
    return solved(design, **options).events_to_signal.values


@pytest.mark.parametrize(
    "row", list(REFERENCE.itertuples()), ids=lambda row: f"{row.rule} {row.mu}"
)
def test_reference_boundaries(row):
    design = bc.PoissonDesign([row.expected_per_look] * 12)
    options = {"bias": bc.Bias.normal(row.mu, row.sigma), **NAMED[row.rule]}
    assert bounds(design, **options).tolist() == list(map(int, row.events_to_signal.split()))
    found = bc.power(design, rate_ratio=[2, 4], **options)
    assert found.attained_alpha == pytest.approx(row.attained_alpha, abs=1e-6)
    assert found.power.values == pytest.approx([row.power_rr2, row.power_rr4], abs=1e-6)
    looks = found.time_to_signal.values / row.expected_per_look
    assert looks == pytest.approx([row.mean_look_rr2, row.mean_look_rr4], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_budget_in_the_far_tail(method):
    """The reference has 283 here, which is what comes of stopping the integral at 6.5 SD."""

    def tail(count):
        def density(z):
            return stats.norm.pdf(z) * stats.poisson.sf(count - 1, 3 * np.exp(0.3 + 0.65 * z))

        return integrate.quad(density, 4, 12, epsabs=0, points=[6.5, 6.7])[0]

    options = {"bias": bc.Bias.normal(0.3, 0.65), "method": method, **NAMED["obrien_fleming"]}
    first = bounds(bc.PoissonDesign([3] * 12), seed=1, **options)[0]
    assert tail(first) <= 2 * stats.norm.sf(stats.norm.isf(0.025) * 12**0.5) < tail(first - 1)


@pytest.mark.parametrize(("start", "cv"), [(1, 2.799333), (2, 2.591674), (5, 2.183782)])
def test_sequentials_delayed_continuous_thresholds(start, cv):
    design = bc.ContinuousPoissonDesign(10)
    exact = solved(design, first_test=start)
    assert exact.cv == pytest.approx(cv, abs=1e-6)
    simulated = solved(design, first_test=start, method="monte_carlo", seed=1)
    assert simulated.cv_lower - 1e-6 <= cv <= simulated.cv_upper + 1e-6


def test_a_delayed_continuous_design_is_the_limit_of_many_looks():
    found = bc.power(bc.ContinuousPoissonDesign(4), rate_ratio=2, first_test=1.5)
    many = bc.PoissonDesign([1.5] + [2.5 / 2000] * 2000)
    near = bc.power(many, rate_ratio=2, cv=found.cv.item())
    for name in ("power", "attained_alpha", "time_to_signal"):
        assert near[name].item() == pytest.approx(found[name].item(), rel=3e-3)


@pytest.mark.parametrize(
    "make", [bc.PoissonDesign, lambda sizes: bc.PoissonRegressionDesign(sizes, p=0.3)]
)
def test_untested_looks_are_as_good_as_merged(make):
    options = {"rate_ratio": 2, "bias": BIAS, "simulations": 5000, "seed": 1}
    delayed = bc.power(make([0, 3, 4, 5, 6]), first_test=4, **options)
    merged = bc.power(make([12, 6]), **options)
    assert delayed.cv == merged.cv
    assert delayed.power.item() == pytest.approx(merged.power.item(), abs=share_error(0.5, 2500))


def tails(sizes, mu, sigma, top):
    """P(count >= k), over (look, k)."""
    z = np.linspace(-7, 7, 281)
    means = np.cumsum(sizes)[:, None, None] * np.exp(mu + sigma * z)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    return stats.poisson.sf(np.arange(top)[:, None] - 1, means) @ weights


@settings(max_examples=12)
@given(
    st.lists(st.floats(0.1, 5), min_size=1, max_size=4),
    st.floats(-1.5, 0.5),
    st.sampled_from([0, 0.1, 0.4]),
    st.integers(1, 4),
)
def test_constant_p_has_the_highest_cut_that_holds_alpha(sizes, mu, sigma, min_events):
    design = bc.PoissonDesign(sizes, min_events=min_events)
    found = solved(design, bias=bc.Bias.normal(mu, sigma), boundary="constant_p")
    table, at = tails(sizes, mu, sigma, 200), found.events_to_signal.values.astype(int)
    assert np.maximum(
        (table < found.cut.item() * (1 - 1e-6)).argmax(1), min_events
    ).tolist() == list(at)
    assert obvious.boundary_curve(sizes, at, mu, sigma)[-1] == pytest.approx(
        found.attained_alpha.item(), abs=1e-6
    )
    assert found.attained_alpha <= 0.05
    if at.max() > min_events:
        lower = np.maximum((table < found.cut.item() * (1 + 1e-6)).argmax(1), min_events)
        assert obvious.boundary_curve(sizes, lower, mu, sigma)[-1] > 0.05


@pytest.mark.parametrize("bias", [bc.Bias.normal(0, 0), bc.Bias.normal(-0.4, 0.05), BIAS])
def test_the_bayesian_cut_is_on_the_posterior_probability(bias):
    prior, sizes = {"effect_location": 0.1, "effect_scale": 0.5}, [2, 10, 40]
    found = solved(bc.PoissonDesign(sizes), bias=bias, boundary=bc.BayesianBoundary(**prior))
    around = dataset(observed=found.events_to_signal.values - [[1], [0]], expected=np.cumsum(sizes))
    quiet, signals = bc.calibrated_effects(around, bias=bias, **prior).probability_positive.values
    assert quiet.max() == pytest.approx(found.cut.item(), abs=2e-4)
    assert signals.min() > found.cut - 2e-4


def test_the_llr_as_a_statistic_of_ones_own_gives_the_flat_boundary():
    def scalar_llr(look, size, count):
        return count * math.log(count / size) - count + size if count > size else 0

    design = bc.PoissonDesign([1, 4, 2, 9])
    own, flat = solved(design, bias=BIAS, boundary=scalar_llr), solved(design, bias=BIAS)
    assert own.events_to_signal.values.tolist() == flat.events_to_signal.values.tolist()
    assert own.cut == pytest.approx(flat.cv.item())


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_statistic_may_be_negative_and_may_rule_out_a_look(method):
    def patchy(look, size, count):
        return count / size - 100 if look != 3 else np.full_like(count, -INF)

    sizes = [0, 3, 3, 3]
    found = solved(bc.PoissonDesign(sizes), boundary=patchy, method=method, seed=1)
    assert found.events_to_signal.values.tolist() == [INF, 7, INF, 19]
    assert obvious.boundary_curve(sizes, found.events_to_signal.values)[-1] <= 0.05


@pytest.mark.parametrize("name", RULES)
def test_monte_carlo_agrees_with_the_exact_engine(name):
    cases, shares, paths = [12, 9, 14, 10], [0.2, 0.35, 0.3, 0.15], 100_000
    options = {"bias": bc.Bias.normal(-0.5, 0.2), "simulations": paths, "seed": 1, **RULES[name]}
    design = bc.BinomialDesign(cases, p=shares)
    found = solved(design, method="monte_carlo", **options)
    at = found.events_to_signal.values
    true = obvious.boundary_curve(cases, at, -0.5, 0.2, shares)[-1]
    assert found.attained_alpha == pytest.approx(true, abs=share_error(0.05, paths))
    low, high = (
        bounds(
            design,
            alpha=0.05 + side * share_error(0.05, paths),
            bias=options["bias"],
            **RULES[name],
        )
        for side in (1, -1)
    )
    if name in ONE_CUT:
        assert ((low <= at) & (at <= high)).all()
    assert true <= 0.05 + share_error(0.05, paths)
    target = obvious.boundary_curve(cases, at, np.log(2) - 0.5, 0.2, shares)[-1]
    power = bc.power(design, rate_ratio=2, **options).power.item()
    assert power == pytest.approx(target, abs=share_error(0.5, paths))


@pytest.mark.parametrize(
    ("spending", "allowed"),
    [
        (bc.AlphaSpending(shape="gamma", gamma=-3), lambda t: np.expm1(3 * t) / np.expm1(3)),
        (bc.AlphaSpending(shape="gamma", gamma=0), lambda t: t),
        (bc.AlphaSpending(shape=lambda t: min(2 * t, 1)), lambda t: np.minimum(2 * t, 1)),
        (bc.AlphaSpending(shape=lambda t: 0.05 * t * t), lambda t: t * t),
    ],
)
def test_each_look_takes_the_lowest_count_that_its_function_allows(spending, allowed):
    sizes = [4, 1, 6, 5]
    at = bounds(bc.PoissonDesign(sizes), bias=BIAS, spending=spending)
    limits = 0.05 * allowed(np.cumsum(sizes) / 16)
    assert (obvious.boundary_curve(sizes, at, 0.2, 0.3) <= limits).all()
    for look, lowered in enumerate(at - np.eye(4)):
        assert obvious.boundary_curve(sizes, lowered, 0.2, 0.3)[look] > limits[look]


def test_wald_spending_case_by_case_is_the_flat_boundary():
    design = bc.BinomialDesign([1] * 30, p=0.3)
    wald, flat = (
        obvious.boundary_curve(design.sizes, bounds(design, **options), p=0.3)
        for options in ({"spending": bc.AlphaSpending(shape="wald")}, {})
    )
    assert wald == pytest.approx(flat, abs=1e-9)


def test_wald_spending_follows_the_continuous_boundary():
    times = np.union1d(np.geomspace(0.005, 19.99, 4000), [5, 10, 15, 20])
    fine, wald = np.diff(times, prepend=0), bc.AlphaSpending(shape="wald")
    cv = solved(bc.ContinuousPoissonDesign(20)).cv.item()
    allowed = obvious.signal_curve(fine, [cv] * fine.size, 0, top=60)[times % 5 == 0]
    at = bounds(bc.PoissonDesign([5] * 4), bias=BIAS, spending=wald)
    # Even so many looks miss a few of the continuous boundary's crossings.
    assert (obvious.boundary_curve([5] * 4, at, 0.2, 0.3) <= 1.02 * allowed).all()
    for look, lowered in enumerate(at - np.eye(4)):
        assert obvious.boundary_curve([5] * 4, lowered, 0.2, 0.3)[look] > allowed[look]
    with pytest.warns(bc.BayescalWarning, match="Wald spending function of a plan of 1,000"):
        solved(bc.BinomialDesign([600, 600], p=0.5), spending=wald)


@pytest.mark.parametrize(
    ("sizes", "p", "mu", "sigma", "ratio"),
    [
        ([1, 1, 1], None, 0, 0, 2),
        ([0.1, 0.1, 0.1], None, 0, 0, 20),
        ([3, 3, 3], None, -0.5, 0, 1.5),
        ([1, 2], None, 0.3, 0.4, 3),
        ([6, 6, 6], [0.2, 0.5, 0.3], 0.1, 0, 3),
    ],
)
def test_no_boundary_signals_sooner_than_the_optimal_one(sizes, p, mu, sigma, ratio):
    def objective(at):
        if obvious.boundary_curve(sizes, at, mu, sigma, p, top=40)[-1] > 0.05:
            return 0
        return obvious.boundary_curve(sizes, at, mu + np.log(ratio), sigma, p, top=40).sum()

    design = bc.PoissonDesign(sizes) if p is None else bc.BinomialDesign(sizes, p)
    spending = bc.OptimalSpending(rate_ratio=ratio)
    at = bounds(design, bias=bc.Bias.normal(mu, sigma), spending=spending)
    around = itertools.product(*(np.arange(max(k - 3, 1), k + 4) for k in at))
    assert objective(at) == pytest.approx(max(map(objective, around)), rel=2e-4)


def test_optimal_spending_beats_every_shape_at_its_target():
    design, bias = bc.PoissonDesign([3] * 12), bc.Bias.normal(0.3, 0.65)

    def objective(options):
        found = bc.power(design, rate_ratio=3, bias=bias, **options)
        return (found.power - found.surveillance_length / 3).item()

    best = objective({"spending": bc.OptimalSpending(rate_ratio=3)})
    assert best > max(map(objective, (NAMED | RULES).values()))


def test_constant_p_sees_an_effect_that_a_negative_bias_hides():
    design, options = (
        bc.PoissonDesign([500] * 4),
        {"rate_ratio": 2, "bias": bc.Bias.normal(-1.5, 0.1)},
    )
    flat, constant = (bc.power(design, boundary=b, **options) for b in ("flat", "constant_p"))
    assert max(flat.power, flat.power_cap) < 1e-6
    assert min(constant.power, constant.power_cap) > 0.999
    assert constant.attained_alpha == pytest.approx(0.0495, abs=5e-4)


@pytest.mark.parametrize("name", ["constant p", "delayed gamma", "delayed optimal"])
def test_sample_size_reaches_its_power(name):
    options = {"rate_ratio": 4, "bias": BIAS, **RULES[name]}
    found = bc.sample_size(bc.PoissonDesign([1, 2, 1]), power=0.8, **options).squeeze()
    reached, short = (
        bc.power(bc.PoissonDesign(found.look_size * part), **options).power
        for part in (1.000001, 0.99)
    )
    assert short < 0.8 <= reached


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.parametrize("at", [[9, INF, 8, 14], [INF, 3, 30, INF], [1, 1e9, 5, 5]])
def test_power_of_a_given_boundary(at, method):
    sizes, error = [2, 2, 1, 3], 1e-6 if method == "exact" else share_error(0.5, 1e5)
    options = {"bias": BIAS, "simulations": None if method == "exact" else 100_000, "seed": 1}
    found = bc.power(bc.PoissonDesign(sizes), rate_ratio=2, boundary=at, **options)
    curve = obvious.boundary_curve(sizes, at, 0.2 + np.log(2), 0.3)
    assert found.power.item() == pytest.approx(curve[-1], abs=error)
    null = obvious.boundary_curve(sizes, at, 0.2, 0.3)[-1]
    assert found.attained_alpha == pytest.approx(null, abs=error)
    length = 8 - curve[:-1] @ sizes[1:]
    assert found.surveillance_length.item() == pytest.approx(length, abs=8 * error)
    assert "alpha" not in found.attrs


@pytest.mark.parametrize("cv", [2.5, [4, INF, 1]])
def test_power_of_a_given_threshold(cv):
    found = bc.power(bc.BinomialDesign([10] * 3, p=0.3), rate_ratio=1, bias=BIAS, cv=cv)
    assert found.power.item() == pytest.approx(
        obvious.signal_chance([10] * 3, cv, 0.2, 0.3, p=0.3), abs=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundary": "pocock"}, "boundary must be one of"),
        ({"boundary": bc.AlphaSpending()}, "as spending="),
        ({"boundary": bc.BayesianBoundary}, "add brackets"),
        ({"boundary": "constant_p", "spending": bc.AlphaSpending()}, "not both"),
        (
            {"boundary": lambda look, size, count: (count - size) ** 2},
            "falls from 4 to 1 at look 1",
        ),
        ({"boundary": lambda look, size, count: np.log(count - 2)}, "NaN at look 1, size 3"),
        ({"boundary": lambda count: count}, r"called with \(look, size, count\)"),
        ({"spending": bc.AlphaSpending(shape=lambda t: t / 2)}, "must end at 1"),
        ({"spending": bc.AlphaSpending(shape=lambda t: 2 - t)}, "falls at t"),
        ({"spending": bc.AlphaSpending(shape=lambda t: None)}, "must be a finite number"),
        ({"first_test": 3}, "only 2"),
        ({"first_test": 1.5}, "whole number"),
        ({"boundary": [3, 4, 5]}, "one for each of 2 looks"),
        ({"boundary": [3, 4.5]}, "look 2 has 4.5"),
        ({"cv": [3, np.nan]}, "missing at look 2"),
        ({"cv": 3, "boundary": "constant_p"}, "only one of"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.power(bc.PoissonDesign([3, 3]), rate_ratio=2, **options)


def test_refusals_of_designs_and_settings():
    for boundary in ("constant_p", "bayesian", root_scale):
        with pytest.raises(bc.InputError, match="at planned looks"):
            solved(bc.ContinuousPoissonDesign(5), boundary=boundary)
    with pytest.raises(bc.InputError, match="nothing would ever be tested"):
        solved(bc.ContinuousPoissonDesign(5), first_test=6)
    with pytest.raises(bc.InputError, match="tabulates every count"):
        bc.critical_value(bc.PoissonDesign([1e7] * 10), boundary="constant_p")
    with pytest.raises(bc.InputError, match='only with shape="power"'):
        bc.AlphaSpending(shape="pocock", rho=2)
    with pytest.raises(bc.InputError, match="rate_ratio must be from"):
        bc.OptimalSpending(rate_ratio=0)


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_statistic_signals_far_beyond_the_counts_that_set_its_cut(method):
    design = bc.PoissonDesign([0.2, 19.8, 40, 40])
    found = solved(design, boundary=lambda look, size, count: count / size, method=method, seed=1)
    assert found.cut == 5
    assert found.events_to_signal.values.tolist() == [2, 101, 301, 501]


def test_only_the_order_of_a_statistic_matters():
    def tail(look, size, count):
        return stats.poisson.sf(count - 1, size)

    forms = (
        lambda *x: -np.log(tail(*x)),
        lambda *x: -(tail(*x) ** 4),
        lambda *x: 1e200 / tail(*x) ** 2,
    )
    first, *others = (bounds(bc.PoissonDesign([20] * 5), bias=BIAS, boundary=f) for f in forms)
    assert np.isfinite(first).all()
    assert (np.array(others) == first).all()


@given(st.lists(st.floats(allow_nan=False), min_size=2))
def test_scores_keep_any_order_and_can_be_read_back(values):
    values = np.sort(values)
    scores = as_score(values)
    assert (np.diff(scores, prepend=0) >= 0).all()
    assert [from_score(x) for x in scores] == pytest.approx(values, rel=1e-15, abs=1e-322)


@pytest.mark.filterwarnings("ignore:The search for optimal spending")
def test_optimal_spending_under_heavy_tails_is_no_worse_than_constant_p():
    design, bias = bc.PoissonDesign([300] * 4), bc.Bias.student_t(0, 0.5, df=3)
    optimal, constant = (
        bc.power(design, rate_ratio=2, bias=bias, **options).squeeze()
        for options in ({"spending": bc.OptimalSpending(rate_ratio=2)}, {"boundary": "constant_p"})
    )
    assert optimal.attained_alpha <= 0.05
    objectives = [4 + x.power - x.surveillance_length / 300 for x in (optimal, constant)]
    assert objectives[0] >= 0.995 * objectives[1]


def test_a_continuous_threshold_out_of_reach_has_no_power():
    found = bc.power(bc.ContinuousPoissonDesign(10), rate_ratio=2, cv=1e6, bias=BIAS)
    assert found.power < 1e-12
