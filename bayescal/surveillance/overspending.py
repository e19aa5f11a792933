"""The true alpha of one cut for all looks, once the plan that it was solved for has changed."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from .._support import Bools, Floats, warn
from ..bias import Calibrator
from ..maxsprt import MARGIN, Corridor, alpha_spent_by, exits_on, sharpest
from .corridor_ledger import CorridorLedger
from .evidence import ESTIMATE, STAND_IN
from .loop import Rule
from .plan_history import PLAN_THEN, plan_at
from .plans import planned_sizes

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
        smallest = np.fmin.reduce([planned_sizes(plan_at(history, look), None) for look in looks])
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(changed.any(1), planned_sizes(today, None) / smallest)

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
    plan, total = rule.evidence.test(outcome, look), rule.record.alpha_spent[outcome, look]
    mixture = rule.evidence.bias_on_scale(outcome, look, fit.mixture)
    engine, size = sharpest(rule.engine, plan.process), plan.process.sizes[-1]
    found = rule.boundary.solve(engine, plan.process, mixture, size)
    if isinstance(rule.ledger, CorridorLedger):
        assert found.corridor is not None
        walk = rule.evidence.walk_test(outcome, look).process
        to_come = np.arange(walk.looks) > plan.look
        corridor = Corridor(*np.where(to_come, found.corridor, rule.ledger.corridor(outcome)))
        return total + sum(exits_on(s, walk, corridor, mixture)[to_come].sum() for s in walk.sides)
    test, bounds = rule.ledger.test(outcome, look), found.events_to_signal
    process, earlier = test.process, test.earlier
    assert earlier is not None
    assert bounds is not None
    bounds[test.look] = rule.ledger.bounds(outcome, look, test)[test.look]
    for later in range(test.look + 1, process.looks):
        earlier = earlier.then([bounds[later - 1]])
        total += alpha_spent_by(rule.engine, earlier, mixture, bounds[later])
    return float(total)
