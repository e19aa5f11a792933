"""One look's fit, whichever way it was made: weighted draws of (μ, σ)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from .._support import Floats, Ints, floats
from ..likelihoods import Likelihoods, Mixture
from .regression import at_outcomes, regression_draws

MU, SIGMA, DF = "outcome_mu", "outcome_sigma", "outcome_df"
"""The names under which a PyMC model records each outcome's bias distribution."""


@dataclass(frozen=True, eq=False)
class WeightedDraws:
    """Values of (μ, σ) with log weights, in arrays of one shape.

    That shape is (chain, draw) from NUTS, (σ, μ) on a grid, and (1, 1) for an MLE.
    """

    mu: Floats
    sigma: Floats
    log_weight: Floats
    marginals: Floats | None = None
    """`log_marginals` of the fit's own controls, if they were worth keeping."""

    @classmethod
    def equal(cls, mu: Floats | float, sigma: Floats | float) -> "WeightedDraws":
        mus, sigmas = np.atleast_2d(mu), np.atleast_2d(sigma)
        return cls(mus, sigmas, np.zeros(mus.shape))

    @cached_property
    def weight(self) -> Floats:
        weight = np.exp(self.log_weight - self.log_weight.max())
        return weight / weight.sum()

    def mean(self, values: Floats) -> float:
        return float((self.weight * values).sum())

    def sd(self, values: Floats) -> float:
        return float(np.sqrt(self.mean((values - self.mean(values)) ** 2)))

    def reweighted(self, log_factor: Floats) -> "WeightedDraws":
        return WeightedDraws(self.mu, self.sigma, self.log_weight + log_factor, self.marginals)

    def resampled(self, size: int) -> "WeightedDraws":
        """Evenly weighted draws, by systematic resampling."""
        picks = np.searchsorted(np.cumsum(self.weight), (np.arange(size) + 0.5) / size)
        return WeightedDraws.equal(self.mu.flat[picks], self.sigma.flat[picks])

    def evenly_weighted(self) -> "WeightedDraws":
        """Evenly weighted draws of the same shape."""
        if not np.ptp(self.log_weight):
            return self
        even = self.resampled(self.mu.size)
        return WeightedDraws.equal(
            even.mu.reshape(self.mu.shape), even.sigma.reshape(self.mu.shape)
        )

    def mixture(self, df: float) -> Mixture:
        return Mixture(floats(self.mu).ravel(), floats(self.sigma).ravel(), self.weight.ravel(), df)

    def log_marginals(self, controls: Likelihoods, df: float) -> Floats:
        """Each control's log marginal likelihood at every draw, over (control, ...)."""
        return controls.marginal(self.mu, self.sigma, df)[0].reshape(-1, *self.mu.shape)


@dataclass(frozen=True, eq=False)
class OutcomeDraws:
    """Weighted draws of a bias that differs by outcome: each draw gives each one a (μ, σ)."""

    values: Callable[[Ints], tuple[Floats, Floats]]
    """Outcomes' places -> μ and σ over (chain, draw, outcome); NaN for one without a bias."""
    log_weight: Floats

    @classmethod
    def of(cls, parameters: xr.Dataset, traits: xr.Dataset | None) -> "OutcomeDraws":
        """From one look's draws and traits. The regression is stored as its few coefficients."""
        log_weight = np.zeros((parameters.sizes["chain"], parameters.sizes["draw"]))
        if MU in parameters:
            mu, sigma = parameters[MU].values, parameters[SIGMA].values
            return cls(lambda at: (at_outcomes(mu, at), at_outcomes(sigma, at)), log_weight)
        assert traits is not None
        arrays = {str(n): v.values for each in (parameters, traits) for n, v in each.items()}
        return cls(lambda at: regression_draws(arrays, at), log_weight)

    def at(self, place: int) -> WeightedDraws | None:
        """The draws of the outcome at this place, or None if it has no bias."""
        mu, sigma = (x[..., 0] for x in self.values(np.array([place])))
        return None if np.isnan(mu + sigma).any() else WeightedDraws(mu, sigma, self.log_weight)

    def reweighted(self, log_factor: Floats) -> "OutcomeDraws":
        return replace(self, log_weight=self.log_weight + log_factor)

    def pooled(self, places: Ints) -> WeightedDraws:
        """The centre and spread of the bias of one of these outcomes, picked at random."""
        mu, sigma = self.values(places)
        spread = np.sqrt(np.nanmean(sigma**2, axis=-1) + np.nanvar(mu, axis=-1))
        return WeightedDraws(np.nanmean(mu, axis=-1), spread, self.log_weight)


def control_log_marginals(controls: Likelihoods, mu: Floats, sigma: Floats, df: float) -> Floats:
    """Each control's log marginal likelihood under its own draws, over (control, draw).

    ``mu`` and ``sigma`` are over (..., control).
    """
    each = range(len(controls))
    return np.array([controls.take(i).marginal(mu[..., i], sigma[..., i], df)[0, 0] for i in each])
