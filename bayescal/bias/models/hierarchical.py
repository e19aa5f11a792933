"""The hierarchical bias model in PyMC."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...likelihoods import Likelihoods
from ..prior import PRIOR_DF, Prior, tail_df
from .marginal_op import LogMarginal

_MU: dict[str, Callable[[Any, Any], Any]] = {
    "normal": lambda at, scale: pm.Normal("mu", at, scale, dims="look"),
    "student_t": lambda at, scale: pm.StudentT("mu", PRIOR_DF, mu=at, sigma=scale, dims="look"),
    "cauchy": lambda at, scale: pm.Cauchy("mu", at, scale, dims="look"),
}
_SIGMA: dict[str, Callable[[Any], Any]] = {
    "half_normal": lambda scale: pm.HalfNormal("sigma", scale, dims="look"),
    "half_student_t": lambda scale: pm.HalfStudentT("sigma", PRIOR_DF, sigma=scale, dims="look"),
    "half_cauchy": lambda scale: pm.HalfCauchy("sigma", scale, dims="look"),
    "exponential": lambda scale: pm.Exponential("sigma", scale=scale, dims="look"),
    "log_normal": lambda scale: pm.LogNormal("sigma", pt.log(scale), 1, dims="look"),
}


def families_in(controls: Sequence[Likelihoods]) -> tuple[str, ...]:
    return tuple(sorted({part.family.name for look in controls for part in look.parts}))


def model_data(controls: Sequence[Likelihoods], prior: Prior) -> dict[str, np.ndarray]:
    """Everything that can change without compiling again."""
    data = {"prior_parameters": np.array([prior.mu_location, prior.mu_scale, prior.sigma_scale])}
    for name in families_in(controls):
        parts = [
            (index, part.rows)
            for index, look in enumerate(controls)
            for part in look.parts
            if part.family.name == name
        ]
        data[f"{name}_rows"] = np.vstack([rows for _, rows in parts])
        data[f"{name}_look"] = np.concatenate([np.full(len(rows), i) for i, rows in parts])
    return data


def build_model(controls: Sequence[Likelihoods], looks: Sequence[Any], prior: Prior) -> pm.Model:
    """Each look has its own (μ, σ), and each control its own τ ~ f(μ, σ).

    The τ are integrated out rather than sampled. That leaves two parameters a look and no
    funnel, whether σ is near 0 or the controls are very precise.
    """
    with pm.Model(coords={"look": list(looks)}) as model:
        # NaN padding in a profile would be taken for missing data.
        data = {
            name: pm.Data(name, np.nan_to_num(values, posinf=np.inf, neginf=-np.inf))
            for name, values in model_data(controls, prior).items()
        }
        parameters = data["prior_parameters"]
        mu = _MU[prior.mu_distribution](parameters[0], parameters[1])
        sigma = _SIGMA[prior.sigma_distribution](parameters[2])
        for name in families_in(controls):
            look = data[f"{name}_look"]
            outputs: Any = LogMarginal(name, tail_df(prior))(
                data[f"{name}_rows"], mu[look], sigma[look]
            )
            pm.Potential(f"{name}_controls", outputs[0])
    return model
