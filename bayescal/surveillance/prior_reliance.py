"""Signals that only the default prior on σ lets through.

Boundaries other than the flat one signal at early looks, where the controls have few events and
say little about σ. If the bias is wider than the default prior expects, alpha is then exceeded.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support.arrays import Bools
from .._support.errors import warn
from ..bias.fit import BiasFit
from ..bias.loo import Calibrator
from ..bias.prior import Prior, log_prior_sigma
from ..maxsprt.engines import sharpest
from .loop import Rule

_DEFAULT = Prior()
_WIDE = replace(_DEFAULT, sigma_scale=2)


@dataclass(eq=False)
class PriorReliance:
    rule: Rule
    doubted: Bools
    """Over outcome: those of interest with no signal so far that a wide prior would give too."""

    @classmethod
    def of(cls, rule: Rule, bias: BiasFit, watched: Bools) -> "PriorReliance | None":
        """None unless the bias is a posterior under the default prior on σ."""
        prior = bias.prior.sigma_distribution, bias.prior.sigma_scale
        default = prior == (_DEFAULT.sigma_distribution, _DEFAULT.sigma_scale)
        return cls(rule, watched.copy()) if default and bias.inference in ("nuts", "grid") else None

    def check(self, look: int, fit: Calibrator) -> None:
        rule, sigma = self.rule, fit.points.sigma
        signals = fit.outcomes[(rule.record.signal[:, look] & self.doubted)[fit.outcomes]]
        if not signals.size:
            return
        widening = log_prior_sigma(_WIDE, sigma) - log_prior_sigma(_DEFAULT, sigma)
        wide = fit.points.tilted(widening).mixture(fit.mixture.df)
        for outcome in signals.tolist():
            test, mixture = (
                rule.test(outcome, look),
                rule.evidence.bias_on_scale(outcome, look, wide),
            )
            p = rule.boundary.p_value(sharpest(rule.engine, test.process), test, mixture)
            if p <= rule.boundary.alpha:
                self.doubted[outcome] = False

    def warn(self, data: xr.Dataset) -> None:
        if (weak := np.flatnonzero(self.doubted & self.rule.record.signal.any(1))).size:
            warn(
                f"The calibrated signals of {weak.size} outcomes, such as "
                f"{data['outcome'].values[weak[0]]}, rest on the default prior, which expects a "
                "narrow bias. The controls do not rule out a wider one, under which this boundary "
                "exceeds alpha. Fit with prior=Prior(sigma_scale=2), which holds it."
            )
