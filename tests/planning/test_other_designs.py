"""Planning with strata, the conditional and information designs, margins and sides."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescal as bc

BIAS = bc.Bias.normal(0.2, 0.2)
REFERENCE = pd.read_csv(Path(__file__).with_name("conditional.csv"))
CASES = np.array([[4, 3, 0], [2, 5, 6], [7, 1, 4], [5, 5, 5]]) * 2
SHARES = np.array([[0.1, 0.9, 0.5], [0.2, 0.8, 0.4], [0.1, 0.6, 0.3], [0.3, 0.9, 0.5]])
DESIGNS = {
    "poisson": bc.PoissonDesign([0, 6, 3, 12]),
    "strata": bc.BinomialDesign(CASES, p=SHARES),
    "conditional": bc.ConditionalPoissonDesign([2, 6, 3, 12], historical_events=15),
    "information": bc.InformationDesign([4, 12, 0, 30]),
}


def exact(design, **options):
    return bc.critical_value(design, method="exact", **options)


def paths(name, log_ratio, rng):
    """Cumulative counts or estimates, straight from each design's definition."""
    beta, sizes = log_ratio[:, None], DESIGNS[name].sizes
    if name == "strata":
        return (
            rng.binomial(CASES, special.expit(special.logit(SHARES) + beta[..., None]))
            .sum(2)
            .cumsum(1)
        )
    if name == "information":
        return rng.normal(beta * sizes, np.sqrt(sizes)).cumsum(1) / sizes.cumsum()
    error = rng.gamma(15, 1 / 15, beta.shape) if name == "conditional" else 1
    return rng.poisson(np.exp(beta) * error * sizes).cumsum(1)


def signals(found, values):
    name = "events_to_signal" if "events_to_signal" in found else "estimate_to_signal"
    low = found[f"{name}_decrease"].values if f"{name}_decrease" in found else -np.inf
    return ((values >= found[name].values) | (values <= low)).any(1).mean()


def own_statistic(name):
    if name == "information":
        return lambda look, size, estimate: estimate * size**0.25
    share = 0.5 if name == "strata" else 1
    return lambda look, size, count: np.sqrt(count) - np.sqrt(share * size)


def boundaries(name, alternative):
    return {
        "flat": {},
        "constant_p": {"boundary": "constant_p", "first_test": 3},
        "bayesian": {"boundary": "bayesian"},
        "own": {"boundary": own_statistic(name)},
        "pocock": {"spending": bc.AlphaSpending(shape="pocock"), "first_test": 2},
        "wald": {"spending": bc.AlphaSpending(shape="wald")},
        "optimal": {"spending": bc.OptimalSpending(rate_ratio=0.4 if alternative == "less" else 3)},
    }


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda row: row.Index)
def test_conditional_reference_values(row):
    sizes, bias = [row.expected_per_look] * row.looks, bc.Bias.normal(row.mu, row.sigma)
    design = bc.ConditionalPoissonDesign(sizes, historical_events=row.historical_events)
    found, power = exact(design, bias=bias), bc.power(design, bias=bias, rate_ratio=[2, 4])
    assert found.events_to_signal.values.tolist() == list(map(int, row.events_to_signal.split()))
    assert [found.cv, found.attained_alpha] == pytest.approx([row.cv, row.attained_alpha], abs=6e-7)
    assert power.power.values == pytest.approx([row.power_rr2, row.power_rr4], abs=6e-7)
    looks = power.time_to_signal.values / row.expected_per_look
    assert looks == pytest.approx([row.mean_look_rr2, row.mean_look_rr4], abs=6e-5)


def test_continuous_conditional_value_of_sequential():
    design = bc.ContinuousConditionalDesign(events=20, historical_events=20, min_events=2)
    assert exact(design).cv == pytest.approx(3.053029, abs=6e-7)
    assert bc.power(design, rate_ratio=1, cv=3.149115).power == pytest.approx(0.046, abs=5e-4)


@pytest.mark.parametrize("end", [{"expected": 8}, {"events": 12}])
def test_continuous_conditional_against_simulated_event_times(end):
    design, rng = (
        bc.ContinuousConditionalDesign(**end, historical_events=10),
        np.random.default_rng(1),
    )
    found = bc.power(design, rate_ratio=[1.5, 3], bias=BIAS, null_ratio=1.5)
    n, k = 40_000, np.arange(1, end.get("events", 60) + 1)
    for ratio in (1.5, 3):
        rate = ratio * np.exp(rng.normal(0.2, 0.2, n)) * rng.gamma(10, 0.1, n)
        times = rng.exponential(1, (n, k.size)).cumsum(1) / rate[:, None]
        share = 1.5 * times / (10 + 1.5 * times)
        llr = stats.binom.logpmf(k, k + 10, k / (k + 10)) - stats.binom.logpmf(k, k + 10, share)
        crossed = (
            (llr > found.cv.item()) & (k > 1.5 * times) & (times <= end.get("expected", np.inf))
        )
        at, hit = found.sel(rate_ratio=ratio), crossed.any(1)
        assert hit.mean() == pytest.approx(at.power.item(), abs=4 * hit.std() / n**0.5)
        sizes = (times if "expected" in end else np.tile(k, (n, 1)))[hit, crossed.argmax(1)[hit]]
        assert sizes.mean() == pytest.approx(at.time_to_signal.item(), abs=4 * stats.sem(sizes))
    simulated = bc.critical_value(design, bias=BIAS, null_ratio=1.5, simulations=200_000, seed=1)
    assert simulated.cv_lower <= found.cv <= simulated.cv_upper


