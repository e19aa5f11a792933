"""One look's fit, whichever way it was made: weighted points in (μ, σ)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support import Floats, floats
from ..likelihoods import Likelihoods, Mixture


@dataclass(frozen=True, eq=False)
class Points:
    """Arrays of one shape: (chain, draw) from NUTS, (σ, μ) on a grid, (1, 1) for an MLE."""

    mu: Floats
    sigma: Floats
    log_weight: Floats
    marginals: Floats | None = None
    """`log_marginals` of the fit's own controls, if they were worth keeping."""

    @classmethod
    def equal(cls, mu: Floats | float, sigma: Floats | float) -> "Points":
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

    def tilted(self, log_factor: Floats) -> "Points":
        return Points(self.mu, self.sigma, self.log_weight + log_factor, self.marginals)

    def resampled(self, size: int) -> "Points":
        """Evenly weighted points, by systematic resampling."""
        picks = np.searchsorted(np.cumsum(self.weight), (np.arange(size) + 0.5) / size)
        return Points.equal(self.mu.flat[picks], self.sigma.flat[picks])

    def evened(self) -> "Points":
        """Evenly weighted points of the same shape."""
        if not np.ptp(self.log_weight):
            return self
        even = self.resampled(self.mu.size)
        return Points.equal(even.mu.reshape(self.mu.shape), even.sigma.reshape(self.mu.shape))

    def mixture(self, df: float) -> Mixture:
        return Mixture(floats(self.mu).ravel(), floats(self.sigma).ravel(), self.weight.ravel(), df)

    def log_marginals(self, controls: Likelihoods, df: float) -> Floats:
        """Each control's log marginal likelihood at every point, over (control, ...)."""
        return controls.marginal(self.mu, self.sigma, df)[0].reshape(-1, *self.mu.shape)
