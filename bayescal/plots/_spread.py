"""The curves that one look's bias implies for a normal estimate."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from .._support import Floats
from ..bias import Bias, fit_of


@dataclass(frozen=True)
class Spread:
    """Draws of (μ, σ), or the single pair of an MLE or a stated bias."""

    mu: Floats
    sigma: Floats
    df: float | None

    @classmethod
    def of(cls, bias: Bias, look: object) -> "Spread | None":
        """None if the bias could not be fitted at this look. Outcomes' own biases are pooled."""
        fit = fit_of(bias)
        draws = fit.draws[fit.index(look)]
        return cls(draws.mu.ravel(), draws.sigma.ravel(), fit.prior.df) if draws else None

    @property
    def uncertain(self) -> bool:
        return self.mu.size > 1

    def boundary(self, se: Floats, alpha: float) -> Floats:
        """For each standard error, the estimate whose calibrated one-sided p is alpha."""
        # A Student-t costs 40 normals a draw, and the eye cannot tell a quarter from all.
        step = 1 if self.df is None else max(self.mu.size // 1000, 1)
        mu, sigma = self.mu[::step], self.sigma[::step]
        return np.array([self._quantile(mu, sigma, each, alpha) for each in se])

    def boundaries(self, se: Floats, alpha: float) -> Floats:
        """The same if each draw were the truth, over (draw, standard error)."""
        # In units of hypot(σ, se) the quantile depends only on their angle.
        angles = np.linspace(0, np.pi / 2, 33)
        table = [self._quantile(np.zeros(1), np.sin([a]), np.cos(a), alpha) for a in angles]
        sigma = self.sigma[:, None]
        factor = np.interp(np.arctan2(sigma, se), angles, table)
        return self.mu[:, None] + np.hypot(sigma, se) * factor

    def densities(self, edges: Floats) -> Floats:
        """Over (draw, bin). Means within bins keep the mass of a draw whose σ is tiny."""
        step = max(self.mu.size // 1000, 1)
        z = (edges - self.mu[::step, None]) / np.maximum(self.sigma[::step, None], 1e-12)
        below = special.ndtr(z) if self.df is None else special.stdtr(self.df, z)
        return np.diff(below) / np.diff(edges)

    def _quantile(self, mu: Floats, sigma: Floats, se: float, alpha: float) -> float:
        scales, weights = np.ones(1), np.ones(1)
        if self.df is not None:
            # A Student-t is a normal whose precision has a gamma distribution.
            precision = stats.gamma(self.df / 2, scale=2 / self.df)
            nodes = np.geomspace(precision.ppf(1e-7), precision.isf(1e-7), 40)
            scales, weights = nodes**-0.5, special.softmax(precision.logpdf(nodes) + np.log(nodes))
        sd = np.maximum(np.hypot(np.outer(sigma, scales), se), 1e-12)

        def excess(estimate: float) -> float:
            return (special.ndtr((mu[:, None] - estimate) / sd) @ weights).mean() - alpha

        reach = (abs(special.ndtri(alpha)) + 1) * sd.max()
        return optimize.brentq(excess, mu.min() - reach, mu.max() + reach, xtol=1e-6)
