"""Each engine against an obvious version, and against the other."""

import tracemalloc

import numba
import numpy as np
import obvious
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obvious import share_error
from scipy import stats

import bayescal as bc
from bayescal.likelihoods import NO_BIAS, Mixture
from bayescal.maxsprt import (
    EXACT,
    UP,
    BoundaryOptions,
    ContinuationRegion,
    crossing_state,
    process_of,
)
from bayescal.maxsprt.engines.base import Case
from bayescal.maxsprt.engines.monte_carlo import simulation
from bayescal.maxsprt.engines.monte_carlo.engine import MonteCarlo
from bayescal.maxsprt.engines.monte_carlo.simulation import Simulation

RNG = np.random.default_rng(0)
BIASES = {
    "none": NO_BIAS,
    "plug-in": Mixture.of(0.2, 0.2),
    "negative": Mixture.of(-0.4, 0.05),
    "posterior": Mixture.of(RNG.normal(0.2, 0.1, 500), np.abs(RNG.normal(0, 0.2, 500))),
    "student-t": Mixture.of(0.1, 0.2, df=3.0),
}


def design_of(sizes, p=None, min_events=1):
    if p is None:
        return bc.PoissonDesign(sizes, min_events=min_events)
    return bc.BinomialDesign(sizes, p=p, min_events=min_events)


def tail(engine, design, mixture, llr):
    return engine.tails(process_of(design), Case(mixture, np.array(llr, dtype=float)), 0.05)


def solve(engine, design, mixture, alpha):
    return BoundaryOptions().at(alpha).solve(engine, process_of(design), mixture, design.total)


@settings(max_examples=30)
@given(
    st.lists(st.integers(0, 8), min_size=1, max_size=5).filter(any),
    st.sampled_from([None, 0.1, 0.5, 0.9]),
    st.integers(0, 5),
    st.floats(-0.5, 0.5),
    st.sampled_from([0, 0.01, 0.3]),
    st.sampled_from([0.2, 0.05, 1e-3]),
)
def test_exact_threshold_is_the_lowest_that_holds_alpha(sizes, p, min_events, mu, sigma, alpha):
    sizes = sizes if p else np.array(sizes) * 0.37
    found = solve(EXACT, design_of(sizes, p, min_events), Mixture.of(mu, sigma), alpha)
    chance = obvious.signal_chance(sizes, found.cv, mu, sigma, p, min_events)
    assert found.attained_alpha == pytest.approx(chance, abs=1e-7)
    assert chance <= alpha + 1e-7
    if found.cv > 0:
        assert obvious.signal_chance(sizes, found.cv - 1e-7, mu, sigma, p, min_events) > alpha


@pytest.mark.parametrize("p", [None, 0.3])
@pytest.mark.parametrize("earlier", [[3, 9], [4, np.inf], [np.inf, 12], [np.inf, np.inf]])
def test_the_chance_of_a_first_signal_after_given_boundaries(p, earlier):
    sizes, mixture, paths = [4, 9, 30], BIASES["plug-in"], 200_000
    region = ContinuationRegion.one_sided(UP, np.array(earlier, dtype=float))
    state = crossing_state(process_of(design_of(sizes, p))).through(region)
    bounds = [5, 15, 22, 43] if p else [5, 45, 60, 120]
    want = np.array(
        [np.diff(obvious.boundary_curve(sizes, [*earlier, b], 0.2, 0.2, p))[-1] for b in bounds]
    )
    for engine, error in ((EXACT, 1e-7), (MonteCarlo(paths, 1), share_error(want, paths) + 1e-5)):
        first = engine.first_signal(state, mixture, 0.01, bounds[-1])
        assert (np.abs([first.chance(UP, b) for b in bounds] - want) <= error).all()
        lowest = first.bound(UP, 0.01)
        assert first.chance(UP, lowest) <= 0.01 < first.chance(UP, lowest - 1)


