import numpy as np
import obvious
import pytest
from obvious import share_error
from scipy import special, stats

import bayescal as bc

BIAS = bc.Bias.normal(0.2, 0.2)
TEN = bc.PoissonDesign([1] * 10)


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_design_that_can_never_signal_says_so(method):
    with pytest.warns(bc.BayescalWarning, match="never signal"):
        found = bc.critical_value(bc.BinomialDesign([1, 1], p=0.5), method=method, seed=1)
    assert (found.can_signal, found.attained_alpha) == (False, 0)
    assert found.cv == pytest.approx(2 * np.log(2))


def test_a_result_records_a_seed_that_repeats_it():
    first = bc.critical_value(TEN, bias=BIAS, simulations=20_000)
    again = bc.critical_value(TEN, bias=BIAS, simulations=20_000, seed=first.attrs["seed"])
    assert first.identical(again)
    assert first.cv_lower <= first.cv <= first.cv_upper
    assert first.attained_alpha_se == pytest.approx(np.sqrt(0.05 * 0.95 / 20_000), rel=0.1)


def test_a_bias_with_looks_gives_a_threshold_for_each(study_data):
    bias = bc.fit_bias(study_data, inference="grid")
    each = bc.critical_value(TEN, bias=bias, method="exact")
    assert each.cv.dims == ("look",)
    assert each.cv.sel(look=3) == bc.critical_value(TEN, bias=bias.sel(look=3), method="exact").cv
    assert bc.power(TEN, rate_ratio=[2, 3], bias=bias).power.shape == (4, 2)


def test_threshold_posterior_is_each_draws_own_threshold():
    mu, sigma = np.array([0, 0.1, 0.3, 0.6]), np.array([0.0, 0.3, 0.1, 0.2])
    found = bc.threshold_posterior(TEN, bias=bc.Bias.from_draws(mu, sigma), llr=5.5)
    want = np.array(
        [
            bc.critical_value(TEN, bias=bc.Bias.normal(m, s), method="exact").cv
            for m, s in zip(mu, sigma, strict=True)
        ]
    )
    assert found.cv_draw.values.ravel().tolist() == want.tolist()
    assert found.probability_above_cv == (want < 5.5).mean() == 0.75


def test_power_by_both_engines():
    design, paths = bc.BinomialDesign([10, 20, 30], p=0.2), 200_000
    exact = bc.power(design, rate_ratio=[1, 2], bias=BIAS)
    simulated = bc.power(design, rate_ratio=[1, 2], bias=BIAS, simulations=paths, seed=1)
    assert exact.power[0] == pytest.approx(exact.attained_alpha)
    assert simulated.cv == exact.cv
    assert (abs(simulated.power - exact.power) < share_error(exact.power, paths)).all()
    # A length lies between 10 and 60, so its standard deviation is at most 25.
    gap = abs(simulated.surveillance_length - exact.surveillance_length)
    assert (gap < obvious.Z * 25 / np.sqrt(paths)).all()


def test_continuous_power_and_time_against_event_by_event_simulation():
    found = bc.power(bc.ContinuousPoissonDesign(5), rate_ratio=2, bias=BIAS).squeeze()
    rng, paths = np.random.default_rng(1), 60_000
    rates = 2 * np.exp(rng.normal(0.2, 0.2, (paths, 1)))
    times = rng.exponential(1 / rates, (paths, 40)).cumsum(1)
    crosses = (obvious.llr(np.arange(1, 41), times) > found.cv.item()) & (times <= 5)
    at = times[np.arange(paths), crosses.argmax(1)][crosses.any(1)]
    assert found.power == pytest.approx(at.size / paths, abs=share_error(0.5, paths))
    assert found.time_to_signal == pytest.approx(at.mean(), abs=obvious.Z * stats.sem(at))


def test_two_arm_design_against_enumeration():
    found = bc.power(bc.PoissonRegressionDesign([30], z=4), rate_ratio=[1, 2], bias=BIAS, seed=1)
    exposed, others = np.arange(150)[:, None], np.arange(80)
    crosses = obvious.llr(exposed, exposed + others, 0.2) > found.cv.item() + 1e-9
    given_exposed = crosses @ stats.poisson.pmf(others, 24)
    z = np.linspace(-6, 6, 61)
    for ratio in (1, 2):
        law = stats.poisson.pmf(exposed, 6 * ratio * np.exp(0.2 + 0.2 * z))
        want = np.average(given_exposed @ law, weights=stats.norm.pdf(z))
        assert found.power.sel(rate_ratio=ratio) == pytest.approx(want, abs=share_error(want, 1e6))
    assert 0.045 < found.attained_alpha <= 0.05


