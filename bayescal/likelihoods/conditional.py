"""An observed count against an expected one that itself rests on few historical events.

Given the sum of both counts, the likelihood is binomial: k of c + k, at the share e / (c + e).
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from .._support import Bools, Floats, floats
from .binomial import BINOMIAL, log_odds_estimate

_HISTORICAL, _OBSERVED, _LOG_ODDS = -3, -2, -1  # After a binomial's columns.
_NEGLIGIBLE = 1e-14


def _usable(observed: Floats, expected: Floats, historical_events: Floats) -> Bools:
    return np.isfinite(observed) & (expected > 0) & (historical_events > 0)


def _pack(observed: Floats, expected: Floats, historical_events: Floats) -> Floats:
    share = expected / (historical_events + expected)
    rows = BINOMIAL.pack(observed, observed + historical_events, share)
    return np.column_stack([rows, historical_events, observed, special.logit(share)])


def _replicate(rows: Floats, beta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The historical count stays as it was, so the new one is negative binomial."""
    historical, observed, log_odds = (rows[:, at] for at in (_HISTORICAL, _OBSERVED, _LOG_ODDS))
    rate = rng.gamma(historical, size=beta.shape) * np.exp(np.minimum(log_odds + beta, 20))
    seen, drawn = (
        log_odds_estimate(count, count + historical, log_odds)
        for count in (observed, rng.poisson(rate).astype(float))
    )
    return seen, drawn


CONDITIONAL = replace(
    BINOMIAL,
    name="conditional",
    columns=("observed", "expected", "historical_events"),
    optional_columns=(),
    usable=_usable,
    pack=_pack,
    replicate=_replicate,
)


@lru_cache(1024)
def rate_error(historical_events: float) -> tuple[Floats, float, Floats]:
    """log(Gamma(c) / c) as a mixture of normals, to 1e-9: their means, common sd and weights.

    The weights are its density with one normal's blur taken out, by dividing their characteristic
    functions. That normal is narrower than the sharpest bend that has any chance.
    """
    c = historical_events
    sd = 0.7 / math.sqrt(4 * c + 10 * math.sqrt(c) + 40)
    first = math.floor(-(36 / c + 9 / math.sqrt(c)) / sd)
    size = math.ceil(math.log1p(40 / c + 9 / math.sqrt(c)) / sd) - first
    t = 2 * math.pi * np.fft.rfftfreq(size, sd)
    spectrum = _log_characteristic(c, t) + (sd * t) ** 2 / 2 - 1j * t * first * sd
    weights = np.fft.irfft(np.conj(np.exp(spectrum)), size)
    kept = weights > _NEGLIGIBLE
    return floats((first + np.flatnonzero(kept)) * sd), sd, weights[kept] / weights[kept].sum()


def _log_characteristic(c: float, t: Floats) -> np.ndarray:
    if c < 1000:
        return special.loggamma(c + 1j * t) - special.gammaln(c) - 1j * t * math.log(c)
    # Stirling's series, since the difference of two vast log gammas would be mostly rounding.
    log_ratio = np.log1p((t / c) ** 2) / 2 + 1j * np.arctan(t / c)
    return (c + 1j * t - 0.5) * log_ratio - 1j * t + (1 / (c + 1j * t) - 1 / c) / 12
