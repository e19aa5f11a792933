"""`MonteCarlo`: the Monte Carlo engine's answers, from the sampler that suits a process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._support import Floats, InputError, Ints, with_kernel_methods
from ....likelihoods import Mixture
from ...designs.process import UP, ContinuationRegion, Process, StatisticProcess
from ...designs.scored import ScoredProcess
from ..base import MARGIN, Case, CrossingState, Cut, FirstSignal
from ..exact.region import RegionFirstSignal
from ..exact.upper import UpperState
from .maxima import AnyMaxima
from .region import region_maxima, survivors
from .simulation import Simulation


@dataclass(frozen=True)
class MonteCarlo:
    simulations: int
    seed: int

    @property
    def _simulation(self) -> Simulation:
        return Simulation(self.simulations, self.seed)

    def attributes(self) -> dict[str, object]:
        return {"method": "monte_carlo", "simulations": self.simulations, "seed": self.seed}

    def standard_error(self, chance: float) -> float:
        # A share of 0 is still uncertain by about one path.
        return math.sqrt(max(chance, 1 / self.simulations) * (1 - chance) / self.simulations)

    def cuts(self, process: Process, cases: Sequence[Case], alpha: float) -> list[Cut]:
        def limits(run: AnyMaxima) -> tuple[float, float]:
            smallest, largest = self._like(alpha)
            return run.cut(largest)[0], run.cut(smallest)[0]

        return [
            Cut(*run.cut(alpha), run.tail(case.scores), partial(limits, run))
            for run, case in zip(self._maxima(process, cases, alpha), cases, strict=True)
        ]

    def tails(self, process: Process, case: Case, alpha: float) -> Floats:
        return self._maxima(process, [case], alpha)[0].tail(case.scores)

    def crosses(self, process: Process, case: Case, alpha: float) -> list[bool]:
        return (case.scores > self._maxima(process, [case], alpha)[0].cut(alpha)[0]).tolist()

    def _like(self, alpha: float) -> tuple[float, float]:
        """The range of chances that simulation cannot tell from alpha."""
        margin = MARGIN * self.standard_error(alpha)
        return max(alpha - margin, alpha / 20), alpha + margin

    def _maxima(self, process: Process, cases: Sequence[Case], alpha: float) -> Sequence[AnyMaxima]:
        smallest = self._like(alpha)[0]
        if isinstance(process, ScoredProcess):
            return region_maxima(self._simulation, process, cases, smallest)
        return self._simulation.maxima(process, cases, smallest)

    def first_signal(
        self, earlier: CrossingState, mixture: Mixture, budget: float, highest: float
    ) -> FirstSignal:
        if isinstance(earlier, UpperState):
            return self._first_increase(earlier, mixture, budget, highest)
        process = earlier.process
        distance = 1 + math.sqrt(-4 * math.log(budget)) if UP in process.sides else 1
        highest = max(process.beyond(mixture, distance)[earlier.look] + 20, highest)
        continuing = survivors(self._simulation, process, earlier.region, mixture, highest)
        return RegionFirstSignal(earlier, continuing, mixture)

    def _first_increase(
        self, earlier: UpperState, mixture: Mixture, budget: float, highest: float
    ) -> FirstSignal:
        sizes = earlier.process.sizes[: earlier.look + 1]
        process = replace(
            earlier.process,
            sizes=sizes,
            statistic=CountUnlessCrossed(np.array(earlier.region.high)),
        )
        if not earlier.possible:
            case, rarest = (
                Case(mixture, np.array([float(highest)])),
                max(budget, 0.5 / self.simulations),
            )
            return _FirstIncrease(earlier, self._simulation.maxima(process, [case], rarest)[0], 0.0)
        # Paths that end on the edge or above have crossed, so infinity is their true score.
        thinned = self._simulation.thinned(process, [mixture], [earlier.edge - 1])
        maxima = thinned[0] if thinned else self._simulation.forwards(process, mixture)
        return _FirstIncrease(earlier, maxima, float(maxima.tail(np.array([np.inf]))[0]))

    def stopping(
        self, process: Process, mixture: Mixture, boundary: ContinuationRegion | Floats | float
    ) -> tuple[float, float]:
        if process.continuous:
            raise InputError('The power of a continuous design needs method="exact".')
        looks = process.sizes.size

        def signalled(tau: Floats, rng: np.random.Generator) -> Ints:
            if isinstance(boundary, ContinuationRegion):
                assert isinstance(process, StatisticProcess)
                crossed = boundary.left_by(process.sample(tau, looks, rng))
            else:
                crossed = process.sample_scores(tau, rng) > boundary
            return np.logical_or.accumulate(crossed, axis=1).sum(0)

        # Not the paths that chose the boundary.
        chunks = Simulation(self.simulations, self.seed + 1).chunks(looks, mixture, signalled)
        curve = sum(chunks, np.zeros(1)) / self.simulations
        return curve[-1], float(curve[:-1] @ np.diff(process.sizes))


@with_kernel_methods
class CountUnlessCrossed(NamedTuple):
    """A path's largest score is its last count, or infinity if it reached an earlier bound."""

    bounds: Floats

    def score(self, look: int, k: float) -> float:
        if look == self.bounds.size:
            return k
        return math.inf if k >= self.bounds[look] else 0.0

    def first_above(self, look: int, cut: float) -> int:
        return int(cut) + 1 if look == self.bounds.size else int(min(self.bounds[look], 2.0**62))


@dataclass(frozen=True, eq=False)
class _FirstIncrease:
    """A `FirstSignal` of a rising count, from paths that were scored by `CountUnlessCrossed`."""

    earlier: UpperState
    maxima: AnyMaxima
    crossed: float

    def chance(self, side: int, bound: float) -> float:
        if math.isinf(bound):
            return 0.0
        return max(float(self.maxima.tail(np.array([bound]))[0]) - self.crossed, 0.0)

    def bound(self, side: int, budget: float) -> float:
        lowest = int(self.maxima.cut(self.crossed + budget)[0]) + 1
        return self.earlier.reachable(max(lowest, self.earlier.process.fewest))