def test_two_sided_reference_value():
    found = exact(bc.PoissonDesign([5, 6, 6, 5, 8]), alternative="two_sided")
    below = found.attained_alpha_decrease
    spent = [found.cv, found.attained_alpha - below, below]
    assert spent == pytest.approx([2.953596, 0.022781, 0.026206], abs=6e-7)


@pytest.mark.parametrize(("looks", "z"), [(5, 2.413), (10, 2.555)])
def test_pococks_constants(looks, z):
    design = bc.InformationDesign([25] * looks)
    for options in ({"alpha": 0.025}, {"alpha": 0.05, "alternative": "two_sided"}):
        assert np.sqrt(2 * exact(design, **options).cv) == pytest.approx(z, abs=5e-4)
    constant_p = exact(design, alpha=0.025, boundary="constant_p").estimate_to_signal
    assert (constant_p * np.sqrt(design.sizes.cumsum())).values == pytest.approx(z, abs=5e-4)


@pytest.mark.parametrize(("alpha", "cv"), [(0.01, 5.260513), (0.001, 7.724863)])
def test_kulldorffs_poisson_values(alpha, cv):
    assert exact(bc.ContinuousPoissonDesign(10), alpha=alpha).cv == pytest.approx(cv, abs=2e-6)


@pytest.mark.parametrize(
    ("cases", "z", "cv"),
    [
        (10, 1, 2.77259),
        (10, 2, 2.90393),
        (10, 3, 2.77259),
        (100, 1, 3.46574),
        (100, 2, 3.43691),
        (100, 3, 3.45219),
    ],
)
def test_kulldorffs_binomial_values(cases, z, cv):
    assert exact(bc.BinomialDesign([1] * cases, z=z)).cv == pytest.approx(cv, abs=1.1e-5)


@pytest.mark.parametrize("alternative", ["greater", "less", "two_sided"])
@pytest.mark.parametrize("name", DESIGNS)
def test_every_boundary_has_its_stated_alpha_and_power_on_both_engines(name, alternative):
    rng, n, design = np.random.default_rng(7), 100_000, DESIGNS[name]
    ratio = 0.5 if alternative == "less" else 2.5
    null, effect = (paths(name, rng.normal(0.2, 0.2, n) + np.log(r), rng) for r in (1.25, ratio))
    for label, options in boundaries(name, alternative).items():
        options = {"bias": BIAS, "alternative": alternative, "null_ratio": 1.25, **options}
        found, power = exact(design, **options), bc.power(design, rate_ratio=ratio, **options).power
        assert 0.015 < found.attained_alpha <= 0.05 + 1e-9, label
        for values, chance in ((null, found.attained_alpha.item()), (effect, power.item())):
            error = np.sqrt(chance * (1 - chance) / n)
            assert signals(found, values) == pytest.approx(chance, abs=4 * error), label
        simulated = bc.critical_value(design, simulations=n, seed=1, **options)
        assert signals(simulated, null) == pytest.approx(simulated.attained_alpha.item(), abs=4e-3)
        assert 0.015 < simulated.attained_alpha < 0.05 + 4 * np.sqrt(0.05 / n), label
    by_paths = bc.power(design, rate_ratio=ratio, simulations=n, seed=1, **options)
    assert by_paths.power.item() == pytest.approx(power.item(), abs=4 * by_paths.power_se.item())


@pytest.mark.parametrize(
    "options", [{}, {"boundary": "constant_p"}, {"spending": bc.AlphaSpending()}]
)
def test_a_binomial_decrease_is_an_increase_among_the_unexposed(options):
    down = exact(bc.BinomialDesign(CASES, p=SHARES), bias=BIAS, alternative="less", **options)
    up = exact(bc.BinomialDesign(CASES, p=1 - SHARES), bias=bc.Bias.normal(-0.2, 0.2), **options)
    assert (down.events_to_signal_decrease == CASES.sum(1).cumsum() - up.events_to_signal).all()
    assert down.attained_alpha == pytest.approx(up.attained_alpha.item(), abs=1e-7)


