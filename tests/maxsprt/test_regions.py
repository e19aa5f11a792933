"""The kernels of the conditional, stratified and two-sided tests, against slow obvious ones."""

import numpy as np
import pytest
import scipy
from scipy import integrate, special, stats

import bayescal as bc
from bayescal.likelihoods import NO_BIAS, Mixture
from bayescal.maxsprt import Hypothesis
from bayescal.maxsprt.designs.information import normal_process
from bayescal.maxsprt.designs.process import DOWN, UP, ContinuationRegion
from bayescal.maxsprt.designs.stratified import Strata, stratified_process
from bayescal.maxsprt.engines.exact.states import first_signals_on, region_curve

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(101)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def exposed_pmf(cases, shares, tau):
    pmf = np.ones(1)
    for n, p in zip(cases, special.expit(special.logit(shares) + tau), strict=True):
        pmf = np.convolve(pmf, stats.binom.pmf(np.arange(n + 1), n, p))
    return pmf


def forwards(increments, region):
    """First exits below and above at each look, from each look's pmf of new events."""
    going, exits = np.ones(1), []
    for pmf, low, high in zip(increments, *region, strict=True):
        going = np.convolve(going, pmf)
        k = np.arange(going.size)
        exits.append([going[k <= low].sum(), going[k >= high].sum()])
        going = going * ((k > low) & (k < high))
    return np.array(exits)


@pytest.mark.parametrize("seed", range(12))
def test_any_corridor_of_counts_matches_a_forward_recursion(seed):
    rng = np.random.default_rng(seed)
    looks, mu, sigma = rng.integers(1, 7), rng.normal(0, 0.3), rng.choice([0, 0.25])
    if seed % 2:
        sizes, shares = rng.integers(0, 7, (looks, 3)), rng.uniform(0.05, 0.95, (looks, 3))
        sizes[0, 0] += 1
        design, mean = bc.BinomialDesign(sizes, p=shares), (sizes * shares).sum(1).cumsum()

        def increments(tau):
            return [exposed_pmf(*look, tau) for look in zip(sizes, shares, strict=True)]
    else:
        sizes = rng.lognormal(1, 1, looks)
        design, mean = bc.PoissonDesign(sizes), sizes.cumsum()

        def increments(tau):
            return [stats.poisson.pmf(np.arange(400), e * np.exp(tau)) for e in sizes]

    low, high = (np.round(mean + s * rng.uniform(0.7, 3, looks) * mean**0.5 + s) for s in (-1, 1))
    low[(rng.random(looks) < 0.3) | (low < 0)] = -np.inf
    high[rng.random(looks) < (1 if seed % 3 == 0 else 0.3)] = np.inf
    region, mixture = ContinuationRegion(low, high), Mixture.of(mu, sigma)
    taus = zip(mu + sigma * NODES, WEIGHTS, strict=True) if sigma else [(mu, 1)]
    want = sum(w * forwards(increments(tau), region) for tau, w in taus if w > 1e-12)
    process = Hypothesis(alternative="two_sided").process_of(design)
    found = np.transpose([first_signals_on(side, process, region, mixture) for side in (DOWN, UP)])
    assert found == pytest.approx(want, abs=2e-7)
    assert region_curve(process, region, mixture) == pytest.approx(want.sum(1).cumsum(), abs=2e-7)


@pytest.mark.parametrize("seed", range(6))
def test_any_normal_corridor_matches_a_multivariate_normal(seed):
    rng = np.random.default_rng(seed)
    information, mu, sigma = rng.lognormal(2, 1.5, 3).cumsum(), rng.normal(0, 0.2), 0.3 * (seed % 2)
    root = np.sqrt(information)
    covariance = np.minimum.outer(root, root) / np.maximum.outer(root, root)
    covariance += sigma**2 * np.outer(root, root)
    low, high = (mu * root + s * rng.uniform(1, 3, 3) * np.diag(covariance) ** 0.5 for s in (-1, 1))
    low[seed % 3] = -np.inf
    inside = stats.multivariate_normal.cdf(
        high, mu * root, covariance, lower_limit=low, abseps=1e-6, releps=0, maxpts=10**6
    )
    design = bc.InformationDesign(np.diff(information, prepend=0))
    process, region = Hypothesis().process_of(design), ContinuationRegion(low, high)
    mixture = Mixture.of(mu, sigma)
    assert region_curve(process, region, mixture)[-1] == pytest.approx(1 - inside, abs=2e-5)
    by_side = sum(first_signals_on(side, process, region, mixture).sum() for side in (DOWN, UP))
    assert by_side == pytest.approx(region_curve(process, region, mixture)[-1], abs=1e-7)


