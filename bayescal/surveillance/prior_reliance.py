"""Signals that only the default prior on σ lets through.

It expects a narrow bias. A few controls, or the few events of early looks, cannot overrule it, and
if the bias is in fact wide alpha is exceeded. The reference prior has no such expectation.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support import Bools, Ints, collected_warnings, warn
from ..bias import REFERENCE, Calibrator, Calibrators, Prior, with_prior
from ..maxsprt import sharpest
from .loop import Rule

_DEFAULT = Prior()
_SLACK = 1.1
"""Any change of prior tips some signal that only just crossed. That is not worth a warning."""
_ENOUGH_CONTROLS = 30
"""With so many, a regression is not sampled again just to check."""


@dataclass(frozen=True, eq=False)
class PriorReliance:
    rule: Rule
    calibrators: Calibrators
    watched: Bools
    """Over outcome: those of interest that had not signalled before."""

    def doubted(self) -> Ints:
        """Those that signal, but at no look would under the reference prior."""
        fit, signal = self.calibrators.fit, self.rule.record.signal
        prior = fit.prior.sigma_distribution, fit.prior.sigma_scale
        is_default = prior == (_DEFAULT.sigma_distribution, _DEFAULT.sigma_scale)
        open_ = self.watched & signal.any(1)
        open_ &= is_default and fit.inference in ("nuts", "grid") and fit.own is None
        for look in range(signal.shape[1])[::-1]:  # A true signal is clearest at the end.
            if (outcomes := np.flatnonzero(open_ & signal[:, look])).size:
                open_[self._upheld(look, outcomes)] = False
        return np.flatnonzero(open_)

    def _upheld(self, look: int, outcomes: Ints) -> list[int]:
        fit = self.calibrators.fit
        fit = fit.at(self.calibrators.looks[look]) if fit.by_look else fit
        if fit.traits is not None and fit.n_controls[0] >= _ENOUGH_CONTROLS:
            return outcomes.tolist()
        with collected_warnings():  # They would be about a fit that the user never sees.
            fit = with_prior(fit, replace(fit.prior, sigma_distribution=REFERENCE))
            served = replace(self.calibrators, fit=fit).at(look, outcomes)
        return [i for each in served for i in each.outcomes.tolist() if self._holds(i, look, each)]

    def _holds(self, outcome: int, look: int, calibrator: Calibrator) -> bool:
        rule = self.rule
        test = rule.test(outcome, look)
        mixture = rule.evidence.bias_on_scale(outcome, look, calibrator.mixture)
        p = rule.boundary.p_value(sharpest(rule.engine, test.process), test, mixture)
        return p <= _SLACK * rule.boundary.alpha

    def warn(self, data: xr.Dataset) -> None:
        if (weak := self.doubted()).size:
            warn(
                f"The calibrated signals of {weak.size} outcomes, such as "
                f"{data['outcome'].values[weak[0]]}, rest on the default prior, which expects a "
                "narrow bias. The controls do not rule out a wider one, under which alpha is "
                'exceeded. Fit with prior=Prior(sigma_distribution="reference") instead.'
            )
