"""Maximum marginal likelihood, with σ = 0 allowed: the fit of Schuemie et al. (2014)."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import optimize, special

from ..._support import Bools, Floats
from ...likelihoods import Likelihoods
from ..draws import WeightedDraws
from .ridge import MAX_SIGMA, Ridge, find_ridge

_FAR = 30.0


def _total(controls: Likelihoods, df: float, mu: float, sigma: float) -> Floats:
    return controls.marginal(mu, sigma, df).sum(axis=1)[:, 0]


def fit_mle(controls: Likelihoods, df: float) -> WeightedDraws | None:
    """The MLE of (μ, σ), or None if there is no finite one, as when every count is zero."""
    ridge = find_ridge(controls, df)
    padded = np.r_[-np.inf, ridge.height, -np.inf]
    peaks = (ridge.height >= padded[:-2]) & (ridge.height >= padded[2:])
    found = [
        _climb(controls, df, ridge, rung, free_sigma=True)
        # σ = 0 is always a stationary point, so a free search must start off it.
        for rung in np.unique(np.maximum(np.flatnonzero(peaks), 1))
        if ridge.height[rung - 1 : rung + 1].max() > ridge.height.max() - 5 - len(controls) / 4
    ]
    height, mu, sigma = max(found)
    if ridge.height[0] > height - 1:
        at_zero = _climb(controls, df, ridge, 0, free_sigma=False)
        if at_zero[0] >= height - 1e-7:
            height, mu, sigma = at_zero
    far = max(_total(controls, df, mu + side * (_FAR + sigma), sigma)[0] for side in (-1, 1))
    if far > height - 1e-4 or sigma > MAX_SIGMA / 2:
        return None
    return WeightedDraws.equal(mu, sigma)


def _climb(
    controls: Likelihoods, df: float, ridge: Ridge, rung: int, free_sigma: bool
) -> tuple[float, float, float]:
    """The local maximum near this rung of the ridge: its log likelihood, μ and σ."""
    origin, scale = np.array([ridge.mu[rung], ridge.sigma[rung]]), ridge.mu_scale[rung]
    units = scale * np.array([1.0, float(free_sigma)])

    def cost(step: Floats) -> tuple[float, Floats]:
        mu, sigma = origin + units * step
        value, d_mu, d_sigma = _total(controls, df, mu, abs(sigma))
        return ridge.height[rung] - value, -units * np.array([d_mu, d_sigma * np.sign(sigma)])

    options = {"ftol": 1e-11, "gtol": 1e-5, "maxfun": 200}
    best = optimize.minimize(cost, np.zeros(2), jac=True, method="L-BFGS-B", options=options)
    mu, sigma = origin + units * best.x
    return ridge.height[rung] - best.fun, mu, abs(sigma)


def mle_without_each(
    controls: Likelihoods, df: float, fit: WeightedDraws
) -> list[WeightedDraws | None]:
    """Leave-one-out MLEs, in time linear in the number of controls.

    Every control's log marginal likelihood is interpolated once, on a patch round the full
    fit. Leaving one out is then a subtraction. Where that cannot be trusted, it is refitted.
    """
    ridge = find_ridge(controls, df)
    mu, sigma = fit.mu.item(), fit.sigma.item()
    # In y = log(1 + σ²/unit²) the surface is smooth, and σ = 0 is an ordinary edge.
    x_range = np.r_[ridge.span(ridge.height, 4), math.asinh(sigma / ridge.unit)]
    y_low, y_high = 2 * np.log(np.cosh([x_range.min(), x_range.max()]))
    reach = 3 * np.interp(sigma, ridge.sigma, ridge.mu_scale)

    def unpack(u: Floats, v: Floats) -> tuple[Floats, Floats]:
        y = y_low + (v + 1) / 2 * (y_high - y_low)
        return mu + reach * u, ridge.unit * np.sqrt(np.expm1(y))

    u, v = chebyshev.chebpts1(9), chebyshev.chebpts1(15)
    each = controls.marginal(*unpack(u[:, None], v), df)[0].reshape(-1, u.size, v.size)
    to_u, to_v = (np.linalg.inv(chebyshev.chebvander(t, t.size - 1)) for t in (u, v))
    series = to_u @ (each.sum(0) - each) @ to_v.T
    best_u, best_v, height = _maximise(series)

    error = np.maximum(np.abs(series[:, -1]).max(1), np.abs(series[:, :, -1]).max(1))
    inside = (np.abs(best_u) < 0.99) & (best_v < 0.99) & ((best_v > -0.99) | (y_low == 0))
    outside = (ridge.x < x_range.min()) | (ridge.x > x_range.max())
    trusted = inside & (error < 2e-4) & ~_rival_peak(controls, df, ridge, outside, height)
    mus, sigmas = unpack(best_u, best_v)
    return [
        WeightedDraws.equal(mus[i], sigmas[i]) if trusted[i] else fit_mle(controls.without(i), df)
        for i in range(len(controls))
    ]


def _maximise(series: Floats) -> tuple[Floats, Floats, Floats]:
    """The peak on [-1, 1]² of each two-dimensional Chebyshev series, by zooming in."""
    rows, offsets = np.arange(len(series)), np.linspace(-1, 1, 13)
    u, v = np.zeros(len(series)), np.zeros(len(series))
    for zoom in 3.0 ** -np.arange(11):
        us, vs = (np.clip(t[:, None] + zoom * offsets, -1, 1) for t in (u, v))
        left, right = (
            np.cos(np.arccos(t)[..., None] * np.arange(size))
            for t, size in zip((us, vs), series.shape[1:], strict=True)
        )
        values = (left @ series @ right.transpose(0, 2, 1)).reshape(len(series), -1)
        i, j = np.divmod(values.argmax(1), offsets.size)
        u, v = us[rows, i], vs[rows, j]
    return u, v, values.max(1)


def _rival_peak(
    controls: Likelihoods, df: float, ridge: Ridge, rungs: Bools, height: Floats
) -> Bools:
    """Whether, without each control, a σ outside the patch comes close to the peak in it."""
    value, slope, _ = controls.marginal(ridge.mu[rungs], ridge.sigma[rungs], df)
    precision = 1 / (ridge.sigma[rungs] ** 2 + controls.width[:, None] ** 2)
    # A control that held μ in place frees it when it goes.
    rest = np.maximum(1 - precision / precision.sum(0), 1e-12)
    gain = ((slope.sum(0) - slope) * ridge.mu_scale[rungs]) ** 2 / (2 * rest)
    return (value.sum(0) - value + gain).max(1, initial=-np.inf) > height - 1


def mle_uncertainty(
    controls: Likelihoods, df: float, fit: WeightedDraws, level: float
) -> dict[str, float]:
    """Standard errors from the observed information, and profile likelihood intervals."""
    mu, sigma = fit.mu.item(), fit.sigma.item()
    ridge = find_ridge(controls, df)
    scale = float(np.interp(sigma, ridge.sigma, ridge.mu_scale))
    h = scale / 4
    sigmas = np.array([sigma, sigma, sigma + h, sigma - h])
    slopes = controls.marginal(mu + np.array([h, -h, 0, 0]), np.abs(sigmas), df)[1:].sum(1)
    slopes[1] *= np.sign(sigmas)
    information = (slopes[:, 1::2] - slopes[:, ::2]) / (2 * h)
    # On the boundary the usual theory gives σ no standard error.
    free = 2 if sigma > 0 else 1
    variance = np.diag(np.linalg.pinv(information[:free, :free]))
    sds = np.r_[np.sqrt(np.where(variance > 0, variance, np.nan)), np.nan]
    out = {"mu_sd": sds[0], "sigma_sd": sds[1]}
    floor = _total(controls, df, mu, sigma)[0] - special.chdtri(1, 1 - level) / 2

    def excess(value: float, name: str) -> float:
        if name == "mu":
            bounds = (0.0, ridge.x[-1])

            def cost(x: float) -> float:
                return -_total(controls, df, value, ridge.unit * math.sinh(x))[0]
        else:
            bounds = (mu - 10 * scale - 3 * value, mu + 10 * scale + 3 * value)

            def cost(x: float) -> float:
                return -_total(controls, df, x, value)[0]

        return -optimize.minimize_scalar(cost, bounds=bounds, method="bounded").fun - floor

    for name, estimate, end, limit, beyond in (
        ("mu", mu, "lower", mu - _FAR, -math.inf),
        ("mu", mu, "upper", mu + _FAR, math.inf),
        ("sigma", sigma, "lower", 0.0, 0.0),
        ("sigma", sigma, "upper", MAX_SIGMA, math.inf),
    ):
        crosses = excess(limit, name) < 0 < excess(estimate, name)
        out[f"{name}_{end}"] = (
            optimize.brentq(excess, estimate, limit, (name,), xtol=1e-5) if crosses else beyond
        )
    return out
