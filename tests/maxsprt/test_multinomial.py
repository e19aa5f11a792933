"""Multinomial thinning must behave as the same number of paths followed one by one."""

import math

import numpy as np
import obvious
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obvious import share_error
from scipy import stats

import bayescal as bc
from bayescal.likelihoods import NO_BIAS, Mixture
from bayescal.maxsprt import EXACT, process_of
from bayescal.maxsprt.engines.base import Case
from bayescal.maxsprt.engines.exact.recursion import UNREACHED
from bayescal.maxsprt.engines.monte_carlo import simulation
from bayescal.maxsprt.engines.monte_carlo.engine import MonteCarlo
from bayescal.maxsprt.engines.monte_carlo.multinomial import MultinomialMaxima, MultinomialThinning
from bayescal.maxsprt.engines.monte_carlo.simulation import Simulation
from bayescal.maxsprt.engines.monte_carlo.variates import binomial_quantile, normal_quantiles

BIAS = Mixture.of(0.2, 0.2)
NO_SCORES = np.empty(0)


def maxima(design, mixture, paths, seed, alpha=0.05):
    (run,) = Simulation(paths, seed).maxima(process_of(design), [Case(mixture, NO_SCORES)], alpha)
    assert isinstance(run, MultinomialMaxima)
    return run


@pytest.mark.parametrize("p", [1e-5, 0.03, 0.2, 0.5])
@pytest.mark.parametrize("variance", [0.1, 5.7, 6, 12, 1000])
def test_a_draw_is_the_binomial_quantile(p, variance):
    n, z = math.ceil(variance / p / (1 - p)), normal_quantiles()[3::7]
    u = stats.norm.cdf(z)
    drawn = [binomial_quantile(float(n), p, math.log1p(-p), *at) for at in zip(u, z, strict=True)]
    error = drawn - stats.binom.ppf(u, n, p)
    assert np.abs(error).max() <= (variance >= 6)
    assert np.mean(error != 0) < 0.005
    assert abs(error.mean()) < 0.001


@pytest.mark.parametrize(("sizes", "p"), [([1.5] * 12, None), ([60] * 5, None), ([8] * 6, 0.3)])
def test_crossings_vary_over_seeds_as_a_binomial_count(sizes, p):
    """Else the standard errors, and the flag of a borderline decision, would be wrong."""
    design = bc.PoissonDesign(sizes) if p is None else bc.BinomialDesign(sizes, p=p)
    paths, seeds, llr = 20_000, 400, np.array([1.01, 5.01])
    shares = np.array([maxima(design, BIAS, paths, seed).tail(llr) for seed in range(seeds)])
    chance = np.array([obvious.signal_chance(sizes, x, 0.2, 0.2, p) for x in llr])
    assert (np.abs(shares.mean(0) - chance) < share_error(chance, paths * seeds)).all()
    ratio = shares.var(0, ddof=1) / (chance * (1 - chance) / paths)
    assert ratio == pytest.approx(1, abs=4 * math.sqrt(2 / seeds))


@settings(max_examples=25)
@given(
    st.lists(st.integers(1, 12), min_size=1, max_size=6),
    st.sampled_from([None, 0.2, 0.9]),
    st.integers(1, 6),
    st.sampled_from([NO_BIAS, BIAS, Mixture.of(-1.5, 0.1)]),
    st.sampled_from([0.4, 0.05, 0.002]),
    st.integers(0, 100),
)
def test_the_search_ends_where_a_scan_of_every_score_does(sizes, p, fewest, bias, alpha, seed):
    design = (
        bc.PoissonDesign(np.array(sizes) * 0.37, min_events=fewest)
        if p is None
        else bc.BinomialDesign(sizes, p=p, min_events=fewest)
    )
    process, run = process_of(design), maxima(design, bias, 5000, seed, alpha)
    look, count = np.nonzero(np.arange(run.finals.size) <= process.most[:, None])
    values = np.unique(process.scores(look, count.astype(float)))
    above = maxima(design, bias, 5000, seed, alpha).tail(np.nextafter(values, np.inf))
    assert (np.diff(above) <= 0).all()
    first = np.argmax(above <= alpha)
    assert run.cut(alpha) == (values[first], above[first])
    if not run.beyond:
        assert run.cut(0.0) == (values[np.argmax(above == 0)], 0)