@pytest.mark.parametrize("bias", BIASES)
@pytest.mark.parametrize(
    ("sizes", "p"),
    [([0.3, 0, 2, 5], None), ([40] * 12, None), ([3, 10, 25], 0.2), ([200] * 4, 0.85)],
)
def test_three_engines_agree(bias, sizes, p):
    design, mixture, paths = design_of(sizes, p), BIASES[bias], 100_000
    cv = solve(EXACT, design, mixture, 0.05).cv
    llr = np.array([0.01, 0.7, cv + 1e-6, 2 * cv + 1])
    exact = tail(EXACT, design, mixture, llr)
    rng = np.random.default_rng(1)
    plain = obvious.max_llr(sizes, np.minimum(mixture.sample(paths, rng), 20), rng, p)
    forwards = Simulation(paths, 1).forwards(process_of(design), mixture)
    for simulated in (
        (plain[:, None] >= llr).mean(0),
        tail(MonteCarlo(paths, 1), design, mixture, llr),
        forwards.tail(llr),
    ):
        assert (np.abs(simulated - exact) <= share_error(exact, paths) + 3 / paths).all()
    for scores in (llr, np.tile(llr, 3)):  # Few are screened one by one, and many by their cut.
        crosses = EXACT.crosses(process_of(design), Case(mixture, scores), 0.05)
        assert crosses[:4] == (exact <= 0.05).tolist()


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
@pytest.mark.parametrize("sigma", [0, 0.002, 0.2])
def test_one_look_at_100_000_expected_events(alpha, sigma):
    found = solve(EXACT, design_of([1e5]), Mixture.of(0, sigma), alpha)
    counts = np.arange(100_000, 300_000)
    count = counts[np.abs(obvious.llr(counts, 1e5) - found.cv).argmin()]
    z = np.linspace(-9, 9, 20_001)
    above, at_least = (
        np.average(stats.poisson.sf(k, 1e5 * np.exp(sigma * z)), weights=stats.norm.pdf(z))
        for k in (count, count - 1)
    )
    assert found.attained_alpha == pytest.approx(above, rel=1e-5)
    assert above <= alpha < at_least


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
def test_two_looks_at_100_000_expected_events(alpha):
    found = solve(EXACT, design_of([4e4, 6e4]), NO_BIAS, alpha)
    counts = np.arange(36_000, 104_000)
    first, last = (counts[obvious.llr(counts, e) > found.cv + 1e-9][0] for e in (4e4, 1e5))
    quiet = counts[counts < first]
    want = stats.poisson.sf(first - 1, 4e4)
    want += stats.poisson.pmf(quiet, 4e4) @ stats.poisson.sf(last - 1 - quiet, 6e4)
    assert found.attained_alpha == pytest.approx(want, rel=1e-6)
    assert want == pytest.approx(alpha, rel=0.02)


def test_engines_agree_where_counts_are_too_large_for_tables():
    design, mixture = design_of([1e4] * 10), BIASES["plug-in"]
    simulated = solve(MonteCarlo(50_000, 1), design, mixture, 0.05)
    assert tail(EXACT, design, mixture, [simulated.cv])[0] == pytest.approx(
        0.05, abs=share_error(0.05, 50_000)
    )


@pytest.mark.parametrize("bias", ["none", "plug-in", "student-t"])
def test_continuous_engines_agree(bias):
    design = bc.ContinuousPoissonDesign(6, min_events=2)
    cv = solve(EXACT, design, BIASES[bias], 0.05).cv
    simulated = tail(MonteCarlo(200_000, 1), design, BIASES[bias], [cv])[0]
    assert simulated == pytest.approx(0.05, abs=share_error(0.05, 200_000))


@pytest.fixture(params=["multinomial", "single paths"])
def sampler(request, monkeypatch):
    """Each of the two ways to thin counts."""
    if request.param == "single paths":
        monkeypatch.setattr(simulation, "suits_multinomial", lambda *_: False)


@pytest.mark.usefixtures("sampler")
@pytest.mark.parametrize("design", [design_of([3] * 5), bc.PoissonRegressionDesign([8] * 3, z=2)])
def test_thread_count_does_not_change_a_seeded_result(design, monkeypatch):
    def run(threads, seed):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        engine = MonteCarlo(300_001, seed)
        return tail(engine, design, BIASES["posterior"], [0.5, 2, 5]).tolist()

    assert run(1, 7) == run(2, 7) == run(5, 7) != run(2, 8)


@pytest.mark.usefixtures("sampler")
def test_sharing_paths_does_not_change_a_result():
    engine, process = MonteCarlo(100_000, 3), process_of(design_of([2, 5, 9]))
    cases = [Case(mixture, np.array([0.4, 3.0])) for mixture in BIASES.values()]
    for case, together in zip(cases, engine.cuts(process, cases, 0.05), strict=True):
        alone = engine.cuts(process, [case], 0.05)[0]
        assert (together.value, together.tails.tolist()) == (alone.value, alone.tails.tolist())


@pytest.mark.usefixtures("sampler")
def test_memory_does_not_grow_with_paths():
    def peak(paths):
        tracemalloc.start()
        solve(MonteCarlo(paths, 1), design_of([1] * 20), BIASES["plug-in"], 0.05)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(1000)
    assert peak(2_000_000) < 2 * peak(100_000)


def test_an_alpha_that_is_attained_exactly_is_allowed():
    found = bc.critical_value(bc.BinomialDesign([2], p=0.1), alpha=0.01, method="exact")
    assert found.can_signal
    assert found.attained_alpha == pytest.approx(0.01)
