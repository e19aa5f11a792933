"""The Monte Carlo engine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._support import Floats, InputError, Ints, with_kernel_methods
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from ..designs.scored_walk import ScoredWalk
from ..designs.walk import Corridor, Walk
from .crossings import Crossings
from .engine import MARGIN, Case, Cut, FirstSignal, Quiet
from .maxima import AnyMaxima
from .simulated_corridor import corridor_maxima, survivors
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
        if isinstance(process, ScoredWalk):
            return corridor_maxima(self._simulation, process, cases, smallest)
        return self._simulation.maxima(process, cases, smallest)

    def first_signal(
        self, earlier: Crossings, mixture: Mixture, budget: float, highest: float
    ) -> FirstSignal:
        sizes = earlier.process.sizes[: earlier.look + 1]
        process = replace(
            earlier.process,
            sizes=sizes,
            statistic=CountUnlessCrossed(np.array(earlier.bounds, dtype=float)),
        )
        if not earlier.possible:
            case, rarest = (
                Case(mixture, np.array([float(highest)])),
                max(budget, 0.5 / self.simulations),
            )
            return _SimulatedFirstSignal(self._simulation.maxima(process, [case], rarest)[0], 0.0)
        # Paths that end on the edge or above have crossed, so infinity is their true score.
        thinned = self._simulation.thinned(process, [mixture], [earlier.edge - 1])
        maxima = thinned[0] if thinned else self._simulation.forwards(process, mixture)
        return _SimulatedFirstSignal(maxima, float(maxima.tail(np.array([np.inf]))[0]))

    def still_going(
        self, walk: Walk, earlier: Corridor, state: Quiet, mixture: Mixture, highest: float
    ) -> Quiet:
        return survivors(self._simulation, walk, earlier, mixture, highest)

    def stopping(
        self, process: Process, mixture: Mixture, boundary: Floats | Corridor | float
    ) -> tuple[float, float]:
        if process.continuous:
            raise InputError('The power of a continuous design needs method="exact".')
        looks = process.sizes.size

        def signalled(tau: Floats, rng: np.random.Generator) -> Ints:
            if isinstance(boundary, Corridor):
                assert isinstance(process, Walk)
                crossed = boundary.left_by(process.sample(tau, looks, rng))
            elif isinstance(process, CountProcess):
                crossed = process.law.sample(tau, looks, rng) >= boundary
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
class _SimulatedFirstSignal:
    maxima: AnyMaxima
    crossed: float

    def chance(self, bound: float) -> float:
        if math.isinf(bound):
            return 0.0
        return max(float(self.maxima.tail(np.array([bound]))[0]) - self.crossed, 0.0)

    def lowest_bound(self, lowest: int, budget: float) -> int:
        return max(int(self.maxima.cut(self.crossed + budget)[0]) + 1, lowest)