def test_strata_with_one_share_each_look_are_the_plain_design():
    shares = np.array([0.3, 0.5, 0.2, 0.6])
    plain = exact(bc.BinomialDesign(CASES.sum(1), p=shares), bias=BIAS)
    found = exact(bc.BinomialDesign(CASES, p=shares[:, None]), bias=BIAS)
    assert (found.events_to_signal == plain.events_to_signal).all()
    assert [found.cv, found.attained_alpha] == pytest.approx(
        [plain.cv.item(), plain.attained_alpha.item()]
    )


@pytest.mark.parametrize("alternative", ["greater", "two_sided"])
@pytest.mark.parametrize(
    "build",
    [
        lambda r: bc.PoissonDesign(r * np.array([2, 5, 3.5])),
        lambda r: bc.ConditionalPoissonDesign(r * np.array([2, 5, 3.5]), historical_events=12),
        lambda r: bc.BinomialDesign([9, 12, 20], z=np.array([2, 1, 3]) / r),
        lambda r: bc.BinomialDesign(CASES, z=(1 / SHARES - 1) / r),
    ],
)
def test_a_margin_is_the_rescaled_design(build, alternative):
    options = {"bias": BIAS, "alternative": alternative}
    margin = bc.power(build(1), rate_ratio=3, null_ratio=1.5, **options)
    rescaled = bc.power(build(1.5), rate_ratio=2, **options)
    for name in ("cv", "attained_alpha", "power"):
        assert margin[name].values == pytest.approx(rescaled[name].values, rel=1e-9)
    share_of_plan = rescaled.time_to_signal.item() / build(1.5).total
    assert margin.time_to_signal.item() / build(1).total == pytest.approx(share_of_plan)
    shifted_bias = exact(build(1), bias=bc.Bias.normal(0.2 + np.log(1.5), 0.2))
    assert shifted_bias.cv != pytest.approx(margin.cv.item(), rel=0.01)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(
    ("alternative", "ratio"), [("greater", 3), ("less", 0.3), ("two_sided", 3)]
)
def test_sample_size_reaches_its_power(name, alternative, ratio):
    found = bc.sample_size(
        DESIGNS[name], rate_ratio=ratio, power=0.7, null_ratio=1.1, alternative=alternative
    )
    assert 0.7 <= found.power < 0.8


def test_sample_size_of_one_normal_look_is_the_textbooks():
    found = bc.sample_size(bc.InformationDesign([1]), rate_ratio=0.5, alternative="less")
    want = ((stats.norm.ppf(0.95) + stats.norm.ppf(0.9)) / np.log(2)) ** 2
    assert found.sample_size.item() == pytest.approx(want, rel=1e-4)


def test_few_historical_events_cap_power():
    design = bc.ConditionalPoissonDesign([1] * 5, historical_events=5)
    with pytest.warns(bc.BayescalWarning, match="caps it"):
        found = bc.sample_size(design, rate_ratio=2)
    gamma = stats.gamma(5, scale=0.2)
    assert found.power_cap.item() == pytest.approx(gamma.sf(gamma.isf(0.05) / 2), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.ConditionalPoissonDesign([1], historical_events=0), "historical_events must"),
        (lambda: bc.ContinuousConditionalDesign(historical_events=5), "either expected or events"),
        (lambda: bc.InformationDesign([4, np.nan]), "entry 2 is nan"),
        (lambda: bc.BinomialDesign([[1, 2]], p=[[0.5, 1]]), "look 1, stratum 2 has 1"),
        (lambda: bc.BinomialDesign([[1, -2]], p=0.5), "look 1, stratum 2 has -2"),
        (lambda: bc.BinomialDesign([[1, 2], [3, 4]], p=[0.1, 0.9]), r"over \(look, stratum\)"),
        (lambda: bc.BinomialDesign([[1e5, 1]], p=0.5), "at most 100,000"),
        (lambda: exact(bc.PoissonDesign([1]), null_ratio=0), "null_ratio must"),
        (lambda: exact(bc.PoissonDesign([1]), null_ratio={"a": 2}), "one number"),
        (lambda: exact(bc.PoissonDesign([1]), alternative="both"), "alternative must"),
        (lambda: exact(bc.ContinuousPoissonDesign(5), alternative="less"), "only for an increase"),
        (lambda: exact(bc.PoissonDesign([9], min_events=3), alternative="less"), "min_events"),
        (
            lambda: exact(
                bc.PoissonDesign([9]), null_ratio=2, spending=bc.OptimalSpending(rate_ratio=2)
            ),
            "at least 1% above 2",
        ),
        (
            lambda: bc.sample_size(bc.PoissonDesign([1]), rate_ratio=2, alternative="less"),
            "below 1",
        ),
    ],
)
def test_bad_designs_are_refused(call, message):
    with pytest.raises(bc.InputError, match=message):
        call()
