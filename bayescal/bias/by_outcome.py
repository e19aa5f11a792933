"""One look's draws of a bias that differs by outcome."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support import Floats, Ints
from .points import Points

MU, SIGMA, DF = "outcome_mu", "outcome_sigma", "outcome_df"


@dataclass(frozen=True, eq=False)
class OutcomePoints:
    values: Callable[[Ints], tuple[Floats, Floats]]
    """Outcomes' places -> μ and σ over (chain, draw, outcome); NaN for one without a bias."""
    log_weight: Floats

    @classmethod
    def of(cls, parameters: xr.Dataset, traits: xr.Dataset | None) -> "OutcomePoints":
        """From one look's draws and traits. The regression is stored as its few coefficients."""
        log_weight = np.zeros((parameters.sizes["chain"], parameters.sizes["draw"]))
        if MU in parameters:
            mu, sigma = parameters[MU].values, parameters[SIGMA].values
            return cls(lambda at: (_picked(mu, at), _picked(sigma, at)), log_weight)
        assert traits is not None
        arrays = {str(n): v.values for each in (parameters, traits) for n, v in each.items()}
        return cls(lambda at: _regression(arrays, at), log_weight)

    def at(self, place: int) -> Points | None:
        mu, sigma = (x[..., 0] for x in self.values(np.array([place])))
        return None if np.isnan(mu + sigma).any() else Points(mu, sigma, self.log_weight)

    def tilted(self, log_factor: Floats) -> "OutcomePoints":
        return replace(self, log_weight=self.log_weight + log_factor)

    def pooled(self, places: Ints) -> Points:
        """The centre and spread of the bias of one of these outcomes, picked at random."""
        mu, sigma = self.values(places)
        spread = np.sqrt(np.nanmean(sigma**2, axis=-1) + np.nanvar(mu, axis=-1))
        return Points(np.nanmean(mu, axis=-1), spread, self.log_weight)


def _picked(values: Floats, places: Ints) -> Floats:
    return values[..., places] if values.ndim == 3 else np.repeat(values[..., None], places.size, 2)


def _regression(arrays: dict[str, np.ndarray], places: Ints) -> tuple[Floats, Floats]:
    """As `models.hierarchical.look_model` has it."""
    mu, sigma = (_picked(arrays[name], places) for name in ("mu", "sigma"))
    if "mu_slope" in arrays:
        terms = arrays["terms"][places]
        mu = mu + arrays["mu_slope"] @ terms.T
        if "sigma_slope" in arrays:
            sigma = sigma * np.exp(arrays["sigma_slope"] @ terms[:, arrays["for_sigma"]].T)
    if "related_slope" in arrays:
        slope, covariance = arrays["related_slope"], arrays["related_covariance"][places]
        mu = mu + slope @ arrays["related_mean"][places].T
        pairs = (slope[..., None] * slope[..., None, :]).reshape(*slope.shape[:2], -1)
        sigma = np.sqrt(sigma**2 + pairs @ covariance.reshape(places.size, -1).T)
    return mu, sigma
