"""Which recursion follows a process, and the chances over looks that come from one."""

from collections.abc import Callable

import numpy as np

from ...._support import Floats, InputError
from ....likelihoods import Mixture
from ...designs.counts import CountProcess, is_rising_count
from ...designs.information import NormalProcess, UnevenProcess
from ...designs.process import DOWN, UP, ContinuationRegion, StatisticProcess
from ..base import CrossingState
from .counts import CountState
from .normal import NormalState
from .region import RegionState
from .uneven import UnevenState
from .upper import MAX_EXACT_EXPECTED, UpperState, affordable


def crossing_state(process: StatisticProcess, *, simulated: bool = False) -> CrossingState:
    """The quickest one, before the first look. ``simulated`` says that Monte Carlo will use it."""
    if is_rising_count(process):
        return UpperState.of(process, simulated=simulated)
    return region_state(process, ContinuationRegion.open(0))


def region_state(
    process: StatisticProcess, region: ContinuationRegion, only_for: Mixture | None = None
) -> RegionState:
    """One that serves both sides, after this region. It is quicker ``only_for`` one bias."""
    state: RegionState
    if isinstance(process, CountProcess):
        if not affordable(process, process.looks - 1):
            raise InputError(
                "Tests for a decrease, sequential_interval and multiplicity under spending are "
                f"limited to {MAX_EXACT_EXPECTED:,.0f} expected events, "
                f"not {process.expected.max():,.0f}. So many suit the information design."
            )
        state = CountState.of(process, only_for)
    elif isinstance(process, UnevenProcess):
        state = UnevenState(process, region.until(0))
    else:
        assert isinstance(process, NormalProcess)
        state = NormalState.of(process, only_for)
    return state.through(region)


def first_signals_on(
    side: int, process: StatisticProcess, region: ContinuationRegion, mixture: Mixture
) -> Floats:
    """Over look: P(the first signal comes now, and on this side)."""
    state, chances = region_state(process, region.until(0), mixture), np.empty(process.looks)
    for look in range(process.looks):
        state = state.through(region.until(look))
        chances[look] = state.first_signal(mixture).chance(side, region.on(side)[look])
    return chances


def region_curve(process: StatisticProcess, region: ContinuationRegion, mixture: Mixture) -> Floats:
    """P(signal by each look)."""
    state, curve = region_state(process, region.until(0), mixture), np.empty(process.looks)
    for look in range(process.looks):
        state = state.through(region.until(look + 1))
        curve[look] = state.chance(mixture)
    return curve


def signal_chance(
    side: int, process: StatisticProcess, bounds: Floats
) -> Callable[[Mixture], float]:
    """P(one side reaches these bounds), as a function of the bias. The last bound is finite."""
    region = ContinuationRegion.one_sided(side, bounds)
    if side == DOWN or not isinstance(process, CountProcess):
        return region_state(process, region).chance
    earlier = UpperState.of(process).through(region.until(-1))

    def chance(mixture: Mixture) -> float:
        first = earlier.first_signal(mixture)
        before = 1 - first.chance(UP, 0) if earlier.possible else 0.0
        return before + first.chance(UP, bounds[-1])

    return chance
