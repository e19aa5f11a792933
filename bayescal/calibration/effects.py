"""The posterior of the true effect, with the bias integrated out."""

import math

import numpy as np
import xarray as xr
from scipy import integrate, special

from .._support import Floats, check, labelled
from ..bias import Bias, Calibrator, fit_of
from ..data import Cells, Source, one_analysis
from ..likelihoods import Likelihoods, Mixture
from . import cellwise
from .p_values import with_atoms

_NAMES = {
    "effect": "posterior mean of the true log ratio",
    "effect_sd": "posterior standard deviation of the true log ratio",
    "effect_lower": "lower credible limit of the true log ratio",
    "effect_upper": "upper credible limit of the true log ratio",
    "probability_positive": "posterior probability of an increased risk; not a sequential test",
}
_FAR_TAIL = math.log(1e-8)
"""Data this surprising may owe more to the bias's far tail, which its atoms leave off."""
_TAIL_DRAWS = 256


def calibrated_effects(
    data: Source,
    *,
    bias: Bias,
    effect_location: float = 0.0,
    effect_scale: float = 1.0,
    level: float = 0.95,
    leave_one_out: bool = True,
) -> xr.Dataset:
    """The posterior of each true log ratio θ, given that the data estimate θ + τ.

    ``probability_positive`` is **not a sequential test**. Checking it against a cut-off at
    every look does not hold the type 1 error; ``surveil(boundary="bayesian")`` does.

    Parameters
    ----------
    data
        A Dataset from `read`, or anything that it reads.
    bias : Bias
    effect_location, effect_scale : float
        The normal prior on θ.
    level : float
        Of the equal-tailed intervals.
    leave_one_out : bool
        As for `calibrate`.

    Returns
    -------
    xarray.Dataset
        Over (outcome, look): ``effect`` with ``_sd``, ``_lower`` and ``_upper``;
        ``probability_positive``; the uncalibrated ``estimate`` with its limits; and ``status``.

    References
    ----------
    Bu et al. (2024), Statistics in Medicine 43, 395–418.
    """
    location = check.number("effect_location", effect_location)
    scale, level = check.positive("effect_scale", effect_scale), check.probability("level", level)
    data, fit = one_analysis(data), fit_of(bias)
    cells = Cells.of(data)
    out = cellwise.outline(data, cells)
    cellwise.add_raw_interval(out, cells, level)

    def compute(likelihoods: Likelihoods, who: Calibrator) -> Floats:
        each = (likelihoods.take(i) for i in range(len(likelihoods)))
        return np.array([_posterior(one, who.mixture, location, scale, level) for one in each])

    cellwise.add_cellwise(out, cells, fit, leave_one_out, list(_NAMES), compute)
    settings = {"effect_location": location, "effect_scale": scale, "level": level}
    return labelled(
        out, cellwise.LONG_NAMES | _NAMES, leave_one_out=leave_one_out, **settings, **fit.settings
    )


def _posterior(
    likelihood: Likelihoods, mixture: Mixture, location: float, scale: float, level: float
) -> list[float]:
    if likelihood.width[0] < mixture.spread / 200:
        # A spike would fall between the points. Widening it this far adds 1e-5 to the SD.
        wider = {"log_rr": likelihood.centre, "se_log_rr": np.array([mixture.spread / 200])}
        likelihood, _ = Likelihoods.from_columns(wider)
    ((_, _, points, weights),) = with_atoms(likelihood, mixture)

    def log_marginal(theta: Floats) -> Floats:
        joint = likelihood.log_likelihood((theta[:, None] + points).ravel()).reshape(theta.size, -1)
        return special.logsumexp(joint + np.log(weights), axis=1)

    gap = likelihood.centre[0] - mixture.centre
    width = math.hypot(likelihood.width[0], mixture.spread)
    shrink = scale**2 / (scale**2 + width**2)
    mean, sd = location + shrink * (gap - location), width * math.sqrt(shrink)
    reach = 9 * max(scale, sd) + abs(gap - location)
    # A second pass, centred by the first, mends a poor normal approximation.
    for size in (101, 601):
        x = np.linspace(-1, 1, size) * math.asinh(reach / sd)
        theta = mean + sd * np.sinh(x)
        log_prior = -(((theta - location) / scale) ** 2) / 2
        log_density = log_marginal(theta) + log_prior
        if log_density.max() < _FAR_TAIL:
            log_density = _far_log_marginal(likelihood, mixture, location, scale, theta) + log_prior
        mass = special.softmax(log_density + np.log(np.cosh(x)))
        mean = mass @ theta
        sd = max(math.sqrt(mass @ (theta - mean) ** 2), sd / 100)
    cdf = np.maximum.accumulate(integrate.cumulative_simpson(mass, initial=0))
    cdf /= cdf[-1]
    lower, upper = np.interp([(1 - level) / 2, (1 + level) / 2], cdf, theta)
    return [mean, sd, lower, upper, 1 - float(np.interp(0.0, theta, cdf))]


def _far_log_marginal(
    likelihood: Likelihoods, mixture: Mixture, location: float, scale: float, theta: Floats
) -> Floats:
    """log ∫ L(θ + τ) f(τ) dτ with the tails whole, from the draws that can explain the data."""
    mu, sigma, log_weight = mixture.mu, mixture.sigma, np.log(np.maximum(mixture.weight, 1e-300))
    if mu.size > _TAIL_DRAWS:
        evidence = likelihood.marginal(mu + location, np.hypot(sigma, scale), mixture.df)[0, 0]
        order = np.argsort(sigma)
        so_far = np.cumsum(special.softmax(log_weight + evidence)[order])
        picks = order[np.searchsorted(so_far, (np.arange(_TAIL_DRAWS) + 0.5) / _TAIL_DRAWS)]
        picks, times = np.unique(picks, return_counts=True)
        mu, sigma, log_weight = mu[picks], sigma[picks], np.log(times) - evidence[picks]
    each = likelihood.marginal(theta[:, None] + mu, sigma, mixture.df)[0, 0]
    return special.logsumexp(each.reshape(theta.size, -1) + log_weight, axis=1)
