"""Each family's kernels against SciPy's densities and adaptive quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, interpolate, special, stats

from bayescal.likelihoods import Likelihoods
from bayescal.likelihoods.poisson import _integral


def one(**columns):
    return Likelihoods.from_columns({k: np.array([v], dtype=float) for k, v in columns.items()})[0]


def extended(points, inside, slopes):
    """A profile as the method states it: tails that fall away continue, others are flat."""

    def log_l(beta):
        below, above = np.minimum(beta - points[0], 0), np.maximum(beta - points[-1], 0)
        middle = inside(np.clip(beta, points[0], points[-1]))
        return middle + max(slopes[0], 0) * below + min(slopes[1], 0) * above

    return log_l


def linear(points, values):
    slopes = np.diff(values) / np.diff(points)
    log_l = extended(points, lambda x: np.interp(x, points, values), slopes[[0, -1]])
    return one(point=points, log_likelihood=values), log_l


def cubic(points, values, gradients):
    spline = interpolate.CubicHermiteSpline(points, values, gradients)
    log_l = extended(points, spline, gradients[[0, -1]])
    return one(point=points, log_likelihood=values, gradient=gradients), log_l


def poisson(k, e):
    return one(observed=k, expected=e), lambda b: stats.poisson.logpmf(k, e * np.exp(b))


def binomial(k, n, p):
    x = special.logit(p)
    return (
        one(observed=k, total=n, p=p),
        lambda b: k * special.log_expit(x + b) + (n - k) * special.log_expit(-x - b),
    )


X = np.linspace(-2.3, 2.3, 13)
CASES = {
    "poisson": lambda: poisson(7, 3.2),
    "zero count": lambda: poisson(0, 4.0),
    "one event": lambda: poisson(1, 0.01),
    "precise": lambda: poisson(50_000, 40_000.0),
    "binomial": lambda: binomial(9, 40, 0.1),
    "none exposed": lambda: binomial(0, 12, 0.3),
    "all exposed": lambda: binomial(5, 5, 0.3),
    "normal": lambda: (one(log_rr=0.7, se_log_rr=0.2), lambda b: stats.norm.logpdf(0.7, b, 0.2)),
    "linear": lambda: linear(X, 9 * X - 4 * np.exp(X)),
    "linear, peak at the edge": lambda: linear(X, 3 * X - 0.1 * np.exp(X)),
    "linear, falling": lambda: linear(X, -2 * np.exp(X)),
    "cubic": lambda: cubic(X, 9 * X - 4 * np.exp(X), 9 - 4 * np.exp(X)),
    "cubic, peak at the edge": lambda: cubic(X, 3 * X - 0.1 * np.exp(X), 3 - 0.1 * np.exp(X)),
    "cubic, two peaks": lambda: cubic(X, -((X**2 - 1) ** 2) + X / 3, -4 * X * (X**2 - 1) + 1 / 3),
}
DENSE = np.linspace(-60, 30, 900_001)


@pytest.mark.parametrize("case", CASES)
def test_log_likelihood_and_llr(case):
    likelihood, log_l = CASES[case]()
    values = log_l(DENSE)
    beta = np.array([-4, -0.31, 0, 0.9, 2.5])
    # The dense grid misses the peak by up to half a step.
    slack = 1e-4 if case == "precise" else 1e-3 if "linear" in case else 1e-7
    assert likelihood.log_likelihood(beta)[0] == pytest.approx(
        log_l(beta) - values.max(), abs=slack
    )
    assert likelihood.llr[0] == pytest.approx(values[DENSE >= 0].max() - log_l(0.0), abs=slack)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("df", [np.inf, 4.0])
@pytest.mark.parametrize(("mu", "sigma"), [(0.2, 0.003), (0.3, 0.25), (-1.0, 0.6), (2.0, 2.5)])
def test_marginal_matches_quadrature(case, df, mu, sigma):
    likelihood, log_l = CASES[case]()
    shift = likelihood.log_likelihood([0.1])[0, 0] - log_l(0.1)
    density = stats.norm(mu, sigma) if np.isinf(df) else stats.t(df, mu, sigma)
    tau = np.unique(np.r_[X, mu + sigma * np.sinh(np.linspace(-7, 7, 40_001)), DENSE[::50]])
    tau = np.unique(np.r_[tau[tau < 600], likelihood.centre[0] + np.linspace(-0.1, 0.1, 4001)])
    terms = log_l(tau) + shift + density.logpdf(tau)
    want = terms.max() + np.log(integrate.trapezoid(np.exp(terms - terms.max()), tau))
    got, d_mu, d_sigma = likelihood.marginal(mu, sigma, df)[:, 0, 0]
    # Heavy tails end near 1e-10, so only their order of magnitude holds further out.
    if np.isinf(df) or want > -16:
        assert got == pytest.approx(want, abs=3e-4 if "cubic" in case or df == 4 else 2e-5)
    h = 1e-3 * sigma
    around = likelihood.marginal(
        mu + h * np.array([1, -1, 0, 0]), sigma + h * np.array([0, 0, 1, -1]), df
    )[0, 0]
    slopes = (around[::2] - around[1::2]) / (2 * h)
    assert [d_mu, d_sigma] == pytest.approx(slopes, rel=5e-3, abs=0.02)


@pytest.mark.parametrize("case", CASES)
def test_marginal_without_spread_is_the_likelihood(case):
    likelihood, _ = CASES[case]()
    assert likelihood.marginal([0.4], 0.0)[0] == pytest.approx(
        likelihood.log_likelihood([0.4]), abs=1e-6
    )


@given(st.integers(0, 10**6), st.floats(1e-3, 1e6), st.floats(-8, 8), st.floats(0, 30))
def test_marginal_is_a_finite_mean_of_the_likelihood(k, e, mu, sigma):
    value = one(observed=k, expected=e).marginal(mu, sigma)
    assert np.isfinite(value).all()
    assert value[0] <= 1e-6


def test_poisson_integrals_side_by_side_are_those_taken_one_by_one():
    rng = np.random.default_rng(1)
    expected = 10 ** rng.uniform(-4, 7, 45)
    observed = np.floor(expected * rng.lognormal(0, 1, 45)) + rng.integers(0, 2, 45)
    likelihoods = Likelihoods.from_columns({"observed": observed, "expected": expected})[0]
    mu, sigma = np.r_[rng.normal(0, 2, 28), -40, 40], np.r_[0, 10 ** rng.uniform(-4, 1.5, 29)]
    together = likelihoods.marginal(mu, sigma)
    points = list(zip(mu, sigma, strict=True))
    for i, row in enumerate(likelihoods.parts[0].rows):
        want = np.transpose([_integral(row, *point) for point in points])
        assert together[0, i] == pytest.approx(want[0], rel=1e-9, abs=2e-6)
        assert together[1:, i] == pytest.approx(want[1:], rel=1e-3, abs=1e-3)
        alone = likelihoods.take(i).marginal(mu[i % 30], sigma[i % 30])
        assert alone.ravel().tolist() == together[:, i, i % 30].tolist()


def test_each_cell_uses_its_best_likelihood():
    nan = np.nan
    likelihoods, usable = Likelihoods.from_columns(
        {
            "observed": np.array([0, 4, nan, 0]),
            "expected": np.array([2, 2, 2, 0.0]),
            "log_rr": np.array([nan, 0.5, nan, nan]),
            "se_log_rr": np.array([nan, 0.25, nan, nan]),
        }
    )
    assert usable.tolist() == [True, True, False, False]
    assert likelihoods.family_names.tolist() == ["poisson", "normal"]
    assert likelihoods.take([1, 0, 1]).llr.tolist() == [2, 0, 2]
    assert likelihoods.log_likelihood([[0.0], [0.5]]).tolist() == [[-2], [0]]
