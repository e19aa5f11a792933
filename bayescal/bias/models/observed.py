"""The controls' data as an observed PyMC variable, with each τ integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from ..._support import Floats
from ...likelihoods import Likelihoods
from ..observed_data import observed_data, signed_parts
from ..predictive import OBSERVED, replicated
from .marginal_op import LogMarginal

_AS_OBSERVED = Assert("The controls' likelihood is that of their own data: build new Controls.")


def observe(controls: Likelihoods, mu: Any, sigma: Any, df: float, dim: str) -> Any:
    """Add the variable to the current model. ``mu`` and ``sigma`` are over the controls."""
    model = pm.modelcontext(None)

    # Shared values can change without compiling again.
    shared = {
        name: pytensor.shared(values, name=model.name_for(name))
        for name, values in observed_data(controls).items()
    }

    def logp(value: Any, mu: Any, sigma: Any) -> Any:
        total: Any = _AS_OBSERVED(pt.zeros_like(mu), pt.all(pt.eq(value, shared["given_estimate"])))
        for sign, part in signed_parts(controls):
            name = part.family.name
            rows, at = shared[f"{name}_rows"], shared[f"{name}_places"]
            marginal: Any = LogMarginal(name, df)(rows, mu[at], pt.abs(sigma[at]))
            total = total[at].inc(sign * marginal[0])
        return pt.switch(sigma >= 0, total, -np.inf)

    def random(mu: Floats, sigma: Floats, rng: np.random.Generator, size: Any) -> Floats:
        shape = np.shape(mu) if size is None else tuple(size)
        mu, sigma = np.broadcast_to(mu, shape), np.broadcast_to(sigma, shape)
        return replicated(controls, mu, sigma, df, rng)

    return pm.CustomDist(
        OBSERVED,
        mu,
        sigma,
        logp=logp,
        random=random,
        class_name="NegativeControls",
        observed=shared["observed_estimate"],
        dims=dim,
    )
