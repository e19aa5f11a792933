"""Whether an estimate or a profile says only what the counts beside it say."""

from collections.abc import Mapping

import numpy as np

from .._support import Bools, Floats
from .collection import Likelihoods

_FAILED_FIT = 7.0  # A regression reports such a log ratio where the true maximum is infinite.


def estimate_is_own(counts: Likelihoods, columns: Mapping[str, Floats]) -> Bools:
    """Whether it has the counts' ratio, up to rounding, and claims no extra uncertainty."""
    estimate, error, observed = columns["log_rr"], columns["se_log_rr"], columns["observed"]
    own = np.isinf(counts.mode) & (estimate * np.sign(counts.mode) > _FAILED_FIT)
    candidates = [(counts.mode, counts.width)]
    for added in (0.0, 0.5):  # Half an event is the usual way to keep a zero finite.
        with np.errstate(divide="ignore", invalid="ignore"):
            if "expected" in columns:
                ratio, variance = (observed + added) / columns["expected"], 1 / (observed + added)
            else:
                others, p = columns["total"] - observed + added, columns["p"]
                ratio = (observed + added) / others * (1 - p) / p
                variance = 1 / (observed + added) + 1 / others
            candidates.append((np.log(ratio), np.sqrt(variance)))
    ratio = np.exp(estimate.clip(-50, 50))
    for value, spread in candidates:
        slack = 0.15 * spread
        rounding = np.maximum(_rounding(estimate, slack), _rounding(ratio, slack * ratio) / ratio)
        same = np.isfinite(value) & (np.abs(estimate - value) <= 0.05 * spread + rounding)
        # An exact interval is wider than Wald's by about this much.
        own |= same & (error <= spread * (1.1 + 0.5 * spread**2) + _rounding(error, slack))
    return own


def _rounding(values: Floats, slack: Floats) -> Floats:
    """Half a unit of the last decimal, for numbers that show three or fewer.

    1.0 may as well be 1.00, so a single decimal earns no more than ``slack`` beyond two.
    """
    shows = {n: np.abs(values - values.round(n)) < 1e-9 for n in (1, 2, 3)}
    return np.select(list(shows.values()), [np.clip(slack, 0.005, 0.05), 0.005, 0.0005])


def profile_is_own(counts: Likelihoods, points: Floats, values: Floats) -> Bools:
    """Whether its knots lie on the counts' log likelihood, up to a constant and rounding."""
    own = counts.log_likelihood(np.nan_to_num(points))
    peak = np.nanargmax(values, axis=1)[:, None]
    fall, own_fall = (np.take_along_axis(x, peak, 1) - x for x in (values, own))
    # Far down, a profile may have been cut off or mended.
    far = np.minimum(fall, own_fall) > 20
    return (~far & (np.abs(fall - own_fall) > 0.01 + 0.002 * np.abs(own_fall))).sum(1) == 0


def same_excess(counts: Likelihoods, profiles: Likelihoods) -> Bools:
    """Whether both have one slope at no effect: observed less expected.

    A profile that gives each case its own share has that slope, though not the counts' shape.
    """
    step = 1e-4
    own, given = (x.log_likelihood([-step, 0.0, step]) for x in (counts, profiles))
    information = np.abs(np.diff(own, 2)[:, 0]) / step**2
    gap = (given - own) @ np.array([-0.5, 0, 0.5]) / step
    return np.abs(gap) <= 0.005 * np.sqrt(information)
