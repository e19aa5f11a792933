"""The smallest design that reaches a power, and the power that no design can pass."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..likelihoods import Mixture
from .designs.design import Design

MAX_SEARCHED_SIZE = 1e6


def limiting_power(
    mixture: Mixture, alpha: float, effect: float, flat: bool, sides: tuple[int, ...]
) -> float:
    """Power at infinite size, when only bias is left to tell an effect from none.

    The test then signals if τ plus the effect is above τ's upper alpha quantile. For the ``flat``
    boundary, which goes by the LLR, it must be positive too. How that shares alpha between two
    sides depends on the design, so their limit is missing.
    """
    if flat and len(sides) > 1:
        return math.nan
    level = alpha / len(sides)
    return min(sum(_one_side(mixture.scaled(s), level, s * effect, flat) for s in sides), 1.0)


def _one_side(mixture: Mixture, alpha: float, effect: float, flat: bool) -> float:
    reach = 1e6 * (mixture.spread + 1)
    quantile = optimize.bisect(
        lambda tau: 1.0 if mixture.survival(tau) > alpha else -1.0, -reach, reach, xtol=1e-12
    )
    if effect == 0 and (quantile > -1e-9 or not flat):
        return alpha
    return mixture.survival((max(quantile, 0.0) if flat else quantile) - effect)


def smallest_design(
    design: Design, power_of: Callable[[Design], float], target: float, smooth: bool, limit: float
) -> Design | None:
    """Scale all looks alike until ``target`` is reached; None if that takes over ``limit``.

    Discrete counts make power a sawtooth in size. Unless it is ``smooth`` (or too noisy for
    that to matter), sizes down to 30% below the first crossing found are searched too.
    """
    shape, whole = design._cumulative / design.total, design._whole_sizes
    limit = min(design._max_total, limit)

    def scaled(total: float) -> Design:
        return design._with_cumulative(shape * total)

    def reaches(total: float) -> bool:
        return total >= (1 if whole else 1e-3) and power_of(scaled(total)) >= target

    def narrow(low: float, high: float) -> float:
        while high - low > (1 if whole else 1e-5 * high):
            middle = (low + high) // 2 if whole else (low + high) / 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        return high

    low, high = 0.0, 1.0
    while not reaches(high):
        if high >= limit:
            return None
        low, high = high, min(2 * high, limit)
    best = narrow(low, high)
    # Teeth shrink as 1 / sqrt(size), and so does the stretch worth searching.
    depth = 0 if smooth else min(0.3, 3 / math.sqrt(best))
    below = np.linspace(best * (1 - depth), best, 61)
    below = np.unique(np.floor(below) if whole else below)
    for i, total in enumerate(below[:-1]):
        if reaches(total):
            return scaled(narrow(below[i - 1], total) if i else total)
    return scaled(best)
