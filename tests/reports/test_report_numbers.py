"""The figures on the page, against computations that share nothing with the report."""

import numpy as np
import pandas as pd
import pytest
from pages import BIAS, MU, SIGMA, assert_shown, page_of, quietly, surveyed
from scipy import optimize, special, stats
from untidy import changing_share, dataset

import bayescal as bc

PATHS = 100_000
EXPECTED = np.array([4.0, 9, 15, 24, 30])
SEEN = [[5, 12, 20, 33, np.nan]]
CASES, SHARES = np.array([14, 10, 20, 16]), np.array([0.2, 0.5, 0.3, 0.4])
POISSON = dataset(observed=SEEN, expected=EXPECTED)
BINOMIAL = changing_share(CASES, SHARES, [4, 9, 17, 25])
CONDITIONAL = dataset(observed=SEEN, expected=EXPECTED, historical_events=40)
ESTIMATES = dataset(log_rr=[[0.3, 0.2, 0.4, 0.3]], se_log_rr=(10 * EXPECTED[:4]) ** -0.5)
STRATA = bc.read(
    pd.DataFrame(
        [
            {"outcome": 0, "look": j + 1, "site": p, "total": n, "p": p, "observed": round(n * p)}
            for j, n in enumerate(CASES.cumsum())
            for p in (0.1, 0.7)
        ]
    ),
    strata="site",
    negative_controls=[],
)


def poisson_paths(log_ratio, rng):
    return rng.poisson(np.exp(log_ratio) * np.diff(EXPECTED[:4], prepend=0)).cumsum(1)


def conditional_paths(log_ratio, rng):
    return poisson_paths(log_ratio + np.log(rng.gamma(40, size=log_ratio.shape) / 40), rng)


def binomial_paths(log_ratio, rng, shares=SHARES):
    return rng.binomial(CASES, special.expit(special.logit(shares) + log_ratio)).cumsum(1)


def strata_paths(log_ratio, rng):
    return sum(binomial_paths(log_ratio, rng, np.full(4, p)) for p in (0.1, 0.7))


def estimate_paths(log_ratio, rng):
    added = 10 * np.diff(EXPECTED[:4], prepend=0)
    return rng.normal(log_ratio * added, np.sqrt(added)).cumsum(1) / added.cumsum()


DESIGNS = {
    "poisson": (POISSON, poisson_paths, {}),
    "binomial": (BINOMIAL, binomial_paths, {}),
    "strata": (STRATA, strata_paths, {}),
    "conditional": (CONDITIONAL, conditional_paths, {"design": "conditional"}),
    "information": (ESTIMATES, estimate_paths, {"design": "information"}),
}
OPTIONS = [
    {},
    {"null_ratio": 1.5},
    {"alternative": "less"},
    {"alternative": "two_sided", "boundary": "constant_p", "null_ratio": 1.2},
    {"spending": bc.AlphaSpending(), "first_test": 2},
]
MORE_OPTIONS = [
    {"boundary": "constant_p", "min_events": 11},
    {"boundary": bc.BayesianBoundary()},
    {"boundary": lambda look, size, count: (count - size) / np.sqrt(size)},
    {"spending": bc.OptimalSpending(rate_ratio=2)},
    {"method": "monte_carlo", "simulations": 2000},
]


def assert_power_is_80(result, paths):
    """The shown ratio is rounded, so the ends of its rounding must straddle the power."""
    kind = "estimate" if paths is estimate_paths else "events"
    sides = {"greater": [1], "less": [-1], "two_sided": [1, -1]}
    shown, rng = page_of(result).numbers(0, "detectable"), np.random.default_rng(1)
    for side, ratio in zip(sides[result.attrs.get("alternative", "greater")], shown, strict=True):
        name = f"{kind}_to_signal{'_decrease' if side < 0 else ''}_calibrated"
        bounds, bias = result[name].values[0, :4], rng.normal(MU, SIGMA, (PATHS, 1))
        weaker, stronger = (
            (side * paths(np.log(ratio + side * x) + bias, rng) >= side * bounds).any(1).mean()
            for x in (-0.005, 0.005)
        )
        error = 4 * np.sqrt(0.8 * 0.2 / PATHS)
        assert weaker - error < 0.8 < stronger + error


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "-".join(options))
@pytest.mark.parametrize("design", DESIGNS)
def test_the_detectable_ratio_has_80_percent_power(design, options):
    data, paths, own = DESIGNS[design]
    assert_power_is_80(surveyed(data, **own, **options), paths)


