"""The regression of each outcome's μ and σ on its covariates x and its related biases b.

    μᵢ = μ + mu_slope·xᵢ + related_slope·E(bᵢ)
    σᵢ² = (σ·exp(sigma_slope·xᵢ))² + related_slopeᵀ Cov(bᵢ) related_slope

The last term keeps in the bias whatever the related series leave uncertain. PyMC evaluates the
regression on tensors to fit it. A fit keeps only the coefficients, and evaluates it on their draws.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats, Ints


class Algebra(NamedTuple):
    """The operations that differ between tensors and arrays of draws."""

    exp: Callable[[Any], Any]
    sqrt: Callable[[Any], Any]
    linear: Callable[[Any, Any], Any]
    """(a vector for each outcome, slopes) -> their dot product, over outcome."""
    quadratic: Callable[[Any, Any], Any]
    """(a matrix for each outcome, slopes) -> their quadratic form, over outcome."""


def regression(values: Mapping[str, Any], algebra: Algebra) -> tuple[Any, Any]:
    """Each outcome's μ and σ. ``values`` has the coefficients and the traits, by their names."""
    mu, sigma = values["mu"], values["sigma"]
    if "mu_slope" in values:
        mu = mu + algebra.linear(values["terms"], values["mu_slope"])
    if "sigma_slope" in values:
        terms = values["terms"][:, np.flatnonzero(values["for_sigma"])]
        sigma = sigma * algebra.exp(algebra.linear(terms, values["sigma_slope"]))
    if "related_slope" in values:
        slope = values["related_slope"]
        mu = mu + algebra.linear(values["related_mean"], slope)
        sigma = algebra.sqrt(sigma**2 + algebra.quadratic(values["related_covariance"], slope))
    return mu, sigma


def regression_draws(arrays: Mapping[str, np.ndarray], places: Ints) -> tuple[Floats, Floats]:
    """`regression` for the outcomes at these places, over (chain, draw, outcome)."""
    values = dict(arrays) | {name: at_outcomes(arrays[name], places) for name in ("mu", "sigma")}
    for name in arrays.keys() & {"terms", "related_mean", "related_covariance"}:
        values[name] = arrays[name][places]
    return regression(values, Algebra(np.exp, np.sqrt, lambda x, slope: slope @ x.T, _quadratic))


def _quadratic(matrices: Floats, slope: Floats) -> Floats:
    pairs = (slope[..., None] * slope[..., None, :]).reshape(*slope.shape[:2], -1)
    return pairs @ matrices.reshape(len(matrices), -1).T


def at_outcomes(draws: Floats, places: Ints) -> Floats:
    """Draws over (chain, draw[, outcome]), for each of the outcomes at these places."""
    return draws[..., places] if draws.ndim == 3 else np.repeat(draws[..., None], places.size, 2)
