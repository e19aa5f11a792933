"""The controls' data, and replicates of them, on one scale for every family: a log ratio."""

import numpy as np

from .._support import Floats
from ..likelihoods import Likelihoods, Listed, Mixture
from .shrinkage import draw_tau

OBSERVED = "estimate"


def estimates(controls: Likelihoods) -> Floats:
    """Counts get half an event added, so that zeros stay finite."""
    return controls.replicate(np.empty((0, len(controls))), np.random.default_rng(0))[0]


def replicated(
    controls: Likelihoods, mu: Floats, sigma: Floats, df: float, rng: np.random.Generator
) -> Floats:
    """New estimates over (..., control), each from a new τ."""
    if isinstance(controls, Listed):
        controls = controls.any_event
        tau = draw_tau(controls, mu, sigma, df, rng)
    else:
        tau = mu + sigma * Mixture.of(0, 1, df=df).sample(mu.size, rng).reshape(mu.shape)
    return controls.replicate(tau.reshape(-1, len(controls)), rng)[1].reshape(tau.shape)
