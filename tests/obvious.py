"""Slow, obvious versions of the fast kernels, sharing no code with the package."""

import numpy as np
from scipy import special, stats

# A correct result is further than this many standard errors out in under 1 of 15,000 checks.
Z = 4


def llr(count, size, p=None):
    count = np.asarray(count, dtype=float)
    expected = size if p is None else size * p
    with np.errstate(divide="ignore", invalid="ignore"):
        value = special.xlogy(count, count / expected)
        if p is None:
            value = value - (count - expected)
        else:
            value = value + special.xlogy(size - count, (size - count) / (size - expected))
    return np.where(count > expected * (1 + 1e-12), value, 0.0)


def strata_log_likelihood(count, beta, cases, shares):
    """Relative to no effect. ``count`` and ``beta`` broadcast."""
    return count * beta - np.log1p(shares * np.expm1(beta)[..., None]) @ cases


def strata_llr(cases, shares):
    """The LLR of every possible count, by ternary search."""
    counts = np.arange(sum(cases) + 1)
    low, high = np.zeros(counts.size), np.full(counts.size, 40.0)
    for _ in range(60):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rises = np.less(*(strata_log_likelihood(counts, x, cases, shares) for x in (left, right)))
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    return np.maximum(strata_log_likelihood(counts, low, cases, shares), 0)


def signal_curve(sizes, thresholds, tau, p=None, min_events=1, top=400):
    """P(signal by each look | τ), carrying the paths that have not signalled forwards."""
    top = top if p is None else int(sum(sizes)) + 1
    counts, alive, curve = np.arange(top), np.eye(1, top)[0], []
    for size, total, c in zip(sizes, np.cumsum(sizes), thresholds, strict=True):
        if p is None:
            step = stats.poisson.pmf(counts, size * np.exp(tau))
        else:
            step = stats.binom.pmf(counts, size, special.expit(special.logit(p) + tau))
        alive = np.convolve(alive, step)[:top]
        # The margin treats as ties what the package's own LLR would.
        alive[(llr(counts, total, p) > c + 1e-9) & (counts >= min_events)] = 0
        curve.append(1 - alive.sum())
    return np.array(curve)


def signal_chance(sizes, thresholds, mu, sigma, p=None, min_events=1):
    z = np.linspace(-7, 7, 113) if sigma else np.zeros(1)
    thresholds = np.broadcast_to(thresholds, len(sizes))
    chances = [signal_curve(sizes, thresholds, mu + sigma * x, p, min_events)[-1] for x in z]
    return np.average(chances, weights=stats.norm.pdf(z))


def boundary_curve(sizes, bounds, mu=0, sigma=0, p=None, top=400):
    """P(a count has reached its bound by each look). ``p`` is one share, or each look's own."""
    z = np.linspace(-7, 7, 113) if sigma else np.zeros(1)
    tau, curve = (mu + sigma * z)[:, None], []
    counts = np.arange(top if p is None else int(sum(sizes)) + 1)
    alive = np.tile(counts == 0, (z.size, 1)).astype(float)
    for look, (size, bound) in enumerate(zip(sizes, bounds, strict=True)):
        if p is None:
            steps = stats.poisson.pmf(counts, size * np.exp(tau))
        else:
            share = np.broadcast_to(p, len(sizes))[look]
            steps = stats.binom.pmf(counts, size, special.expit(special.logit(share) + tau))
        alive = np.array(
            [np.convolve(a, s)[: counts.size] for a, s in zip(alive, steps, strict=True)]
        )
        alive[:, counts >= bound] = 0
        curve.append(1 - np.average(alive.sum(1), weights=stats.norm.pdf(z)))
    return np.array(curve)


def max_llr(sizes, tau, rng, p=None):
    """The paper's algorithm in plain vectorised NumPy."""
    counts, largest = np.zeros(tau.size), np.zeros(tau.size)
    factor = np.exp(tau) if p is None else special.expit(special.logit(p) + tau)
    for size, total in zip(sizes, np.cumsum(sizes), strict=True):
        counts += rng.poisson(size * factor) if p is None else rng.binomial(size, factor)
        largest = np.maximum(largest, llr(counts, total, p))
    return largest


def share_error(p, n):
    return Z * np.sqrt(p * (1 - p) / n)
