"""The rule of Bu et al.: signal when P(θ > 0) passes a cut, here solved to hold alpha."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cache

import numpy as np
from scipy import special

from ..._support import Floats, check
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.information import NormalProcess
from ..designs.scored import Compute
from ..engines.count_chances import count_chances
from ..engines.exact.normal import z_normals

_MAX_LOG_ODDS = 25.0
_REACH = 20.0  # No count tells log ratios further out than this apart.
_GREGORY = (251 / 720, 897 / 720, 633 / 720, 739 / 720)
"""The trapezoid rule's first weights, for an integrand that starts abruptly."""
_Atoms = tuple[Floats, Floats]


@dataclass(frozen=True, kw_only=True)
class BayesianBoundary:
    """Signal when the posterior probability of an increased risk passes a cut.

    That probability is ``probability_positive`` of `calibrated_effects`. The cut is the lowest
    that holds alpha over the whole plan. ``boundary="bayesian"`` stands for the default prior.

    Under a heavy-tailed bias the probability falls again at vast counts. Those still signal if
    a lower count would have. A test for a decrease goes by the probability of one. Against a
    margin, the prior is on the log ratio less the margin's.

    Parameters
    ----------
    effect_location, effect_scale : float
        The normal prior on the true log ratio.

    References
    ----------
    Bu et al. (2024), Statistics in Medicine 43, 395–418.
    """

    effect_location: float = 0.0
    effect_scale: float = 1.0

    def __post_init__(self) -> None:
        scale = check.between("effect_scale", self.effect_scale, 0.01, 100)
        # Further out the prior has all but decided, and the odds cannot be resolved.
        location = check.between("effect_location", self.effect_location, -3 * scale, 3 * scale)
        object.__setattr__(self, "effect_scale", scale)
        object.__setattr__(self, "effect_location", location)


@dataclass(frozen=True)
class OddsScoring:
    """The posterior log odds of θ > 0."""

    prior: BayesianBoundary
    name = "The Bayesian boundary"

    def under(self, process: CountProcess, mixture: Mixture) -> Compute:
        unit = process.unit
        location, scale = unit * self.prior.effect_location, unit * self.prior.effect_scale

        @cache
        def halves(step: float) -> tuple[_Atoms, _Atoms]:
            return _halves(mixture, location, scale, step)

        def compute(look: int, start: int, stop: int) -> Floats:
            count = process.law.total(look)
            step = min(count.resolution(1.0, float(stop))[0], scale)
            above, below = (
                count_chances(count, start, stop, *atoms)[:-1]
                for atoms in halves(2.0 ** math.floor(math.log2(step)))
            )
            # A count that neither half can explain is missing, and keeps the score before it.
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.clip(np.log(above) - np.log(below), -_MAX_LOG_ODDS, _MAX_LOG_ODDS)

        return compute

    def for_deficits(self, process: CountProcess, mixture: Mixture) -> Callable[[int, int], Floats]:
        odds = self.under(process, mixture)
        return lambda look, stop: -odds(look, 0, stop)

    def for_z(
        self, process: NormalProcess, mixture: Mixture, side: int, look: int, z: Floats
    ) -> Floats:
        """Given each normal part of the bias, θ has a normal posterior."""
        information = process.information.item(look)
        location, scale = (math.sqrt(information) * x for x in astuple(self.prior))
        mean, sd, weight = z_normals(mixture, information).T
        variance, gap = sd**2 + scale**2, z[:, None] - mean - location
        log_weight = np.log(weight) - (np.log(variance) + gap**2 / variance) / 2
        weight = special.softmax(log_weight, axis=1)
        lead = side * (location + gap * scale**2 / variance) * np.sqrt(variance) / (sd * scale)
        toward, away = ((weight * special.ndtr(x)).sum(1) for x in (lead, -lead))
        with np.errstate(divide="ignore"):
            return np.clip(np.log(toward) - np.log(away), -_MAX_LOG_ODDS, _MAX_LOG_ODDS)

    def single(self, process: CountProcess) -> None:
        return None

    def shown(self, cut: float) -> float:
        return float(special.expit(cut))


def _halves(mixture: Mixture, location: float, scale: float, step: float) -> tuple[_Atoms, _Atoms]:
    """Points and weights of θ + τ where θ > 0, and where θ < 0, by convolution on a lattice."""
    from scipy.signal import convolve  # It is slow to import.

    points, weights = mixture.atoms(step, -_REACH, _REACH)
    fine = step / 4
    first = math.floor(points.min() / fine)
    place, beyond = np.divmod(points / fine - first, 1)
    shares = np.r_[(1 - beyond) * weights, beyond * weights]
    tau = np.bincount(np.r_[place, place + 1].astype(int), shares)

    def half(side: int) -> _Atoms:
        size = np.arange(0, min(max(side * location, 0) + 7 * scale, 2 * _REACH), fine)
        prior = np.exp(-(((side * size - location) / scale) ** 2) / 2) * fine / scale
        prior[: len(_GREGORY)] *= _GREGORY
        prior[-1] += math.sqrt(2 * math.pi) * special.ndtr((side * location - size[-1]) / scale)
        mass = convolve(tau, prior[::side])
        at = (first + np.arange(mass.size) - (size.size - 1) * (side < 0)) * fine
        keep = mass > 1e-15 * mass.max()
        return at[keep], mass[keep]

    return half(1), half(-1)