@pytest.mark.parametrize("cases", [4, 400])
def test_a_last_look_that_cannot_signal_loses_no_earlier_crossing(cases):
    process = process_of(bc.BinomialDesign([cases, cases], p=0.5))
    finals = np.random.default_rng(1).multinomial(
        10**5, stats.binom.pmf(np.arange(2 * cases + 50), 2 * cases, 0.5)
    )
    bound = cases // 2 + 2
    crossing = MultinomialThinning.of(process, 1, finals.size - 1, 10**5).crossing(
        finals, np.array([bound, UNREACHED])
    )
    chance = stats.binom.sf(bound - 1, cases, 0.5)
    assert crossing / 10**5 == pytest.approx(chance, abs=share_error(chance, 10**5))


def test_room_for_few_steps_changes_no_count():
    process = process_of(bc.PoissonDesign([30] * 8))
    finals = np.random.default_rng(1).poisson(50, 400)
    ample, tight = (MultinomialThinning.of(process, 1, 399, steps) for steps in (10**6, 100))
    for cut in (1.0, 9.0, 1.0):
        bounds = process.bounds(cut)
        assert ample.crossing(finals, bounds) == tight.crossing(finals, bounds)
    assert ample.used[0] > 10 * tight.steps.size


def test_a_cut_beyond_the_counts_first_followed_is_still_found():
    """A small, far part of the bias is not in the first guess of how high counts go."""
    mixture, paths = Mixture.of([0.0, 3.0], 0.05, [0.94, 0.06]), 100_000
    design = bc.PoissonDesign([10] * 4)
    run = maxima(design, mixture, paths, 1)
    assert run.beyond > 0.05 * paths
    cut, attained = run.cut(0.05)
    exact = EXACT.tails(process_of(design), Case(mixture, np.array([cut + 1e-6])), 0.05)[0]
    assert attained == pytest.approx(exact, abs=share_error(0.05, paths))
    assert attained == pytest.approx(0.05, abs=0.002)


def test_a_huge_score_changes_nothing_for_the_others():
    process, mixture = process_of(bc.PoissonDesign([5] * 10)), Mixture.of(0, 0.3, df=4.0)
    engine, scores = MonteCarlo(20_000, 1), np.array([3.0, 400.0, 1e7])
    (alone,), (together,) = (
        engine.cuts(process, [Case(mixture, x)], 0.05) for x in (scores[:2], scores)
    )
    assert (together.value, *together.tails[:2]) == (alone.value, *alone.tails)
    exact = EXACT.tails(process, Case(mixture, scores[:2]), 0.05)
    assert (np.abs(alone.tails - exact) < share_error(exact, 20_000)).all()


def test_a_statistic_that_skips_looks_holds_alpha():
    def z_at_even_looks(look, size, events):
        return np.where(look % 2, -np.inf, (events - size / 2) / np.sqrt(size / 4))

    design = bc.BinomialDesign([100] * 8, p=0.5)
    found = bc.critical_value(design, boundary=z_at_even_looks, seed=1)
    chance = obvious.boundary_curve([100] * 8, found["events_to_signal"].values, 0, 0, 0.5)[-1]
    assert chance == pytest.approx(found["attained_alpha"].item(), abs=share_error(0.05, 10**6))


@pytest.mark.parametrize("p", [None, 0.3])
def test_single_paths_serve_where_multinomial_thinning_does_not_suit(p, monkeypatch):
    monkeypatch.setattr(simulation, "suits_multinomial", lambda *_: False)
    sizes, paths, llr = [4, 9, 30], 100_000, np.array([0.51, 4.01])
    design = bc.PoissonDesign(sizes) if p is None else bc.BinomialDesign(sizes, p=p)
    cases = [Case(mixture, llr) for mixture in (NO_BIAS, BIAS)]
    engine, process = MonteCarlo(paths, 1), process_of(design)
    together = engine.cuts(process, cases, 0.05)[1].tails
    assert together.tolist() == engine.tails(process, cases[1], 0.05).tolist()
    chance = np.array([obvious.signal_chance(sizes, x, 0.2, 0.2, p) for x in llr])
    assert (np.abs(together - chance) < share_error(chance, paths)).all()