@pytest.mark.parametrize("options", MORE_OPTIONS, ids=lambda options: "-".join(options))
def test_the_detectable_ratio_follows_any_boundary(options):
    assert_power_is_80(surveyed(POISSON, **options), poisson_paths)


def test_the_detectable_ratio_uses_the_boundaries_that_an_update_kept():
    first = surveyed(dataset(observed=[[5, 12, *[np.nan] * 3]], expected=[4, 9, 12, 14, 90]))
    result = quietly(bc.update, first, POISSON, bias=BIAS, progress=False)
    fresh = surveyed(POISSON)["events_to_signal_calibrated"]
    assert (result["events_to_signal_calibrated"] != fresh)[0, :2].any()
    assert_power_is_80(result, poisson_paths)


def test_it_says_when_no_effect_could_be_found():
    page = page_of(surveyed(dataset(observed=[[1, 2]], total=[1, 2], p=0.5)))
    assert page.figure(0, "detectable").startswith("none")
    page = page_of(surveyed(dataset(observed=[[1]], expected=1), alternative="two_sided"))
    assert "no decrease could be found" in page.figure(0, "detectable")


def mean_over_bias(function):
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    return function(MU + SIGMA * nodes) @ weights / weights.sum()


def poisson_limits(count, mean, low, high):
    """The effects at which the signed root, averaged over the bias, gives each tail."""

    def p(effect, tau):
        rate = np.maximum(mean(effect, tau), 1e-12)
        llr = special.xlogy(count, count / rate) - count + rate
        return stats.norm.sf(np.sign(count - rate) * np.sqrt(2 * llr))

    return [
        optimize.brentq(lambda x, t=tail: mean_over_bias(lambda tau: p(x, tau)) - t, low, high)
        for tail in (0.5, 0.025, 0.975)
    ]


@pytest.mark.parametrize(("count", "expected"), [(33, 24.0), (10, 1.0), (2, 6.0), (900, 400.0)])
def test_a_poisson_outcome(count, expected):
    result = surveyed(dataset(observed=[[0, count]], expected=[expected / 9, expected]))
    page, last = page_of(result, doses=500_000), result.isel(outcome=0, look=1)
    assert page.numbers(0, "observed") == count
    assert page.numbers(0, "expected") == expected
    assert page.numbers(0, "boundary")[0] == last["events_to_signal_calibrated"]
    assert page.numbers(0, "alpha")[0] == round(100 * float(last["alpha_spent_calibrated"]), 1)
    ratio = poisson_limits(count, lambda x, tau: expected * np.exp(tau) * x, 1e-3, 100)
    assert_shown(page.numbers(0, "ratio"), ratio)
    excess = poisson_limits(count, lambda x, tau: expected * np.exp(tau) + x / 2, -1e4, 1e4)
    np.testing.assert_allclose(page.numbers(0, "excess"), excess, atol=0.02 * np.ptp(excess))


@pytest.mark.parametrize("margin", [1, 1.5])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_ratio_is_that_of_calibrate(design, margin):
    data, _, own = DESIGNS[design]
    found = quietly(bc.calibrate, bc.read(data, **own), bias=BIAS).isel(outcome=0, look=3)
    limits = [found[f"estimate_calibrated{end}"] for end in ("", "_lower", "_upper")]
    page = page_of(surveyed(data, **own, null_ratio=margin))
    assert_shown(page.numbers(0, "ratio"), np.exp(limits))


