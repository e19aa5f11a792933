"""The sequential decision for each (outcome, look). Every study in the package decides here."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from .._arrays import Bools, Floats, Ints
from .._cells import Cells
from .._errors import InputError
from .._threads import thread_map
from ..bias.loo import Calibrator
from ..likelihoods import NO_BIAS, Mixture
from ..maxsprt import Engine
from .plans import Plans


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
    """Find only each outcome's first signal: no thresholds, and no tests after it."""
    cv: Floats = field(init=False)
    p: Floats = field(init=False)
    can_signal: Bools = field(init=False)

    def __post_init__(self) -> None:
        self.cv, self.p = np.full((2, *self.statistic.shape), np.nan)
        self.can_signal = np.ones(self.statistic.shape, dtype=bool)
        self._testable = np.isfinite(self.statistic) & self.plans.exists

    @property
    def signal(self) -> Bools:
        # The same event as statistic > cv, and known without finding cv.
        return self.p <= self.alpha

    @property
    def borderline(self) -> Bools:
        share = self.plans.share
        return self.engine.borderline(self.p * share, self.alpha * share) & (self.statistic > 0)

    def uncalibrated(self) -> "Decisions":
        outcomes, looks = np.nonzero(self._testable)
        # Without spending, one solution serves all looks of a design.
        stages = looks if self.plans.spending or self.until_signal else np.zeros_like(looks)
        for stage in np.unique(stages):
            self._decide([(NO_BIAS, outcomes[stages == stage], looks[stages == stage])])
        return self

    def calibrate(self, look: int, calibrators: list[Calibrator]) -> None:
        self._decide([(c.mixture, c.outcomes, np.full(c.outcomes.size, look)) for c in calibrators])

    def _decide(self, batches: list[tuple[Mixture, Ints, Ints]]) -> None:
        wanted = self._testable
        if self.until_signal:
            wanted = wanted & ~self.signal.any(1, keepdims=True)
        tasks = defaultdict(list)
        for mixture, outcomes, looks in batches:
            keep = wanted[outcomes, looks]
            for outcome, look in zip(outcomes[keep], looks[keep], strict=True):
                fixed = self.plans.fixed(self.cv, outcome, look).tobytes()
                design, share = self.plans.design(outcome, look), self.plans.share[outcome, look]
                tasks[mixture, design, fixed, share].append((outcome, look))

        def solve(key: tuple) -> None:
            mixture, design, fixed, share = key
            cells = tuple(np.transpose(tasks[key]))
            found = self.engine.solve(
                design,
                mixture,
                self.alpha * share,
                self.statistic[cells],
                fixed=np.frombuffer(fixed).copy(),
                threshold=not self.until_signal or self.plans.spending is not None,
            )
            self.cv[cells], self.p[cells] = found.cv, np.minimum(found.p / share, 1.0)
            self.can_signal[cells] = not found.cv >= design._max_llr

        list(thread_map(solve, tasks))
