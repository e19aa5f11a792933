"""What other series say about each outcome's bias.

Across the related series an outcome's biases are multivariate normal, which holds any factor model
of them. Its rows there, taken as null, give a posterior for those biases. The tested series' bias
is then regressed on them, with their uncertainty carried along.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, Ints, places_in
from ..data import Cells, Source, one_analysis
from ..likelihoods import Likelihoods
from .prior import MIN_CONTROLS
from .shrinkage import normal_moments

_PRECISE = 0.3  # A standard error.
_ROUNDS = 400
# Two imagined outcomes with uncorrelated biases keep the covariance from becoming singular.
_PRIOR_OUTCOMES, _PRIOR_VARIANCE = 2, 0.1**2


@dataclass(frozen=True, eq=False)
class Series:
    """Each outcome's last usable row in one related series, unless its effect is known."""

    name: str
    outcomes: np.ndarray
    likelihoods: Likelihoods
    is_control: Bools
    cells: Cells
    """All its looks."""


def read_related(related: Mapping[str, Source]) -> tuple[Series, ...]:
    if isinstance(related, xr.Dataset) or not isinstance(related, Mapping) or not related:
        raise InputError('related must map names to data, such as {"last season": table}.')
    found = []
    for name, source in related.items():
        try:
            found.append(_series(str(name), one_analysis(source)))
        except InputError as error:
            raise InputError(f"Related series {name!r}: {error}") from None
    return tuple(found)


def _series(name: str, data: xr.Dataset) -> Series:
    cells, is_control = Cells.of(data), data["negative_control"].values
    kept = cells.usable.any(1)
    if "true_log_rr" in data:
        kept &= ~(np.abs(data["true_log_rr"].values) > 0)
    if (count := (kept & is_control).sum()) < MIN_CONTROLS:
        raise InputError(f"it has {count} usable negative controls; {MIN_CONTROLS} are needed.")
    last = cells.likelihoods.take(cells.position.max(1)[kept])
    return Series(name, data["outcome"].values[kept].astype(str), last, is_control[kept], cells)


def check_related(series: Series, controls: Cells) -> None:
    """Refuse a series that shares no control with the tested data, or that repeats them."""
    names, theirs = (x.columns["outcome"].values.astype(str) for x in (controls, series.cells))
    if not np.isin(names, series.outcomes).any():
        raise InputError(
            f"Related series {series.name!r} holds none of the negative controls, so it cannot "
            f"be related to them. Outcomes are matched by name: it has {series.outcomes[0]!r}."
        )
    _, here, there = np.intersect1d(names, theirs, return_indices=True)
    own, other = _marks(controls)[here], _marks(series.cells)[there]
    # Rough rows can agree by chance, so all must. Of precise ones, some may have been revised.
    precise = controls.spread(controls.likelihoods.width)[here] < _PRECISE
    for look, is_precise in zip(own.T, precise.T, strict=True):
        same = look[:, None] == other
        for among, share in ((np.isfinite(look), 1.0), (is_precise, 0.6)):
            if same[among].sum(0).max() >= max(share * among.sum(), MIN_CONTROLS):
                raise InputError(
                    f"Related series {series.name!r} repeats the tested data. A look would be "
                    "calibrated by its own rows, or later ones. Give another exposure or source."
                )


def _marks(cells: Cells) -> Floats:
    """Over (outcome, look): a number that tells likelihoods apart."""
    return cells.spread(cells.likelihoods.mode + np.pi * cells.likelihoods.width)


def related_biases(
    related: tuple[Series, ...], outcomes: np.ndarray, sources: np.ndarray
) -> xr.Dataset:
    """The posterior of the outcomes' biases in each series, in that series' standard deviations.

    An outcome that no series holds has the rows of its ``sources`` entry, or else the prior.
    """
    names = np.unique(np.concatenate([series.outcomes for series in related]))
    rows = [np.searchsorted(names, series.outcomes) for series in related]
    controls = [
        _Rows(at[series.is_control], series.likelihoods.take(np.flatnonzero(series.is_control)))
        for at, series in zip(rows, related, strict=True)
    ]
    centre, covariance = _fit(controls)
    everyone = [_Rows(at, series.likelihoods) for at, series in zip(rows, related, strict=True)]
    sites = _Sites(everyone, names.size + 1)  # The last has no rows.
    for _ in range(30):
        sites.refine(centre, covariance)
    means, covariances = sites.posterior(centre, covariance)
    at = places_in(names, np.where(np.isin(outcomes, names), outcomes, sources))
    sd = np.sqrt(np.diag(covariance))
    return xr.Dataset(
        {
            "related_mean": (("outcome", "series"), (means[at] - centre) / sd),
            "related_covariance": (
                ("outcome", "series", "other_series"),
                covariances[at] / np.outer(sd, sd),
            ),
        },
        {"series": [series.name for series in related]},
    )


@dataclass(frozen=True, eq=False)
class _Rows:
    """One series' likelihoods, and the place of each one's outcome among those of all series."""

    outcomes: Ints
    likelihoods: Likelihoods


class _Sites:
    """The site approximations of expectation propagation (Minka 2001).

    Each row is replaced by the normal likelihood that gives the same posterior mean and variance.
    That is exact for estimates, and keeps the information in a zero count.
    """

    def __init__(self, series: list[_Rows], outcomes: int) -> None:
        self._series = series
        self._precision, self._shift = np.zeros((2, outcomes, len(series)))

    def posterior(self, centre: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        prior = np.linalg.inv(covariance)
        covariances = np.linalg.inv(prior + self._precision[..., None] * np.eye(centre.size))
        return np.einsum("ost,ot->os", covariances, prior @ centre + self._shift), covariances

    def refine(self, centre: Floats, covariance: Floats) -> None:
        for s, rows in enumerate(self._series):
            means, covariances = self.posterior(centre, covariance)
            at, variance = (rows.outcomes, s), covariances[rows.outcomes, s, s]
            # What the outcome's other rows say, without this one.
            precision = np.maximum(1 / variance - self._precision[at], 1 / covariance[s, s])
            shift = means[at] / variance - self._shift[at]
            _, mean, variance = normal_moments(rows.likelihoods, shift / precision, precision**-0.5)
            self._precision[at] = np.clip(1 / np.maximum(variance, 1e-8) - precision, 0, None)
            self._shift[at] = mean * (precision + self._precision[at]) - shift


def _fit(controls: list[_Rows]) -> tuple[Floats, Floats]:
    """The mean and covariance of the series' biases, by expectation-maximisation."""
    present = np.unique(np.concatenate([rows.outcomes for rows in controls]))
    sites = _Sites(controls, present.max() + 1)
    centre = np.array([np.median(rows.likelihoods.centre) for rows in controls])
    covariance = np.eye(centre.size) / 4
    for _ in range(_ROUNDS):
        sites.refine(centre, covariance)
        means, covariances = (x[present] for x in sites.posterior(centre, covariance))
        before, centre = np.r_[centre, covariance.ravel()], means.mean(0)
        scatter = (means - centre).T @ (means - centre) + covariances.sum(0)
        imagined = _PRIOR_OUTCOMES * np.diag(np.diag(scatter) / present.size + _PRIOR_VARIANCE)
        covariance = (scatter + imagined) / (present.size + _PRIOR_OUTCOMES)
        if np.abs(np.r_[centre, covariance.ravel()] - before).max() < 1e-5:
            break
    return centre, covariance