@pytest.mark.parametrize("design", ["poisson", "binomial", "conditional"])
def test_the_excess_interval_covers_the_truth(design):
    rng, outcomes = np.random.default_rng(2), 300
    anyway = 12 * np.exp(rng.normal(MU, SIGMA, (outcomes, 1)))
    seen, others = rng.poisson(3 * anyway), rng.poisson(24, anyway.shape)
    columns = {
        "poisson": {"expected": 12},
        "binomial": {"total": seen + others, "p": 1 / 3},
        "conditional": {"expected": others / 2, "historical_events": others},
    }[design]
    result = surveyed(dataset(observed=seen, **columns), **DESIGNS[design][2])
    shown = page_of(result, doses=1e6).root.all(class_="outcome")
    covered, agree = [], []
    for outcome in shown:
        excess, ratio = (
            [float(x) for x in cell.all("small")[0].text.replace("−", "-").split(" to ")]
            for name in ("excess", "ratio")
            for cell in outcome.all(data_figure=name)
        )
        covered.append(excess[0] <= 2 * anyway[int(outcome.all("bdi")[0].text), 0] <= excess[1])
        agree.append((excess[0] > 0) == (ratio[0] > 1) or abs(ratio[0] - 1) < 0.06)
    assert len(covered) == outcomes
    assert abs(np.mean(covered) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / outcomes)
    assert all(agree)


def test_with_many_cases_the_excess_is_those_seen_less_those_expected():
    rows = [
        {"outcome": 0, "site": 1, "observed": 2000, "total": 11_000, "p": 0.1},
        {"outcome": 0, "site": 2, "observed": 8000, "total": 9000, "p": 0.8},
    ]
    data = bc.read(pd.DataFrame(rows), strata="site", negative_controls=[])
    page = page_of(surveyed(data, bias=bc.Bias.normal(np.log(1.25), 0)), doses=1e6)
    # The comparison cases predict 1,000 and 4,000, and bias a quarter more.
    assert page.numbers(0, "excess")[0] == pytest.approx(10_000 - 1.25 * 5000, rel=0.002)


def test_counts_at_their_limits():
    page = page_of(surveyed(dataset(observed=[[0], [12]], total=12, p=0.3)), doses=1e6)
    assert page.numbers(0, "ratio")[:2].tolist() == [0, 0]
    assert page.numbers(1, "ratio")[[0, 2]].tolist() == [np.inf, np.inf]
    middle, lower, upper = page.numbers(1, "excess")
    assert 0 < lower < middle < upper < 25
    assert middle == pytest.approx(12, abs=1)
    page = page_of(surveyed(dataset(observed=[[0]], expected=10)), doses=1e6)
    highest = 10 * np.exp(MU + 1.96 * SIGMA)
    assert page.numbers(0, "excess")[1] == pytest.approx(-highest, rel=0.03)


@pytest.mark.parametrize(
    ("columns", "side", "chance"),
    [
        ({"observed": [[0]], "expected": 0.8}, 2, lambda x: np.exp(-0.8 * x)),
        ({"observed": [[0]], "total": 4, "p": 0.5}, 2, lambda x: (1 + x) ** -4),
        ({"observed": [[4]], "total": 4, "p": 0.5}, 1, lambda x: (x / (1 + x)) ** 4),
    ],
)
def test_a_count_at_the_end_of_its_range_has_a_5_percent_chance_at_its_limit(columns, side, chance):
    limit = optimize.brentq(
        lambda x: mean_over_bias(lambda tau: chance(x * np.exp(tau))) - 0.05, 0.01, 100
    )
    assert_shown(page_of(surveyed(dataset(**columns))).numbers(0, "ratio")[side], limit)


def test_with_no_cases_the_excess_may_be_three_less_those_expected():
    result = surveyed(dataset(observed=[[0]], expected=0.8), bias=bc.Bias.normal(0, 0))
    assert page_of(result, doses=1e6).numbers(0, "excess").tolist() == [-0.8, -0.8, 2.2]


