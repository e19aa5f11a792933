"""For each comparator: a case's null chance of being in the risk window, and when it counts."""

from collections.abc import Sequence

import numpy as np

from .._support import Floats, Ints
from .doses import Doses
from .windows import Delay, Windows

EXACT_CASES = 500
STEP = 0.01
"""In the log odds of the cases after an outcome's first `EXACT_CASES`."""


def concurrent_shares(
    doses: Doses, pairs: Sequence[Windows], outcome: Ints, stratum: Ints, day: Ints
) -> Floats:
    """For each case, the share in the risk window of those in either; NaN if there is no one.

    Events of one day are equally late in both windows, so the delay does not enter.
    """
    risk, comparison = np.zeros((2, outcome.size))
    for pair in set(pairs):
        own = np.array([each == pair for each in pairs])[outcome]
        risk[own] = doses.in_window(pair.risk, stratum[own], day[own])
        comparison[own] = doses.in_window(pair.comparison, stratum[own], day[own])
    with np.errstate(invalid="ignore"):
        return risk / (risk + comparison)


def self_controlled_entry(last: Ints, dose: Ints, event: Ints, known: Ints) -> Ints:
    """The day on which a case would be known, had it occurred on the last day of either window.

    By then every case with the same dose date and the same delay is known, in both windows. So
    those that count have the share of the windows' lengths, whatever the delays are.
    """
    return dose + last + (known - event)


def concurrent_followed(doses: Doses, windows: Windows, delay: Delay, looks: Ints) -> Floats:
    """Doses followed, from only those days at risk on which there was someone to compare with."""
    risk = windows.risk
    days = np.unique(doses.days[:, None] + np.arange(risk.first, risk.last + 1))
    strata = np.arange(len(doses.counts))[:, None]
    compared = doses.in_window(windows.comparison, strata, days) > 0
    at_risk = (doses.in_window(risk, strata, days) * compared).sum(0)
    return at_risk @ delay.known(looks - days[:, None]) / risk.length


def self_controlled_followed(doses: Doses, windows: Windows, delay: Delay, looks: Ints) -> Floats:
    return doses.counts.sum(0) @ delay.known(looks - doses.days[:, None] - windows.last)


def fewer_shares(shares: Floats, enters: Ints, centre: float) -> Floats:
    """One outcome's shares, with those of its later cases on a grid of odds around `centre`.

    Otherwise a common outcome has a stratum for each case. Going by order of entry leaves every
    case with the share that it had at earlier looks.
    """
    later = np.lexsort((shares, enters))[EXACT_CASES:]
    odds, middle = shares[later] / (1 - shares[later]), centre / (1 - centre)
    odds = middle * np.exp(np.round(np.log(odds / middle) / STEP) * STEP)
    shares = shares.copy()
    shares[later] = odds / (1 + odds)
    # Sums of fractional doses differ in their last digits from one week's table to the next.
    return shares.round(12).clip(1e-12, 1 - 1e-12)
