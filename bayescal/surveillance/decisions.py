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
from ..maxsprt import Engine
from ..maxsprt.exact import MAX_EXACT_EXPECTED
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

    @property
    def signal(self) -> Bools:
        # The same event as statistic > cv, and known without finding cv.
        return self.p <= self.alpha

    @property
    def borderline(self) -> Bools:
        share = self.plans.share
        close = self.engine.borderline(self.p * share, self.alpha * share, self._sampling_error)
        return close & (self.statistic > 0)

    def allow_for_sampling(self, look: int, fit: Calibrator) -> None:
        """Find by batch means how far other NUTS draws could move the p-values near alpha."""
        p, mixture = self.p[fit.outcomes, look], fit.mixture
        for outcome in fit.outcomes[(p > self.alpha / 2) & (p < 2 * self.alpha) & fit.sampled]:
            parts = np.array_split(np.arange(mixture.mu.size), _BATCHES)
            llr = self.statistic[outcome, look : look + 1]
            cases = [
                (Mixture.of(mixture.mu[i], mixture.sigma[i], mixture.weight[i], mixture.df), llr)
                for i in parts
            ]
            design, fixed = (
                self.plans.design(outcome, look),
                self.plans.fixed(self.cv, outcome, look),
            )
            affordable = design.total <= MAX_EXACT_EXPECTED
            engine = Engine("exact") if affordable else self.engine
            found = engine.solve_cases(design, cases, self.alpha, fixed=fixed, threshold=False)
            each = np.array([solution.p[0] for solution in found])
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
        tasks: dict[tuple, dict[Mixture, list]] = defaultdict(lambda: defaultdict(list))
        for mixture, outcomes, look in batches:
            outcomes = outcomes[wanted[outcomes, look]]
            if self.until_signal and not self.plans.spending:
                p = self.plans.screened_p(
                    outcomes, self.statistic[outcomes, look], mixture, self.alpha
                )
                self.p[outcomes, look] = p
                outcomes = outcomes[~(np.abs(p - self.alpha) > 1e-4 * self.alpha)]
            for outcome in outcomes.tolist():
                fixed = self.plans.fixed(self.cv, outcome, look).tobytes()
                design, share = self.plans.design(outcome, look), self.plans.share[outcome, look]
                tasks[design, fixed, share][mixture].append((outcome, look))

        def solve(job: tuple[tuple, list[Mixture]]) -> None:
            (design, fixed, share), mixtures = job
            cells = [tuple(zip(*tasks[job[0]][mixture], strict=True)) for mixture in mixtures]
            solutions = self.engine.solve_cases(
                design,
                [
                    (mixture, self.statistic[at])
                    for mixture, at in zip(mixtures, cells, strict=True)
                ],
                self.alpha * share,
                fixed=np.frombuffer(fixed).copy(),
                threshold=not self.until_signal or self.plans.spending is not None,
            )
            for at, found in zip(cells, solutions, strict=True):
                self.cv[at], self.p[at] = found.cv, np.minimum(found.p / share, 1.0)
                self.can_signal[at] = not found.cv >= design._max_llr

        jobs = [
            (key, mixtures[start : start + _CASES_PER_JOB])
            for key, mixtures in ((key, list(task)) for key, task in tasks.items())
            for start in range(0, len(mixtures), _CASES_PER_JOB)
        ]
        list(track(thread_map(solve, jobs), "Thresholds", len(jobs), progress))
