"""Control of false signals over all the outcomes of interest, at whichever look one stops.

The lowest sequential p-value so far is valid at any time, so the usual adjustments apply to it:
those of Holm (1979), and of Benjamini and Hochberg (1995).
"""

import numpy as np
import xarray as xr
from scipy import stats

from ..._support import Bools, Floats, InputError, any_from_here
from ...bias import Calibrator
from ...data import CELL
from ...maxsprt import DOWN, UP, ContinuationRegion, region_state
from .loop import Rule

LONG_NAMES = {
    "p_anytime": "lowest p-value so far that is valid at any look and any level up to alpha",
    "p_adjusted": "p_anytime, adjusted for the number of outcomes of interest",
    "signal_adjusted": "has signalled by this look, allowing for all the outcomes of interest",
}


class Family:
    """The outcomes that share one rule's alpha. One that cannot be tested still counts."""

    def __init__(self, rule: Rule, members: Bools, method: str) -> None:
        _check_size(rule, int(members.sum()))
        self._rule, self._members, self._method = rule, members, method
        self._p, self._adjusted_then = rule.record.p_anytime, rule.record.p_adjusted

    def note(self, look: int, fit: Calibrator) -> None:
        """Once these outcomes are decided."""
        rule = self._rule
        for outcome in fit.outcomes[self._members[fit.outcomes]].tolist():
            p = rule.record.p[outcome, look]
            if rule.boundary.depends_on_history and rule.record.signal[outcome, look]:
                p = min(self._at_any_level(outcome, look, fit), rule.boundary.alpha)
            self._p[outcome, look] = p

    def _at_any_level(self, outcome: int, look: int, fit: Calibrator) -> float:
        """A spending test's p-value holds only at its own alpha.

        But the looks' parts of alpha sum to at most 1, and each look's own tail can be held to
        its part of any lower level (Bonferroni's inequality).
        """
        record, test = self._rule.record, self._rule.evidence.test(outcome, look)
        test = test._replace(spent=self._rule.ledger.spent(outcome, look))
        down = record.alpha_spent_decrease[outcome, look]
        side = DOWN if record.signal_decrease[outcome, look] else UP
        spent = down if side == DOWN else record.alpha_spent[outcome, look] - down
        mixture = self._rule.evidence.bias_on_scale(outcome, look, fit.mixture)
        alone = region_state(test.process, ContinuationRegion.open(test.look)).first_signal(mixture)
        tail, part = alone.chance(side, test.value(side)), spent - test.spent_on(side)
        return self._rule.boundary.alpha * tail / part if part > 0 else 1.0

    def arrays(self) -> dict[str, np.ndarray]:
        anytime = np.fmin.accumulate(self._p, axis=1)
        adjusted = np.full(anytime.shape, np.nan)
        if self._members.any():
            adjusted[self._members] = _adjusted(
                np.nan_to_num(anytime[self._members], nan=1.0), self._method
            )
        # If outcomes have joined since, what the smaller family allowed still stands.
        adjusted = np.fmin(adjusted, np.fmin.accumulate(self._adjusted_then, axis=1))
        # Nothing is known yet of an outcome without a test, or of a look that is still to come.
        reached = any_from_here((np.isfinite(self._p) | self._rule.evidence.testable).sum(0) > 0)
        anytime[:, ~reached] = np.nan
        adjusted[np.isnan(anytime)] = np.nan
        signal = adjusted <= self._rule.boundary.alpha * (1 + 1e-12)
        return dict(zip(LONG_NAMES, (anytime, adjusted, signal), strict=True))

    def variables(self, suffix: str) -> dict[str, xr.Variable]:
        return {name + suffix: xr.Variable(CELL, values) for name, values in self.arrays().items()}


def _check_size(rule: Rule, size: int) -> None:
    if not size:
        raise InputError(
            "multiplicity is over the outcomes of interest, and all of these are negative controls."
        )
    if (paths := rule.engine.simulations) and paths * rule.boundary.alpha / size < 10:
        raise InputError(
            f"{paths:,} simulations cannot resolve alpha shared among {size} outcomes: use more, "
            'or method="exact".'
        )


def _adjusted(p: Floats, method: str) -> Floats:
    """Over (outcome, look)."""
    if method == "benjamini_hochberg":
        return stats.false_discovery_control(p, axis=0)
    order, adjusted = np.argsort(p, axis=0), np.empty(p.shape)
    stepped = np.take_along_axis(p, order, 0) * np.arange(len(p), 0, -1)[:, None]
    np.put_along_axis(adjusted, order, np.maximum.accumulate(stepped, axis=0).clip(max=1), 0)
    return adjusted
