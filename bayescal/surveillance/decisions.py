"""The sequential decision for each (outcome, look). Every study in the package decides here."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from .._support.arrays import Bools, Floats, Ints
from .._support.errors import InputError
from .._support.progress import track
from .._support.threads import thread_map
from ..bias.loo import Calibrator
from ..data.cells import Cells
from ..likelihoods import NO_BIAS, Mixture
from ..maxsprt import EXACT, CountProcess, Crossings, Engine
from ..maxsprt.boundaries.boundary import alpha_spent_by
from ..maxsprt.boundaries.spending import Spending
from ..maxsprt.engines.crossings import affordable
from ..maxsprt.engines.engine import MARGIN, ROUNDING, Case
from .plans import Plans

_CELLS_IN_MEMORY = 5000  # Each can hold thousands of leave-one-out weights.
_CASES_PER_JOB = 32
_BATCHES = 20


def statistic_of(data: xr.Dataset, cells: Cells, min_events: int) -> Floats:
    """The LLR, or 0 where there are too few events to signal."""
    llr = cells.spread(cells.likelihoods.llr)
    if min_events <= 1:
        return llr
    observed = data["observed"].values if "observed" in data else np.full(llr.shape, np.nan)
    if (unknown := np.argwhere(cells.usable & np.isnan(observed))).size:
        outcome, look = data["outcome"].values[unknown[0, 0]], data["look"].values[unknown[0, 1]]
        raise InputError(
            f"min_events needs the column observed: outcome {outcome} has none at look {look}."
        )
    return np.where(cells.usable & (observed < min_events), 0.0, llr)


@dataclass(eq=False)
class Decisions:
    """One rule's tests, filled in look by look. Untested cells stay missing."""

    plans: Plans
    statistic: Floats
    engine: Engine
    alpha: float
    until_signal: bool = False
    """Find only each outcome's first signal: other values may be left missing."""
    cv: Floats = field(init=False)
    p: Floats = field(init=False)
    can_signal: Bools = field(init=False)
    _sampling_error: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.cv, self.p = np.full((2, *self.statistic.shape), np.nan)
        self.can_signal = np.ones(self.statistic.shape, dtype=bool)
        self._sampling_error = np.zeros(self.statistic.shape)
        self._testable = np.isfinite(self.statistic) & self.plans.exists
        self.share = np.ones(self.statistic.shape)
        if spending := self.plans.spending:
            fractions = self.plans.sizes / self.plans.planned_size[:, None]
            self.share = np.vectorize(Spending(self.alpha, spending.rho).share)(fractions)

    @property
    def signal(self) -> Bools:
        # The same event as statistic > cv, and known without finding cv.
        return self.p <= self.alpha

    def standard_error(self, p: Floats | float) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.vectorize(self.engine.standard_error)(p * self.share) / self.share

    @property
    def borderline(self) -> Bools:
        error = np.hypot(self.standard_error(self.alpha), self._sampling_error)
        return (np.abs(self.p - self.alpha) < MARGIN * error) & (self.statistic > 0)

    def solve(
        self, engine: Engine, outcome: int, look: int, mixture: Mixture
    ) -> tuple[float, float]:
        """One cell's threshold and sequential p-value."""
        process, llr = self.plans.process(outcome, look), self.statistic[outcome, look : look + 1]
        if not self.plans.spending:
            (cut,) = engine.cuts(process, [Case(mixture, llr)], self.alpha)
            return cut.value, cut.tails[0]
        earlier, spent = Crossings.of(process, np.empty(0)), 0.0
        for t, cv in enumerate(self.cv[outcome, :look][self.plans.exists[outcome, :look]]):
            bound = process.events_to_signal(cv)[t] if np.isfinite(cv) else np.inf
            spent += alpha_spent_by(engine, earlier, mixture, bound)
            earlier = earlier.then(np.array([bound]))
        share, last = self.share[outcome, look], earlier.look
        budget, events = (
            self.alpha * share * ROUNDING - spent,
            process.bounds(np.nextafter(llr[0], 0))[last],
        )
        first = engine.first_signal(earlier, mixture, max(budget, 0), events)
        p = min((spent + first.chance(events)) / share, 1.0) if llr[0] > 0 else 1.0
        if budget < 0:
            return np.inf, p
        bound = first.lowest_bound(process.bounds(0.0)[last], budget)
        return process.score(last, min(bound - 1, process.most[last])), p

    def allow_for_sampling(self, look: int, fit: Calibrator) -> None:
        """Find by batch means how far other NUTS draws could move the p-values near alpha."""
        p, mixture = self.p[fit.outcomes, look], fit.mixture
        for outcome in fit.outcomes[(p > self.alpha / 2) & (p < 2 * self.alpha) & fit.sampled]:
            parts = np.array_split(np.arange(mixture.mu.size), _BATCHES)
            process = self.plans.process(outcome, look)
            engine = EXACT if affordable(process, process.looks - 1) else self.engine
            batches = (
                Mixture.of(mixture.mu[i], mixture.sigma[i], mixture.weight[i], mixture.df)
                for i in parts
            )
            each = np.array([self.solve(engine, outcome, look, batch)[1] for batch in batches])
            weight = np.array([mixture.weight[i].sum() for i in parts])
            self._sampling_error[outcome, look] = np.linalg.norm(weight * (each - weight @ each))

    def stages(self) -> list[Ints]:
        """The looks with data, in sets that can be decided together, and so share work."""
        counts = np.isfinite(self.statistic).sum(0)
        looks = np.flatnonzero(counts)
        in_turn = self.plans.spending or self.until_signal
        stage = looks if in_turn else np.cumsum(counts[looks]) // _CELLS_IN_MEMORY
        return [looks[stage == number] for number in np.unique(stage)]

    def uncalibrated(self) -> "Decisions":
        everyone = np.arange(len(self.statistic))
        for looks in self.stages():
            self._decide([(NO_BIAS, everyone, look) for look in looks], False)
        return self

    def calibrate(self, fits: Mapping[int, list[Calibrator]], progress: bool = False) -> None:
        """Decide one stage, given each of its looks' calibrators."""
        self._decide([(c.mixture, c.outcomes, look) for look in fits for c in fits[look]], progress)

    def _decide(self, batches: list[tuple[Mixture, Ints, int]], progress: bool) -> None:
        wanted = self._testable
        if self.until_signal:
            wanted = wanted & ~self.signal.any(1, keepdims=True)
        tasks: dict[CountProcess, dict[Mixture, list]] = defaultdict(lambda: defaultdict(list))
        for mixture, outcomes, look in batches:
            for outcome in outcomes[wanted[outcomes, look]].tolist():
                tasks[self.plans.process(outcome, look)][mixture].append((outcome, look))

        def solve(job: tuple[CountProcess, list[Mixture]]) -> None:
            process, mixtures = job
            cells = [tuple(zip(*tasks[process][mixture], strict=True)) for mixture in mixtures]
            cases = [Case(m, self.statistic[at]) for m, at in zip(mixtures, cells, strict=True)]
            if self.plans.spending:
                for mixture in mixtures:
                    for i, j in tasks[process][mixture]:
                        self.cv[i, j], self.p[i, j] = self.solve(self.engine, i, j, mixture)
            elif self.until_signal:
                for at, case in zip(cells, cases, strict=True):
                    self.p[at] = np.logical_not(self.engine.crosses(process, case, self.alpha))
            else:
                for at, cut in zip(
                    cells, self.engine.cuts(process, cases, self.alpha), strict=True
                ):
                    self.cv[at], self.p[at] = cut.value, cut.tails
            most = process.most[-1]
            highest = process.score(process.looks - 1, most) if np.isfinite(most) else np.inf
            for at in cells:
                self.can_signal[at] = ~(self.cv[at] >= highest)

        jobs = [
            (key, mixtures[start : start + _CASES_PER_JOB])
            for key, mixtures in ((key, list(task)) for key, task in tasks.items())
            for start in range(0, len(mixtures), _CASES_PER_JOB)
        ]
        list(track(thread_map(solve, jobs), "Thresholds", len(jobs), progress))