@pytest.mark.parametrize(
    "information",
    [[100, 300, 30], [400, 50, 400], [50, 50, 20], [80, 40, 40], [1e4, 9940, 1.2e4], [3, 1, 900]],
)
@pytest.mark.parametrize(("mu", "sigma"), [(0.5, 0), (-0.2, 0.03), (0.2, 0.4)])
def test_information_that_dips_matches_a_multivariate_normal(information, mu, sigma):
    rng, information = np.random.default_rng(1), np.array(information, dtype=float)
    clock = np.r_[0, np.abs(np.diff(np.log(information))).cumsum()]
    root = np.sqrt(information)
    covariance = np.exp(-np.abs(clock - clock[:, None]) / 2) + sigma**2 * np.outer(root, root)
    low, high = (mu * root + s * rng.uniform(1, 3, 3) * np.diag(covariance) ** 0.5 for s in (-1, 1))
    # Looks with the same information are one, with the narrower of their corridors.
    first = np.flatnonzero(np.diff(information, prepend=0))
    inside = stats.multivariate_normal.cdf(
        np.minimum.reduceat(high, first),
        mu * root[first],
        covariance[np.ix_(first, first)],
        lower_limit=np.maximum.reduceat(low, first),
        abseps=1e-6,
        releps=0,
        maxpts=10**6,
    )
    process, mixture = (
        normal_process(information, np.arange(1, 4), (UP, DOWN)),
        Mixture.of(mu, sigma),
    )
    # Older SciPy's own integral is off by as much as 1e-4.
    slack = 2e-4 if np.lib.NumpyVersion(scipy.__version__) < "1.16.0" else 3e-5
    chance = region_curve(process, ContinuationRegion(low, high), mixture)[-1]
    assert chance == pytest.approx(1 - inside, abs=slack)


@pytest.mark.parametrize("events", [1, 2.5, 20, 900, 1e4, 1e6])
def test_the_error_of_a_historical_rate_is_a_log_gamma(events):
    exact = stats.gamma(events, scale=1 / events)
    for chance in (1e-6, 0.01, 0.5, 0.99, 1 - 1e-6):
        tau = np.log(exact.isf(chance))
        assert NO_BIAS.with_rate_error(events).survival(tau) == pytest.approx(chance, abs=3e-8)


def test_the_error_of_a_rate_adds_to_a_heavy_tailed_bias():
    found = Mixture.of(0.2, 0.3, df=4).with_rate_error(5).survival(1.5)
    want = integrate.quad(
        lambda g: stats.gamma.pdf(g, 5, scale=0.2) * stats.t.sf(1.5 - np.log(g), 4, 0.2, 0.3), 0, 20
    )[0]
    assert found == pytest.approx(want, abs=1e-6)


def test_thousands_of_risk_sets_have_the_chances_of_their_convolution():
    shares = special.expit(np.random.default_rng(1).normal(0, 2.5, (2, 1000)))
    law = stratified_process([Strata(np.ones(1000), row) for row in shares], 1).law
    for count, some in ((law.total(1), shares.ravel()), (law.added(1), shares[1])):
        pmf = exposed_pmf(np.ones(some.size, dtype=int), some, 0.4)
        for k in pmf.argmax() + np.array([-60, 0, 60]):
            found = count.log_weight(float(k)) + 0.4 * k - count.log_normaliser(0.4)
            assert found == pytest.approx(np.log(pmf[k]), abs=1e-7)
