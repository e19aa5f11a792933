"""The controls' data as an observed PyMC variable, with each τ integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.raise_op import Assert

from ..._support.arrays import Floats
from ...likelihoods import Likelihoods, Listed
from ..predictive import OBSERVED, estimates, replicated
from .marginal_op import LogMarginal

_AS_OBSERVED = Assert("The controls' likelihood is that of their own data: build new Controls.")


def observe(controls: Likelihoods, mu: Any, sigma: Any, df: float, dim: str) -> Any:
    """Add the variable to the current model. ``mu`` and ``sigma`` are over the controls."""
    model = pm.modelcontext(None)

    def shared(name: str, values: np.ndarray) -> Any:
        """Shared values can change without compiling again."""
        finite = np.nan_to_num(values, posinf=np.inf, neginf=-np.inf)  # Profiles' padding.
        return pytensor.shared(finite, name=model.name_for(name))

    signed = [(1, part) for part in controls.parts]
    signed += (
        [(-1, part) for part in controls.any_event.parts] if isinstance(controls, Listed) else []
    )
    terms: list[tuple[int, Any, Any, Any]] = [
        (
            sign,
            LogMarginal(part.family.name, df),
            shared(f"{part.family.name}_rows", part.rows),
            shared(f"{part.family.name}_places", part.positions),
        )
        for sign, part in signed
    ]
    observed = estimates(controls)
    as_given = shared("given_estimate", observed)

    def logp(value: Any, mu: Any, sigma: Any) -> Any:
        total: Any = _AS_OBSERVED(pt.zeros_like(mu), pt.all(pt.eq(value, as_given)))
        for sign, marginal, rows, at in terms:
            total = total[at].inc(sign * marginal(rows, mu[at], pt.abs(sigma[at]))[0])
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
        observed=shared("observed_estimate", observed),
        dims=dim,
    )
