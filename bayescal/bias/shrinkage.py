"""Single controls under a bias distribution: each one's own τ, and replicates of its data."""

import math

import numpy as np
import xarray as xr
from scipy import special

from .._support import Floats, Ints
from ..likelihoods import Likelihoods, Mixture, ZeroTruncated, normal_scales
from .draws import WeightedDraws

OBSERVED = "estimate"
"""The name of the observed variable in PyMC and ArviZ, which holds `estimates`."""
_T_DRAWS = 256
_AT_ONCE = 20_000
_OFFSETS = np.linspace(-7, 7, 101)


def normal_moments(controls: Likelihoods, mu: Floats, sigma: Floats) -> tuple[Floats, ...]:
    """Log marginal likelihood, and τ's posterior mean and variance, over (control, ...).

    Under a normal bias both follow from the slopes of the log marginal likelihood (Tweedie's
    formula), however far out the control lies. That it had an event is already in its own data, so
    zero truncation makes no change.
    """
    value, by_mu, by_sigma = controls.marginal_each(mu, sigma)
    shift = sigma**2 * by_mu
    means, variances = mu + shift, sigma**2 + sigma**3 * by_sigma - shift**2
    # Beside a far wider normal that difference is lost to rounding, and the control hardly shrinks.
    mode, centre, width = (
        x.reshape(-1, *[1] * (mu.ndim - 1))
        for x in (controls.mode, controls.centre, controls.width)
    )
    sharp = (width < np.minimum(sigma / 20, 0.1)) & np.isfinite(mode)
    pull = width**2 / (width**2 + sigma**2)
    means = np.where(sharp, centre + pull * (mu - centre), means)
    return value, means, np.where(sharp, (1 - pull) * width**2, np.maximum(variances, 0))


def _by_scale(controls: Likelihoods, mu: Floats, sigma: Floats, df: float) -> tuple[Floats, ...]:
    """Share, mean and variance over (control, point, scale): a Student-t mixes normals."""
    scales, shares = normal_scales(df)
    mus, sigmas = np.broadcast_arrays(mu[..., None], sigma[..., None] * scales)
    value, means, variances = normal_moments(controls, mus, sigmas)
    return special.softmax(value + np.log(shares), axis=-1), means, variances


def shrunken(control: Likelihoods, fit: WeightedDraws, df: float) -> tuple[float, float]:
    """The posterior mean and standard deviation of one control's τ."""
    if math.isfinite(df) and fit.mu.size > _T_DRAWS:
        fit = fit.resampled(_T_DRAWS)
    shares, means, variances = _by_scale(
        control, fit.mu.reshape(1, -1), fit.sigma.reshape(1, -1), df
    )
    weight = shares * fit.weight.reshape(-1, 1)
    mean = (weight * means).sum()
    return mean, math.sqrt((weight * (variances + (means - mean) ** 2)).sum())


def tau_draws(
    controls: Likelihoods,
    names: np.ndarray,
    mu: Floats,
    sigma: Floats,
    df: float,
    rng: np.random.Generator,
) -> xr.DataArray:
    """`_draw_tau`, labelled over (chain, draw, outcome)."""
    tau = _draw_tau(controls, mu, sigma, df, rng)
    coords = {"chain": np.arange(tau.shape[0]), "draw": np.arange(tau.shape[1]), "outcome": names}
    attrs = {"long_name": "the control's own bias (log ratio)"}
    return xr.DataArray(tau, coords, tuple(coords), name="tau", attrs=attrs)


def _draw_tau(
    controls: Likelihoods, mu: Floats, sigma: Floats, df: float, rng: np.random.Generator
) -> Floats:
    """One τ from L(τ)·f(τ | μ, σ) for each (μ, σ), all over (..., control)."""
    mu, sigma = np.broadcast_arrays(mu, sigma, np.empty(len(controls)))[:2]
    pieces = min(mu.size // _AT_ONCE + 1, mu.size // len(controls))
    mus, sigmas = (np.array_split(x.reshape(-1, len(controls)), pieces) for x in (mu, sigma))
    each = [_draw(controls, m.T, s.T, df, rng).T for m, s in zip(mus, sigmas, strict=True)]
    return np.vstack(each).reshape(mu.shape)


def _draw(
    controls: Likelihoods, mu: Floats, sigma: Floats, df: float, rng: np.random.Generator
) -> Floats:
    """Choose a normal component, then a cell of a grid laid round that one's posterior."""
    shares, means, variances = _by_scale(controls, mu, sigma, df)
    scale = _choose(shares, rng)
    mean, variance = (np.take_along_axis(x, scale, -1) for x in (means, variances))
    tau = mean + np.sqrt(variance) * _OFFSETS
    z = (tau - mu[..., None]) / np.maximum(sigma[..., None] * normal_scales(df)[0][scale], 1e-100)
    log_l = controls.log_likelihood(tau.reshape(len(controls), -1)).reshape(tau.shape)
    cell = _choose(special.softmax(log_l - z * z / 2, axis=-1), rng)
    within = (_OFFSETS[1] - _OFFSETS[0]) * rng.uniform(-0.5, 0.5, cell.shape)
    return (mean + np.sqrt(variance) * (_OFFSETS[cell] + within))[..., 0]


def _choose(chances: Floats, rng: np.random.Generator) -> Ints:
    """An index along the last axis, which is kept with a length of 1."""
    uniform = rng.random((*chances.shape[:-1], 1))
    return (chances.cumsum(-1)[..., :-1] < uniform).sum(-1, keepdims=True)


def estimates(controls: Likelihoods) -> Floats:
    """The controls' data on one scale for every family: a log ratio.

    Counts get half an event added, so that zeros stay finite.
    """
    return controls.replicate(np.empty((0, len(controls))), np.random.default_rng(0))[0]


def replicated(
    controls: Likelihoods, mu: Floats, sigma: Floats, df: float, rng: np.random.Generator
) -> Floats:
    """Replicates of `estimates` over (..., control), each from a new τ."""
    if isinstance(controls, ZeroTruncated):
        controls = controls.any_event
        tau = _draw_tau(controls, mu, sigma, df, rng)
    else:
        tau = mu + sigma * Mixture.of(0, 1, df=df).sample(mu.size, rng).reshape(mu.shape)
    return controls.replicate(tau.reshape(-1, len(controls)), rng)[1].reshape(tau.shape)
