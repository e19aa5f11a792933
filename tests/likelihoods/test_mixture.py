import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayescal.likelihoods import Mixture, normal_scales


@given(st.integers(0, 1000), st.sampled_from([0, 1e-3, 0.05, 0.5, 5]), st.floats(0.005, 0.6))
def test_atoms_integrate_a_smooth_step(seed, scale, width):
    rng = np.random.default_rng(seed)
    size = rng.choice([1, 300])
    mixture = Mixture.of(rng.normal(0, 0.3, size), scale * rng.random(size), rng.random(size))
    edge = rng.normal(0, 0.4)
    points, weights = mixture.atoms(0.6 * width, edge - 9 * width, edge + 9 * width)
    want = mixture.weight @ special.ndtr((mixture.mu - edge) / np.hypot(mixture.sigma, width))
    assert weights.min() >= 0
    assert weights @ special.ndtr((points - edge) / width) == pytest.approx(want, abs=2e-7)


@pytest.mark.parametrize("df", [2, 3, 4, 10, 50, 1000])
def test_normal_scales_make_a_student_t(df):
    scales, shares = normal_scales(float(df))
    x = np.array([0.5, 2, 5, 12])
    got = special.ndtr(-x[:, None] / scales) @ shares
    assert got == pytest.approx(stats.t.sf(x, df), rel=1e-3, abs=1e-9)
    assert got == pytest.approx(stats.t.sf(x, df), abs=1e-6)