def test_sample_size_is_the_smallest_that_reaches_the_target():
    found = bc.sample_size(bc.BinomialDesign([1], p=0.3), rate_ratio=4, power=0.8).squeeze()
    size = int(found.sample_size)
    with pytest.warns(bc.BayescalWarning, match="never signal"):
        powers = [
            bc.power(bc.BinomialDesign([n], p=0.3), rate_ratio=4).power.item()
            for n in range(1, size + 1)
        ]
    assert max(powers[:-1]) < 0.8 <= powers[-1] == pytest.approx(found.power)


def test_bias_caps_power():
    cap = special.ndtr(np.log(1.5) / 0.2 - special.ndtri(0.95))
    with pytest.warns(bc.BayescalWarning, match=r"caps it at 64.9% at rate ratio 1.5"):
        found = bc.sample_size(TEN, rate_ratio=[1.5, 3], bias=BIAS)
    assert found.reachable.values.tolist() == [False, True]
    assert found.sample_size[0] == np.inf
    assert found.power_cap[0] == pytest.approx(cap)
    sized = bc.PoissonDesign(found.look_size[1])
    assert bc.power(sized, rate_ratio=3, bias=BIAS).power.item() >= 0.9
    huge = bc.power(bc.PoissonDesign([1e4] * 10), rate_ratio=1.5, bias=BIAS)
    assert huge.power.item() == pytest.approx(cap, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.PoissonDesign([]), "non-empty"),
        (lambda: bc.PoissonDesign([1, -2]), "look 2 has -2"),
        (lambda: bc.PoissonDesign([1, np.nan]), "entry 2 is nan"),
        (lambda: bc.PoissonDesign([0, 0]), "above 0"),
        (lambda: bc.PoissonDesign([1e12]), "at most 1,000,000,000"),
        (lambda: bc.PoissonDesign([1], min_events=1.5), "whole number"),
        (lambda: bc.BinomialDesign([5], p=1), "between 0 and 1"),
        (lambda: bc.BinomialDesign([5], p=0.5, z=1), "either p"),
        (lambda: bc.ContinuousPoissonDesign(1e6), "at most 10,000"),
        (lambda: bc.critical_value([1, 1]), "must be a design"),
        (lambda: bc.critical_value(TEN, bias=(0, 1)), "fit_bias"),
        (lambda: bc.critical_value(TEN, alpha=5), "between 0 and 1"),
        (lambda: bc.critical_value(TEN, alpha=1e-6), "cannot resolve"),
        (lambda: bc.critical_value(TEN, simulations=10**9), "above the limit"),
        (lambda: bc.critical_value(TEN, method="exact", simulations=10), "only with"),
        (lambda: bc.critical_value(TEN, seed=-1), "seed must be"),
        (lambda: bc.critical_value(bc.PoissonDesign([1e8]), method="exact"), "limited to"),
        (lambda: bc.critical_value(TEN, bias=bc.Bias.normal(0, 30), method="exact"), "so wide"),
        (
            lambda: bc.critical_value(bc.PoissonRegressionDesign([5], z=1), method="exact"),
            "no exact",
        ),
        (lambda: bc.power(TEN, rate_ratio=0), "above 0"),
        (lambda: bc.sample_size(TEN, rate_ratio=1), "above 1"),
        (lambda: bc.threshold_posterior(TEN, bias=BIAS), "no posterior"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(bc.InputError, match=message):
        call()


def test_designs_describe_themselves():
    design = bc.BinomialDesign([10, 5], z=3, min_events=2)
    assert repr(design) == "BinomialDesign([10, 5], p=0.25, min_events=2)"
    assert "<td>15</td>" in design._repr_html_()


def test_a_negative_bias_can_favour_a_small_study():
    found = bc.sample_size(TEN, rate_ratio=3, power=0.2, bias=bc.Bias.normal(-1.3, 0.05)).squeeze()
    assert found.power_cap < 0.01
    assert found.reachable
    assert found.power >= 0.2
