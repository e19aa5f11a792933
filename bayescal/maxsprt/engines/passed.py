"""The corridor of the looks so far, which the next look must allow for."""

import math
from typing import Protocol, Self

import numpy as np

from ..._support import Floats, InputError
from ...likelihoods import Mixture
from ..designs.information import NormalWalk, UnevenWalk
from ..designs.walk import UP, Corridor, CountWalk, Walk
from .crossings import MAX_EXACT_EXPECTED, affordable
from .engine import Quiet
from .passed_counts import PassedCounts
from .passed_normal import PassedNormal
from .passed_uneven import PassedUneven


class Passed(Quiet, Protocol):
    """It does not depend on the bias, so it is carried on whatever is refitted."""

    @property
    def look(self) -> int:
        """The next one."""

    def then(self, low: float, high: float) -> Self:
        """After one more look, with these boundaries."""

    def chance(self, mixture: Mixture) -> float:
        """P(the walk has left the corridor by now)."""


def passed(walk: Walk, corridor: Corridor, only_for: Mixture | None = None) -> Passed:
    """After the looks of this corridor. It is quicker if it need serve only one bias."""
    state: Passed
    if isinstance(walk, CountWalk):
        if not affordable(walk.counts, walk.looks - 1):
            raise InputError(
                "Tests for a decrease, sequential_interval and multiplicity under spending are "
                f"limited to {MAX_EXACT_EXPECTED:,.0f} expected events, "
                f"not {walk.counts.expected.max():,.0f}. So many suit the information design."
            )
        state = PassedCounts.of(walk, only_for)
    elif isinstance(walk, UnevenWalk):
        state = PassedUneven(walk)
    else:
        assert isinstance(walk, NormalWalk)
        state = PassedNormal.of(walk, only_for)
    return further(state, corridor)


def further(state: Passed, corridor: Corridor) -> Passed:
    """Through those looks of the corridor that it has not passed yet."""
    for low, high in np.transpose(corridor)[state.look :].tolist():
        state = state.then(low, high)
    return state


def first_exit(state: Quiet, mixture: Mixture, side: int, bound: float) -> float:
    """P(the first signal comes at the next look, at or beyond this bound)."""
    if side * bound == math.inf:
        return 0.0
    return state.quiet_between(mixture, *((bound, math.inf) if side == UP else (-math.inf, bound)))


def exits_on(side: int, walk: Walk, corridor: Corridor, mixture: Mixture) -> Floats:
    """Over look: P(the first signal comes now, and on this side)."""
    state, chances = passed(walk, corridor.until(0), mixture), np.empty(walk.looks)
    for look in range(walk.looks):
        state = further(state, corridor.until(look))
        chances[look] = first_exit(state, mixture, side, corridor.on(side)[look])
    return chances
