"""A stand-in: a surrogate Poisson count for an adjusted estimate or profile.

Such a likelihood is not on the lattice of the counts beside it, and has a precision of its own.
But k events against e, on a scale of ρ times the log ratio, can match its peak, its precision
and its skew: ρ = 1 is a plain count, and as ρ falls the shape turns normal. That count is then
tested like any other, against ρ times the bias.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._support import Floats
from ...likelihoods import Likelihoods, poisson_llr
from ...maxsprt import CountProcess

_AS_GOOD_AS_NORMAL = 400
"""Events by the last look. More would cost time, and move alpha by a few tenths of a point."""


class StandIn(NamedTuple):
    observed: float
    expected: float
    scale: float

    def log_ratio(self, count: float) -> float:
        return math.log(count / self.expected) / self.scale

    def ratio(self, log_ratio: float) -> float:
        """The count over its expected number, at this log ratio of the outcome's."""
        return math.exp(min(self.scale * log_ratio, 60))


def _fall(distance: float) -> float:
    """Of a count's log likelihood, for each event, this far below its peak."""
    return distance + math.expm1(-distance)


def _least_scale(error: float, progress: float) -> float:
    return min(1 / (error * math.sqrt(_AS_GOOD_AS_NORMAL * progress)), 1.0)


def for_estimate(estimate: float, error: float, skew: float, progress: float) -> StandIn:
    """``progress`` is the share of the plan's information that has accrued."""
    scale = max(skew, _least_scale(error, progress))
    observed = max(round((scale * error) ** -2), 1)
    scale = 1 / (error * math.sqrt(observed))
    return _peaking_at(scale * estimate, observed, scale)


def _peaking_at(peak: float, observed: int, scale: float) -> StandIn:
    # A ratio far below 1 cannot signal, and would only make the design vast.
    return StandIn(observed, observed * math.exp(-min(max(peak, -3), 50)), scale)


def estimate_skew(estimates: Floats, errors: Floats, information: Floats, at_most: float) -> float:
    """How fast precision rises with the estimate, over the looks so far.

    One that rests on events has a smaller error whenever it is high by chance, which makes its
    Wald statistic too large. That is assumed in full, ``at_most``, until the looks show less.
    """
    spread = estimates - estimates.mean()
    if estimates.size < 3 or not spread @ spread > 1e-12:
        return at_most
    precision = -np.log(errors**2 * information)
    return min(float(spread @ precision / (spread @ spread)), at_most)


def for_profile(profile: Likelihoods, progress: float) -> StandIn:
    """A profile shows its own skew. The stand-in has its LLR, and its shape below the peak."""
    mode, centre, width, llr = profile.mode[0], profile.centre[0], profile.width[0], profile.llr[0]
    if mode == -math.inf:
        # As for no events at all, where the slope at no effect is the expected number.
        below, above = profile.log_likelihood([-0.01, 0.01])[0]
        return StandIn(0, max((below - above) / 0.02, 1e-6), 1.0)
    near, far = np.maximum(-profile.log_likelihood(centre - width * np.array([1, 3]))[0], 1e-6)

    def mismatch(scale: float) -> float:
        return _fall(3 * scale * width) / _fall(scale * width) - far / near

    scale = _least_scale(width, progress)
    if mismatch(scale) > 0:
        scale = optimize.brentq(mismatch, scale, 1.0) if mismatch(1.0) < 0 else 1.0
    if llr > 0.5 and centre > 0:
        # Bias is measured against the peak, so that must be in the same place. One beyond the
        # grid is taken at its edge.
        observed = max(round(llr / _fall(scale * centre)), 1)
        peak = _distance(llr / observed)
        return _peaking_at(peak, observed, peak / centre)
    observed = max(round(far / _fall(3 * scale * width)), 1)
    return _peaking_at(
        _distance(llr / observed) if llr > 0 else scale * min(centre, 0), observed, scale
    )


def _distance(fall: float) -> float:
    return optimize.brentq(lambda x: _fall(x) - fall, 0, fall + 2)


def shown_cv(stand_in: StandIn, bound: float, error: float) -> float:
    """The boundary as an LLR, half an event below it. Only an estimate has an ``error``."""
    if math.isnan(error):
        return poisson_llr(bound - 0.5, stand_in.expected)
    return (max(stand_in.log_ratio(bound - 0.5), 0) / error) ** 2 / 2


def carried_bound(
    then: StandIn, cut: float, now: StandIn, process: CountProcess, look: int
) -> float:
    """An earlier look's boundary, in events of today's stand-in and its process.

    If their shapes differ, the same ratio and the same LLR give two answers. The higher is safe:
    one too low would take paths for crossed that were not, and make a signal now seem cheap.
    """
    same_ratio = math.floor(process.sizes.item(look) * now.ratio(cut)) + 1
    llr = poisson_llr(then.expected * then.ratio(cut), then.expected)
    return float(max(same_ratio, process.statistic.first_above(look, llr) if llr else 1))
