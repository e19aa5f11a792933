"""What NUTS samples: a compiled model, and the named arrays that it reads as data.

Models read their numbers as data, so that one compilation serves many looks. Nothing here imports
PyMC, so a model that is already compiled can be given its data without it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ..._support import Bools, Floats
from ...likelihoods import Likelihoods, Part, ZeroTruncated
from ..fit import BiasFit
from ..prior import Prior, scaled_to
from ..shrinkage import estimates


@dataclass(frozen=True, eq=False)
class Target:
    """A look's model, compiled and given its data."""

    compiled: Any
    """The model as nutpie samples it. Its labels are those of whichever model was compiled."""
    dims: Mapping[str, list[str]]
    """The dimensions of each variable whose draws a fit keeps."""
    free: list[str]
    df: float
    coords: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_bias: Bools | None = None
    """Over outcome, for a user's model: whether it has the traits that the model read."""
    fingerprint: float = math.nan
    is_from_disk: bool = False
    """Whether the machine code was saved by an earlier process."""


def starts_near(centre: Floats) -> Callable[[int], Floats]:
    """A function from a seed to a chain's starting point: this centre, jittered.

    nutpie's own would start from whichever model it had compiled, so that a seed's draws would
    depend on earlier fits.
    """
    return lambda seed: centre + np.random.default_rng(seed).uniform(-1, 1, centre.size)


def signed_parts(controls: Likelihoods) -> list[tuple[int, Part]]:
    """The terms of the controls' log likelihood, with their signs.

    With omitted zeros, the log chance of any event is subtracted.
    """
    signed = [(1, part) for part in controls.parts]
    if isinstance(controls, ZeroTruncated):
        signed += [(-1, part) for part in controls.any_event.parts]
    return signed


def observed_data(controls: Likelihoods) -> dict[str, np.ndarray]:
    """The controls' data, by the names that a model reads them under."""
    data: dict[str, np.ndarray]
    data = dict.fromkeys(["given_estimate", "observed_estimate"], estimates(controls))
    for _, part in signed_parts(controls):
        data[f"{part.family.name}_rows"] = part.rows
        data[f"{part.family.name}_places"] = part.positions
    # Profiles are padded with NaN.
    return {name: np.nan_to_num(x, posinf=np.inf, neginf=-np.inf) for name, x in data.items()}


def prior_data(prior: Prior, sigma_scale: Floats | float) -> dict[str, Any]:
    """The prior's numbers, by the names that a model reads them under."""
    return {
        "mu_location": prior.mu_location,
        "mu_scale": prior.mu_scale,
        "sigma_scale": sigma_scale,
    }


def sigma_scales(fit: BiasFit) -> Floats:
    """The scale of the prior on σ at each fitted look."""
    return np.array([scaled_to(fit.prior, fit.controls_at(i)).sigma_scale for i in fit.fitted])


def plain_constant_data(fit: BiasFit) -> xr.Dataset:
    """The ``pm.Data`` in the model of a fit without traits, as a trace holds them."""
    scales = sigma_scales(fit)
    data = prior_data(fit.prior, scales if fit.by_look else scales[0])
    return xr.Dataset({name: ([f"{name}_dim_0"] * np.ndim(x), x) for name, x in data.items()})
