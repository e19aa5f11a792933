"""Binomial designs whose looks have their own shares, against obvious versions."""

import numpy as np
import obvious
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obvious import share_error
from scipy import special, stats

import bayescal as bc

LOOKS = st.lists(
    st.tuples(st.integers(0, 40), st.sampled_from([0.001, 0.1, 0.11, 0.5, 0.9, 0.999])),
    min_size=2,
    max_size=5,
).filter(lambda looks: any(cases for cases, _ in looks))


@given(LOOKS, st.sampled_from([(0, 0), (0.3, 0.4), (-0.5, 0.1)]))
@pytest.mark.filterwarnings("ignore:This design can never signal")
def test_the_flat_boundary_is_the_lowest_llr_cut_that_holds_alpha(looks, bias):
    cases, shares = map(np.array, zip(*looks, strict=True))
    found = bc.critical_value(
        bc.BinomialDesign(cases, p=shares), bias=bc.Bias.normal(*bias), method="exact"
    )

    def boundary(cv):
        llrs = (obvious.strata_llr(cases[: t + 1], shares[: t + 1]) for t in range(cases.size))
        return [np.argmax(llr > cv) if (llr > cv).any() else np.inf for llr in llrs]

    bounds = found.events_to_signal.values
    assert bounds.tolist() == boundary(found.cv.item() + 1e-7)
    attained = obvious.boundary_curve(cases, bounds, *bias, shares)[-1]
    assert found.attained_alpha == pytest.approx(attained, abs=1e-6)
    assert attained <= 0.05 + 1e-7
    if found.cv > 0:
        assert (
            obvious.boundary_curve(cases, boundary(found.cv.item() - 1e-7), *bias, shares)[-1]
            > 0.05
        )


@pytest.mark.parametrize("spending", [None, bc.AlphaSpending()])
@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_thousands_of_cases_against_plain_simulation(method, spending):
    cases, shares, paths = np.array([3000, 500, 9000]), np.array([0.002, 0.95, 0.3]), 400_000
    options = {"bias": bc.Bias.normal(0.1, 0.05), "method": method, "spending": spending, "seed": 1}
    found = bc.critical_value(bc.BinomialDesign(cases, p=shares), **options)
    rng = np.random.default_rng(2)
    counts = rng.binomial(
        cases, special.expit(special.logit(shares) + rng.normal(0.1, 0.05, (paths, 1)))
    )
    crossed = (counts.cumsum(1) >= found.events_to_signal.values).any(1).mean()
    assert found.attained_alpha == pytest.approx(crossed, abs=1.2 * share_error(0.05, paths))
    assert found.attained_alpha > 0.048


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_too_many_cases_are_pooled_on_the_safe_side_with_a_warning(method):
    with pytest.warns(bc.BayescalWarning, match="Past 100,000 cases"):
        design = bc.BinomialDesign([200_000, 200_000], p=[0.2, 0.4])
    first, last = bc.critical_value(design, method=method, seed=1).events_to_signal.values
    quiet = np.arange(38_000, first)
    chance = stats.binom.sf(first - 1, 200_000, 0.2)
    chance += stats.binom.pmf(quiet, 200_000, 0.2) @ stats.binom.sf(last - 1 - quiet, 200_000, 0.4)
    assert 0.04 < chance <= 0.05


def test_matching_ratios_by_look_and_sample_size():
    design = bc.BinomialDesign([0, 10, 10], z=[1, 1, 3])
    assert repr(design) == "BinomialDesign([0, 10, 10], p=[0.5, 0.5, 0.25], min_events=1)"
    assert bc.critical_value(design, method="exact").events_to_signal[0] == np.inf
    spending = bc.AlphaSpending(rho=2)
    sized = bc.sample_size(design, rate_ratio=3, spending=spending).squeeze()
    scaled = bc.BinomialDesign(sized.look_size, p=design.p)
    uneven = bc.BinomialDesign([15, 15, 10, 10], p=[0.5, 0.4, 1 / 3, 0.43])
    assert bc.sample_size(uneven, rate_ratio=2, power=0.6).sample_size <= 50
    assert bc.power(scaled, rate_ratio=3, spending=spending).power.item() == sized.power >= 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bc.BinomialDesign([5, 5], p=[0.5, 1]), "p at look 2 must lie"),
        (lambda: bc.BinomialDesign([5, 5], z=[0, 1]), "z at look 1 must be above 0"),
        (lambda: bc.BinomialDesign([5, 5], p=[0.5] * 3), "each of 2 looks, not 3"),
        (
            lambda: bc.critical_value(bc.ContinuousPoissonDesign(5), spending=bc.AlphaSpending()),
            "at planned looks",
        ),
        (
            lambda: bc.power(
                bc.PoissonDesign([5]),
                rate_ratio=2,
                spending=bc.AlphaSpending(planned_size={"a": 5}),
            ),
            "one number",
        ),
        (
            lambda: bc.sample_size(
                bc.PoissonDesign([5]), rate_ratio=2, spending=bc.AlphaSpending(planned_size=5)
            ),
            "leave planned_size out",
        ),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(bc.InputError, match=message):
        call()
