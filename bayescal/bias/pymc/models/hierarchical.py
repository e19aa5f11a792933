"""The package's own bias models in PyMC.

Each control's τ is integrated out rather than sampled. That leaves a few parameters and no funnel,
whether σ is near 0 or the controls are very precise.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ...._support import Floats
from ...fit import BiasFit, Look
from ...inference.grid import fit_grid
from ...prior import (
    PRIOR_DF,
    REFERENCE,
    REFERENCE_LIMIT,
    Prior,
    reference_quantile,
    scaled_to,
    tail_df,
)
from ...regression import Algebra, regression
from ..target import prior_data, sigma_scales
from .controls import controls_of, observe

_SIGMA_SLOPE_SCALE = 0.3
_ON_TENSORS = Algebra(
    pt.exp,
    pt.sqrt,
    lambda x, slope: (x * slope).sum(1),
    lambda matrices, slope: (matrices * slope[:, None] * slope).sum((1, 2)),
)
Axes = dict[str, Any]
"""The ``dims`` and ``shape`` of a variable, if it has any."""


def _reference(scale: Any, axes: Axes) -> Any:
    """σ under the reference prior; see `Prior`."""

    def logp(sigma: Any, scale: Any) -> Any:
        total = pt.log1p((REFERENCE_LIMIT / scale) ** 2) / 2
        inside = (sigma >= 0) & (sigma <= REFERENCE_LIMIT)
        return pt.switch(inside, pt.log(sigma / (sigma**2 + scale**2) / total), -np.inf)

    def random(scale: Floats, rng: np.random.Generator, size: Any) -> Floats:
        return reference_quantile(rng.random(np.shape(scale) if size is None else size), scale)

    return pm.CustomDist(
        "sigma",
        scale,
        logp=logp,
        random=random,
        support_point=lambda rv, size, scale: pt.full_like(scale, 0.5),
        class_name="Reference",
        default_transform=Interval(0.0, REFERENCE_LIMIT),
        **axes,
    )


_MU: dict[str, Callable[[Any, Any, Axes], Any]] = {
    "normal": lambda at, scale, axes: pm.Normal("mu", at, scale, **axes),
    "student_t": lambda at, scale, axes: pm.StudentT("mu", PRIOR_DF, mu=at, sigma=scale, **axes),
    "cauchy": lambda at, scale, axes: pm.Cauchy("mu", at, scale, **axes),
}
_SIGMA: dict[str, Callable[[Any, Axes], Any]] = {
    "half_normal": lambda scale, axes: pm.HalfNormal("sigma", scale, **axes),
    "half_student_t": lambda scale, axes: pm.HalfStudentT("sigma", PRIOR_DF, sigma=scale, **axes),
    "half_cauchy": lambda scale, axes: pm.HalfCauchy("sigma", scale, **axes),
    "exponential": lambda scale, axes: pm.Exponential("sigma", scale=scale, **axes),
    "log_normal": lambda scale, axes: pm.LogNormal("sigma", pt.log(scale), 1, **axes),
    REFERENCE: _reference,
}


def _priors(prior: Prior, sigma_scale: Floats | float) -> dict[str, Any]:
    """Add ``mu`` and ``sigma`` to the current model: one pair, or one for each look."""
    axes = {"dims": "look", "shape": np.shape(sigma_scale)} if np.ndim(sigma_scale) else {}
    data = {name: pm.Data(name, x) for name, x in prior_data(prior, sigma_scale).items()}
    return {
        "mu": _MU[prior.mu_distribution](data["mu_location"], data["mu_scale"], axes),
        "sigma": _SIGMA[prior.sigma_distribution](data["sigma_scale"], axes),
    }


def look_model(look: Look, prior: Prior) -> pm.Model:
    """One look's μ and σ, regressed on whatever traits it has."""
    traits, controls = look.traits, controls_of(look)
    owners = traits["covariate"].values if "terms" in traits else np.array([])
    names = list(dict.fromkeys(owners.tolist()))
    with pm.Model() as model:
        values = _priors(prior, scaled_to(prior, look.controls).sigma_scale)
        if count := len(names) + traits.sizes.get("series", 0):
            slope_scale = pm.Data("slope_scale", _whole_spread(look, prior) / math.sqrt(count))
        if names:
            model.add_coord("term", traits["term"].values.tolist())
            values["terms"] = pm.Data("terms", np.nan_to_num(traits["terms"].values))
            values["mu_slope"] = pm.Normal("mu_slope", 0, slope_scale, dims="term")
            if (chosen := traits["for_sigma"].values).any():
                model.add_coord("sigma_term", traits["term"].values[chosen].tolist())
                scale = _SIGMA_SLOPE_SCALE / math.sqrt(np.unique(owners[chosen]).size)
                values["for_sigma"] = chosen
                values["sigma_slope"] = pm.Normal("sigma_slope", 0, scale, dims="sigma_term")
        if "series" in traits.dims:
            values["related_mean"], values["related_covariance"] = controls.related()
            # Controls that a series says nothing of cannot tell its slope from σ. Left to its
            # prior, the slope would take from σ, and so from the bias of the outcomes it holds.
            unknown = np.diagonal(traits["related_covariance"].values[look.places], 0, 1, 2)
            known = pm.Data("related_share", np.clip(1 - unknown.mean(0), 0.01, 1))
            values["related_slope"] = pm.Normal(
                "related_slope", 0, slope_scale * known, dims="series"
            )
        controls.observe(*regression(values, _ON_TENSORS), df=prior.df)
    return model


def _whole_spread(look: Look, prior: Prior) -> float:
    """σ without any trait, which is about the most that all of them together can explain.

    Slopes with a wider prior would add noise to a bias that was narrow to begin with.
    """
    plain = fit_grid(look.controls, prior)
    return math.sqrt(plain.mean(plain.sigma**2))


def all_looks_model(fit: BiasFit) -> pm.Model:
    """One model of every fitted look, each with its own (μ, σ). The fit must have no traits."""
    looks = fit.fitted
    which, outcome = np.nonzero(fit.cells.usable[:, looks].T)
    controls = fit.likelihoods.take(fit.cells.position[:, looks][outcome, which])
    coords = {"look": list(fit.data["look"].values[looks]), "row": np.arange(which.size)}
    with pm.Model(coords=coords) as model:
        mu, sigma = _priors(fit.prior, sigma_scales(fit)).values()
        observe(controls, mu[which], sigma[which], tail_df(fit.prior), "row")
    return model
