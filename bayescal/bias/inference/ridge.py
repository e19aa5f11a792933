"""The likelihood's ridge: the best μ at each of a ladder of σ. The MLE and the grid start here."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..._support import Floats
from ...likelihoods import Likelihoods
from ..prior import Prior, log_prior_mu

MAX_SIGMA = 50.0
_RUNG = 0.5


@dataclass(frozen=True, eq=False)
class Ridge:
    """The profile log likelihood of σ (``height``), with the best μ and its standard error.

    The rungs are evenly spaced in x, where σ = unit·sinh(x): even steps near 0, and constant ratios
    further out.
    """

    unit: float
    x: Floats
    mu: Floats
    mu_scale: Floats
    height: Floats

    @property
    def sigma(self) -> Floats:
        return self.unit * np.sinh(self.x)

    def span(self, height: Floats, drop: float) -> tuple[float, float]:
        """The range of x over which a smooth curve stays within ``drop`` of its peak."""
        fine = np.linspace(0, self.x[-1], 4001)
        # Far from the peak a prior can plunge, and a spline through that would ring.
        gap = CubicSpline(self.x, np.arcsinh((height.max() - height) / 200))(fine)
        gap = 200 * np.sinh(gap)
        inside = np.flatnonzero(gap <= gap.min() + drop)
        return fine[max(inside[0] - 1, 0)], fine[min(inside[-1] + 1, fine.size - 1)]


def find_ridge(controls: Likelihoods, df: float, prior: Prior | None = None) -> Ridge:
    """Maximise over μ at each σ. With a prior, its density on μ counts too."""
    unit = min(float(controls.width.min()), 0.3, prior.sigma_scale / 2 if prior else math.inf)
    top = MAX_SIGMA if prior is None else max(MAX_SIGMA, 10 * prior.sigma_scale)
    x = np.arange(0, math.asinh(top / unit) + _RUNG, _RUNG)
    if prior is not None:
        x = x + _RUNG / 10  # Some priors have no density at σ = 0.
    sigma = unit * np.sinh(x)
    precision = 1 / (sigma[:, None] ** 2 + controls.width**2)
    mu, scale = precision @ controls.centre / precision.sum(1), precision.sum(1) ** -0.5
    if math.isfinite(df):
        # Heavy tails follow the bulk of the controls, not their mean.
        mu = np.full(x.size, np.median(controls.centre))
    if prior is not None:
        scale = np.minimum(scale, prior.mu_scale)

    height, stride, active = np.zeros(x.size), 3 * scale, np.arange(x.size)
    for _ in range(60):
        # Parabolas through three points a standard error apart: kinks in a profile do not
        # mislead them as a local second derivative would.
        at = mu[active, None] + scale[active, None] * np.array([-1.0, 0.0, 1.0])
        values = controls.marginal(at, sigma[active, None], df)[0].sum(0).reshape(-1, 3)
        if prior is not None:
            values += log_prior_mu(prior, at)
        slope = (values[:, 2] - values[:, 0]) / 2
        bend = np.maximum(2 * values[:, 1] - values[:, 0] - values[:, 2], 1 / 16)
        move = slope / bend * scale[active]
        held = np.abs(move) > stride[active]
        mu[active] += np.clip(move, -stride[active], stride[active])
        stride[active] *= np.where(held, 2, 1)
        done = (slope**2 / bend < 0.1) & (((bend > 0.5) & (bend < 2)) | (scale[active] > 20))
        height[active] = values[:, 1] + np.minimum(slope**2 / (2 * bend), 0.05)
        scale[active] *= np.clip(bend, 1 / 4, 16) ** -0.5
        # A rung that is hopelessly low, and is no longer climbing, need not be polished.
        hopeless = height.max() - height[active] > 100 + 10 * slope**2 / bend
        active = active[~(done | hopeless)]
        if not active.size:
            break
    return Ridge(unit, x, mu, scale, height)
