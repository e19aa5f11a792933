"""The true alpha of one cut for all looks, once the plan that it was solved for has changed."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from ..._support import Bools, Floats, warn
from ...bias import Calibrator
from ...maxsprt import MARGIN, ContinuationRegion, alpha_spent_by, sharpest
from ..designs.choice import design_for
from ..testing.evidence import ESTIMATE, STAND_IN
from ..testing.loop import Rule
from .plan_history import PLAN_THEN, plan_at

_GROWTH = 1.05


@dataclass(eq=False)
class Overspending:
    changed: Bools
    """Over outcome: whether some look was decided under another plan than today's."""
    growth: Floats
    """Today's final size over the smallest that a look was decided under."""
    _over: dict[int, dict[str, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, history: xr.Dataset) -> "Overspending | None":
        """From what `superseded` gave. None if no plan has changed."""
        changed, today = history[PLAN_THEN].values != "", plan_at(history, history.sizes["look"])
        if not changed.any():
            return None
        looks = np.flatnonzero(changed.any(0)).tolist()
        final_sizes = design_for(history).final_sizes
        smallest = np.fmin.reduce([final_sizes(plan_at(history, look)) for look in looks])
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(changed.any(1), final_sizes(today) / smallest)

    def check(self, rule: Rule, name: str, look: int, fit: Calibrator, refitted: bool) -> None:
        """Note the outcomes, at their newest look, whose alpha will have passed the nominal one."""
        evidence, alpha = rule.evidence, rule.boundary.alpha
        limit = alpha * (1 + 1e-6) + MARGIN * rule.engine.standard_error(alpha)
        for outcome in fit.outcomes[self.changed[fit.outcomes]].tolist():
            if np.flatnonzero(np.isfinite(rule.record.p[outcome])).max(initial=-1) != look:
                continue
            # A null that moves between looks takes the total either side of alpha by itself.
            moves = refitted or np.isin(evidence.decided_by[outcome], [STAND_IN, ESTIMATE]).any()
            if moves and self.growth[outcome] < _GROWTH:
                continue
            if (total := _true_alpha(rule, outcome, look, fit)) > limit:
                self._over.setdefault(outcome, {})[name] = total

    def warn(self, outcomes: np.ndarray, alpha: float) -> None:
        if self._over:
            worst = max(sorted(self._over), key=lambda outcome: max(self._over[outcome].values()))
            figures = " and ".join(
                f"{100 * x:.3g}% {name}" for name, x in self._over[worst].items()
            )
            warn(
                f"Accrual has left the plan, and taken the boundary of {len(self._over)} "
                f"outcomes past alpha = {alpha:g}. For outcome {outcomes[worst]} the true alpha by "
                f"the end of the plan is {figures}. Alpha spending holds alpha whatever accrues."
            )


def _true_alpha(rule: Rule, outcome: int, look: int, fit: Calibrator) -> float:
    """What has been spent, and what the looks to come will spend if the plan now holds."""
    test, total = rule.ledger.test(outcome, look), rule.record.alpha_spent[outcome, look]
    process, earlier = test.process, test.earlier
    mixture = rule.evidence.bias_on_scale(outcome, look, fit.mixture)
    engine = sharpest(rule.engine, process)
    region = rule.boundary.solve(engine, process, mixture, process.sizes[-1]).region
    assert earlier is not None
    assert region is not None
    decided = rule.ledger.region(outcome, look, test)
    region = ContinuationRegion(*np.hstack([decided, np.array(region)[:, decided.looks :]]))
    for later in range(test.look + 1, process.looks):
        earlier = earlier.through(region.until(later))
        for side in process.sides:
            total += alpha_spent_by(rule.engine, earlier, mixture, side, region.on(side)[later])
    return float(total)
