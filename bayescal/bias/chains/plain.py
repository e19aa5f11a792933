"""The model of one μ and one σ, which PyMC need build only once on a machine.

Its looks differ only in their data, so these are put straight into the compiled model.
"""

import math
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import Floats, exclusive
from ..look import Look
from ..observed_data import observed_data
from ..prior import REFERENCE, REFERENCE_LIMIT, Prior, prior_data, scaled_to, tail_df
from . import machine_code
from .target import Target, starts_near

_compiled: dict[str, Any] = {}


@exclusive
def plain_target(look: Look, prior: Prior) -> Target:
    prior = scaled_to(prior, look.controls)
    observed = observed_data(look.controls)
    data = observed | prior_data(prior, prior.sigma_scale)
    data |= {"control_places": look.places, "control": look.places.size}
    form = repr((prior.mu_distribution, prior.sigma_distribution, tail_df(prior), list(data)))
    if form not in _compiled:
        name = f"{form} {_model_source()}"
        if (model := machine_code.load(name)) is None:
            from ..models.compiled import compiled_without
            from ..models.own import build

            model = compiled_without(observed, build(look, prior, None))
            machine_code.keep(name, model)
        _compiled[form] = model
    model = _compiled[form]
    model = model.with_data(**{name: data[name] for name in machine_code.data_names(model)})
    model = replace(model, initial_point_func=starts_near(_initial_point(prior)))
    return Target(model, {"mu": [], "sigma": []}, ["mu", "sigma"], tail_df(prior))


def _initial_point(prior: Prior) -> Floats:
    """PyMC's, on the scale that is sampled."""
    if prior.sigma_distribution == REFERENCE:
        sigma = math.log(0.5) - math.log(REFERENCE_LIMIT - 0.5)
    else:
        sigma = math.log(prior.sigma_scale) + 0.5 * (prior.sigma_distribution == "log_normal")
    return np.array([prior.mu_location, sigma])


def _model_source() -> str:
    """A digest of the files that define the model."""
    files = sorted(Path(__file__).parents[1].rglob("[!.]*.py"))
    return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
