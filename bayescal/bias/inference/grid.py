"""The posterior by quadrature: deterministic, and much quicker than sampling."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import CubicSpline, RectBivariateSpline

from ..._support import Floats, warn
from ...likelihoods import Likelihoods
from ..draws import WeightedDraws
from ..prior import Prior, largest_sigma, log_prior_mu, log_prior_sigma, scaled_to, tail_df
from .ridge import find_ridge

# A grid is wide enough if its edges hold less mass than this, and fine enough if
# neighbouring weights bend by less: a normal passes at steps of 0.6 standard deviations.
_EDGE_MASS = 1e-5
_BEND = 0.08
_KEPT_MARGINALS = 150_000  # Leave-one-out needs them again; beyond this, memory matters more.


def fit_grid(controls: Likelihoods, prior: Prior) -> WeightedDraws:
    """The posterior on a grid, which is widened and refined until it passes its checks.

    Each row has one σ and its own range of μ, so the grid follows the posterior's funnel.
    """
    df, prior = tail_df(prior), scaled_to(prior, controls)
    ridge = find_ridge(controls, df, prior)
    laplace = ridge.height + np.log(ridge.mu_scale * np.cosh(ridge.x))
    low, high = ridge.span(laplace + log_prior_sigma(prior, ridge.sigma), 17)
    top = math.asinh(largest_sigma(prior) / ridge.unit)
    low, high = min(low, 0.8 * top), min(high, top)
    path = CubicSpline(ridge.x, np.column_stack([ridge.mu, np.log(ridge.mu_scale)]))
    rows, reach, step = 30, 5.0, 0.5
    for _ in range(8):
        x = low + (np.arange(rows)[:, None] + 0.5) * (high - low) / rows
        z = np.linspace(-reach, reach, 2 * round(reach / step) + 1)
        centre, log_scale = np.moveaxis(path(np.minimum(x, ridge.x[-1])), -1, 0)
        mu = centre + np.exp(log_scale) * 3 * np.sinh(z / 3)
        sigma = np.broadcast_to(ridge.unit * np.sinh(x), mu.shape).copy()
        grid = WeightedDraws(mu, sigma, log_scale + np.log(np.cosh(x) * np.cosh(z / 3)))
        each = _log_marginals(controls, grid, df)
        grid = grid.reweighted(log_prior(prior, grid) + each.sum(0))
        faults = _faults(grid, prior, 1.0)
        if not faults:
            return replace(grid, marginals=each if each.size < _KEPT_MARGINALS else None)
        width = high - low
        low = max(low - width / 3, 0) if "low" in faults else low
        high = min(high + width / 3, top) if "high" in faults else high
        rows = min(round(rows * (high - low) / width * (1.6 if "rows" in faults else 1)), 300)
        reach *= 1.4 if "sides" in faults else 1
        step = max(step / (1.8 if "columns" in faults else 1), reach / 200)
    warn('The grid could not cover the bias posterior well. Check it with inference="nuts".')
    return grid


def _log_marginals(controls: Likelihoods, grid: WeightedDraws, df: float) -> Floats:
    """The log marginal likelihoods, over (control, row, column).

    Many controls leave μ so little room that, along a row, a polynomial through a few points
    describes most of them. The rest are integrated in full.
    """
    if len(controls) < 15:
        return grid.log_marginals(controls, df)
    middle, half = (grid.mu[:, -1:] + grid.mu[:, :1]) / 2, (grid.mu[:, -1:] - grid.mu[:, :1]) / 2
    nodes = chebyshev.chebpts1(8)
    values = controls.marginal(middle + half * nodes, grid.sigma[:, :1], df)[0]
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, nodes.size - 1))
    series = values.reshape(len(controls), -1, nodes.size) @ to_series.T
    each = series @ chebyshev.chebvander(((grid.mu - middle) / half)[0], nodes.size - 1).T
    tail = np.abs(series[..., -1]) + np.abs(series[..., -2]) / 4
    if (rough := np.flatnonzero(~(tail.max(1) < 1e-4))).size:
        each[rough] = grid.log_marginals(controls.take(rough), df)
    return each


def log_prior(prior: Prior, draws: WeightedDraws) -> Floats:
    """The log prior density at each draw. The prior must have been `scaled_to` its controls."""
    return log_prior_mu(prior, draws.mu) + log_prior_sigma(prior, draws.sigma)


def _faults(grid: WeightedDraws, prior: Prior, slack: float) -> set[str]:
    """The ways in which a grid is too narrow or too coarse. ``slack`` loosens the checks."""
    weight = grid.weight
    by_row = weight.sum(1)
    # A first row half a step from σ = 0 is the parameter's own edge, not the grid's.
    reaches_zero = grid.sigma[0, 0] < 0.4 * grid.sigma[1, 0]
    reaches_top = 2 * grid.sigma[-1, 0] - grid.sigma[-2, 0] > largest_sigma(prior)
    checks = {
        "low": not reaches_zero and by_row[0] > _EDGE_MASS * slack,
        "high": not reaches_top and by_row[-1] > _EDGE_MASS * slack,
        "sides": weight[:, :: weight.shape[1] - 1].sum() > _EDGE_MASS * slack,
        "rows": _bends(np.concatenate([by_row[:1], by_row])).max() > _BEND * slack**0.2 / 2,
        "columns": _bends(weight).sum(0).max() > _BEND * slack**0.2,
    }
    return {name for name, failed in checks.items() if failed}


def _bends(weight: Floats) -> Floats:
    return np.abs(weight[..., 2:] - 2 * weight[..., 1:-1] + weight[..., :-2])


def still_covers(grid: WeightedDraws, prior: Prior) -> bool:
    """Whether a reweighted grid still describes its posterior, or needs laying anew."""
    return not _faults(grid, prior, 5.0)


def grid_draws(grid: WeightedDraws, shape: tuple[int, int] = (4, 1000)) -> WeightedDraws:
    """Evenly weighted draws: a systematic sample from the grid, interpolated finely."""
    coarse = [np.arange(size) for size in grid.mu.shape]
    fine = [np.arange(-0.5 + 1 / 20, size - 0.5, 1 / 10) for size in grid.mu.shape]
    box = [edge for size in grid.mu.shape for edge in (-0.5, size - 0.5)]
    log_weight = np.maximum(grid.log_weight - grid.log_weight.max(), -40)
    smooth = WeightedDraws(
        *(
            RectBivariateSpline(*coarse, values, bbox=box)(*fine).ravel()
            for values in (grid.mu, grid.sigma, log_weight)
        )
    )
    draws = smooth.resampled(shape[0] * shape[1])
    # Shuffled, so that ArviZ sees chains that have mixed.
    order = np.random.default_rng(0).permutation(draws.mu.size).reshape(shape)
    return WeightedDraws.equal(draws.mu[0, order], np.abs(draws.sigma[0, order]))
