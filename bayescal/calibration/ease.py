"""Expected absolute systematic error (EASE): the mean of |τ|."""

import math

import numpy as np
import xarray as xr
from scipy import special

from .._support import Floats, InputError, check, labelled, look_label, track, warn
from ..bias import MIN_CONTROLS, Bias, BiasFit, fit_mle, fit_of
from ..data import Cells, Source, one_analysis
from ..likelihoods import Likelihoods, normal_scales

LONG_NAMES = {
    "ease": "expected absolute systematic error (log ratio)",
    "ease_lower": "lower limit of ease",
    "ease_upper": "upper limit of ease",
    "difference": "ease of the first analysis minus that of the second",
    "difference_lower": "lower bootstrap limit of the difference",
    "difference_upper": "upper bootstrap limit of the difference",
    "p": "two-sided bootstrap p-value against no difference",
    "n_controls": "negative controls usable in both analyses",
}


def _mean_absolute(mu: Floats, sigma: Floats, df: float) -> Floats:
    """The mean of |τ| under each (μ, σ): that of a folded normal, or of a mixture of them."""
    scales, shares = normal_scales(df)
    sd, size = np.maximum(sigma[..., None] * scales, 1e-100), np.abs(mu)[..., None]
    z = size / sd
    folded = sd * math.sqrt(2 / math.pi) * np.exp(-z * z / 2) + size * special.erf(z / math.sqrt(2))
    return folded @ shares


def _over_outcomes(fit: BiasFit, index: int) -> Floats:
    """Each draw's mean over the controls, or over all outcomes of a stated bias."""
    mu, sigma = fit.outcome_draws(index) if fit.controls is None else fit.control_draws(index)
    each = [_mean_absolute(mu[..., i], sigma[..., i], fit.df) for i in range(mu.shape[-1])]
    return np.nanmean(each, axis=0)


def _mle_ease(controls: Likelihoods, df: float = math.inf) -> float:
    fit = fit_mle(controls, df)
    return _mean_absolute(fit.mu, fit.sigma, df).item() if fit else math.nan


def _bootstrap(
    analyses: list[Likelihoods], df: float, resamples: int, seed: int, progress: bool
) -> Floats:
    """EASE over (resample, analysis). Every analysis gets the same resampled controls."""
    size = len(analyses[0])
    picks = np.random.default_rng(seed).integers(size, size=(resamples, size))
    values = np.array(
        [
            [_mle_ease(controls.take(pick), df) for controls in analyses]
            for pick in track(picks, "Bootstrapping", resamples, progress)
        ]
    )
    failed = np.isnan(values).any(1)
    if failed.any():
        warn(f"{failed.sum()} of {resamples} resamples had no finite MLE and are left out.")
    return values[~failed]


def ease(
    bias: Bias,
    *,
    level: float = 0.95,
    resamples: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """The mean of abs(τ): one number for how biased a design is.

    Parameters
    ----------
    bias : Bias
    level : float
    resamples : int, optional
        For an MLE, whose interval comes from resampling the controls: 200 unless given.
        A posterior gives its mean and an equal-tailed credible interval.
    seed : int, optional
        For those resamples.
    progress : bool

    Returns
    -------
    xarray.Dataset
        ``ease``, ``ease_lower`` and ``ease_upper``, over look if the bias has looks.
    """
    fit, level = fit_of(bias), check.probability("level", level)
    by_bootstrap = bias.inference == "mle"
    if resamples is not None and not by_bootstrap:
        raise InputError('resamples applies only to a fit with inference="mle".')
    count = check.whole("resamples", 200 if resamples is None else resamples, minimum=20)
    seed, rows = check.seed_or_fresh(seed), np.full((len(fit.weighted_draws), 3), np.nan)
    for i, (weighted, draws) in enumerate(zip(fit.weighted_draws, fit.draws, strict=True)):
        if weighted is None or draws is None:
            continue
        if fit.outcomes is not None:
            spread = _over_outcomes(fit, i)
            rows[i, 0] = spread.mean()
        else:
            rows[i, 0] = weighted.mean(_mean_absolute(weighted.mu, weighted.sigma, fit.df))
            if by_bootstrap:
                spread = _bootstrap([fit.controls_at(i)], fit.df, count, seed, progress)
            else:
                spread = _mean_absolute(draws.mu, draws.sigma, fit.df)
        rows[i, 1:] = np.quantile(spread, [(1 - level) / 2, (1 + level) / 2])
    names = ("ease", "ease_lower", "ease_upper")
    out = xr.Dataset({name: ("look", rows[:, i]) for i, name in enumerate(names)})
    settings = {"resamples": count, "seed": seed} if by_bootstrap else {}
    return fit.labelled(out, LONG_NAMES, level=level, **settings)


def compare_ease(
    first: Source,
    second: Source,
    *,
    look: object = None,
    level: float = 0.95,
    resamples: int = 1000,
    seed: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Which of two analyses of the same negative controls is less biased?

    Their errors are correlated, so controls are resampled in pairs. Each fit is an MLE.

    Parameters
    ----------
    first, second
        Datasets from `read`, or anything that it reads. Controls are matched by outcome.
    look : optional
        The look to compare; by default each analysis's last one with data.
    level, resamples, seed, progress
        Of the percentile bootstrap.

    Returns
    -------
    xarray.Dataset
        ``ease`` over ``analysis``; ``difference`` (first minus second) with its limits and
        two-sided ``p``; and ``n_controls``.
    """
    level, seed = check.probability("level", level), check.seed_or_fresh(seed)
    resamples = check.whole("resamples", resamples, minimum=20)
    (ids, one), (other_ids, other) = (_controls(one_analysis(d), look) for d in (first, second))
    shared, here, there = np.intersect1d(ids, other_ids, return_indices=True)
    if shared.size < MIN_CONTROLS:
        raise InputError(
            f"The analyses share {shared.size} usable negative controls; {MIN_CONTROLS} are needed."
        )
    if unmatched := sorted(np.setxor1d(ids, other_ids)):
        warn(f"Usable in only one analysis, and so left out: {', '.join(unmatched)}.")
    pair = [one.take(here), other.take(there)]
    values = [_mle_ease(controls) for controls in pair]
    if np.isnan(values).any():
        raise InputError("One analysis has no finite maximum likelihood bias, and so no EASE.")
    gaps = _bootstrap(pair, math.inf, resamples, seed, progress) @ np.array([1, -1])
    lower, upper = np.quantile(gaps, [(1 - level) / 2, (1 + level) / 2])
    rarer = min((gaps <= 0).sum(), (gaps >= 0).sum())
    out = xr.Dataset(
        {
            "ease": ("analysis", values),
            "difference": values[0] - values[1],
            "difference_lower": lower,
            "difference_upper": upper,
            "p": min(2 * (rarer + 1) / (gaps.size + 1), 1.0),
            "n_controls": shared.size,
        },
        {"analysis": ["first", "second"]},
    )
    return labelled(out, LONG_NAMES, level=level, resamples=resamples, seed=seed)


def _controls(data: xr.Dataset, look: object) -> tuple[np.ndarray, Likelihoods]:
    if look is not None:
        if look not in data.indexes["look"]:
            raise InputError(f"One analysis has no look {look_label(look)}.")
        data = data.sel(look=[look])
    cells = Cells.of(data)
    index = int(np.flatnonzero(cells.usable.any(0)).max(initial=0))
    who = np.flatnonzero(cells.usable[:, index] & data["negative_control"].values)
    return data["outcome"].values[who].astype(str), cells.at(index, who)