def test_a_censored_count_has_limits_that_span_what_it_may_be():
    table = pd.DataFrame({"outcome": ["hidden", "least", "most"], "observed": ["<5", 0, 4]})
    result = surveyed(table.assign(expected=6.0, negative_control=False))
    page = page_of(result, doses=1e6)
    least, most = (int(result[f"observed_{end}"].max()) for end in ("min", "max"))
    assert page.numbers("hidden", "observed").tolist() == [least, most] == [0, 4]
    for figure in ("ratio", "excess"):
        limits = [page.numbers("least", figure)[1], page.numbers("most", figure)[2]]
        np.testing.assert_allclose(page.numbers("hidden", figure), limits)


def test_doses_followed_come_before_doses_and_the_argument():
    result = surveyed(POISSON)
    plain = page_of(result, doses=1e6).numbers(0, "excess")
    assert not page_of(result).root.all(data_figure="excess")
    for name, number in (("doses", 1e4), ("doses_followed", 1e2)):
        result[name] = ("outcome", "look"), number * np.array([[0.2, 0.4, 0.6, 1, 2]])
        with pytest.warns(bc.BayescalWarning, match="doses was not used"):
            page = page_of(result, doses=1e6)
        np.testing.assert_allclose(page.numbers(0, "excess") * number / 1e6, plain, atol=0.51)
        assert ("understated" in page.section("terms").text) == (name == "doses")


def test_stated_doses_serve_only_their_outcomes_at_the_latest_look():
    result = surveyed(dataset(observed=[[3, 6], [3, np.nan], [3, 6]], expected=[3, 6]))
    page = page_of(result, doses={0: 1e6, "1": 1e6})
    assert [page.numbers(i, "excess").size for i in range(3)] == [3, 0, 0]
    assert "doses not known" in page.figure(1, "excess")


def profiles(counts, **beside):
    """Of counts against 7 expected, as an adjustment to 5 would leave them."""
    points = np.linspace(-3, 3, 121)
    rows = [
        {"outcome": k, "point": b, "log_likelihood": k * b - 7 * np.exp(b)}
        | ({"observed": k, **beside} if beside else {})
        for k in counts
        for b in points
    ]
    return bc.read(pd.DataFrame(rows), negative_controls=[])


def test_a_profile_is_approximated_closely_or_not_at_all():
    counts = [3, 8, 14, 25, 60]
    truth = page_of(surveyed(dataset(observed=np.c_[counts], expected=7)), doses=1e6)
    own = page_of(surveyed(profiles(counts, expected=7)), doses=1e6)
    adjusted = page_of(surveyed(profiles(counts, expected=5)), doses=1e6)
    bare = page_of(surveyed(profiles(counts), design="information"))
    for i, count in enumerate(counts):
        exact = truth.numbers(i, "ratio")
        assert own.figure(count, "excess") == truth.figure(i, "excess")
        assert adjusted.figure(count, "ratio").startswith("about")
        np.testing.assert_allclose(adjusted.numbers(count, "ratio"), exact, rtol=0.1)
        np.testing.assert_allclose(
            adjusted.numbers(count, "detectable"), truth.numbers(i, "detectable"), rtol=0.15
        )
        assert "needs unadjusted counts" in adjusted.figure(count, "excess")
        if count < 20:
            assert "needs the profile" in bare.figure(count, "ratio")
        else:
            np.testing.assert_allclose(bare.numbers(count, "ratio"), exact, rtol=0.05)


def test_counts_too_large_to_follow_say_so():
    data = dataset(observed=[[3e6, 6e6]], expected=[3e6, 6e6])
    page = page_of(surveyed(data, method="monte_carlo", simulations=2000))
    assert "too large" in page.figure(0, "detectable")
    assert_shown(page.numbers(0, "ratio"), np.exp(-MU + SIGMA * np.array([0, -1.96, 1.96])))


def test_the_interval_at_the_stop_is_the_results():
    result = surveyed(dataset(observed=[[20, 22]], expected=[5, 10]), sequential_interval=0.9)
    middle, lower, upper = (
        np.exp(result[f"estimate_sequential_calibrated{end}"].item())
        for end in ("", "_lower", "_upper")
    )
    text = f"at the first signal is {middle:.2f} (90% interval {lower:.2f} to {upper:.2f})"
    assert text in page_of(result).outcome(0).text
