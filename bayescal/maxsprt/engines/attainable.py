"""The search for a cut among the scores that counts can have."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._support import Floats


class Tried(NamedTuple):
    cut: float
    chance: float


def lowest_within(
    scores: Floats, low: Tried, high: Tried, exceeds: Callable[[float], float], alpha: float
) -> Tried:
    """``scores`` rise from ``low``, whose chance is over alpha, to ``high``, whose is not."""
    left, right, attempt = 0, scores.size - 1, 0
    while right - left > 1:
        # The log chance is close to linear in the place; bisection makes up for its steps.
        attempt, share = attempt + 1, 0.5
        if attempt % 3 and high.chance > 0:
            share = math.log(low.chance / alpha) / math.log(low.chance / high.chance)
        place = min(max(left + round(share * (right - left)), left + 1), right - 1)
        tried = Tried(scores.item(place), exceeds(scores.item(place)))
        if tried.chance <= alpha:
            right, high = place, tried
        else:
            left, low = place, tried
    return high
