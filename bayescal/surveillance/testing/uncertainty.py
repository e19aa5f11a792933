"""How far a calibrated decision rests on the particular draws of the bias."""

import numpy as np

from ..._support import Floats
from ...bias import Calibrator
from ...likelihoods import Mixture
from ...maxsprt import EXACT, Batch, per_draw, sharpest
from .loop import Rule

DRAW_NAMES = ("cv_calibrated_lower", "cv_calibrated_upper", "probability_above_cv")
_BATCHES = 20


def add_sampling_error(rule: Rule, look: int, fit: Calibrator) -> None:
    """Find by batch means how far other NUTS draws could move the p-values near alpha."""
    if not fit.sampled:
        return
    p, alpha = rule.record.p[fit.outcomes, look], rule.boundary.alpha
    for outcome in fit.outcomes[(p > alpha / 2) & (p < 2 * alpha)].tolist():
        test, whole = rule.test(outcome, look), fit.mixture
        engine = sharpest(rule.engine, test.process)
        parts = np.array_split(np.arange(whole.mu.size), _BATCHES)
        batches = (
            Mixture.of(whole.mu[i], whole.sigma[i], whole.weight[i], whole.df) for i in parts
        )
        on_scale = (rule.evidence.bias_on_scale(outcome, look, batch) for batch in batches)
        each = np.array([rule.boundary.p_value(engine, test, batch) for batch in on_scale])
        weight = np.array([whole.weight[i].sum() for i in parts])
        rule.record.sampling_error[outcome, look] = np.linalg.norm(weight * (each - weight @ each))


def threshold_spread(rule: Rule, outcome: int, look: int, fit: Calibrator, draws: int) -> Floats:
    """The values of `DRAW_NAMES`, from the thresholds that single draws would give."""
    single, test = fit.weighted_draws.resampled(draws), rule.test(outcome, look)

    def cv_and_signal(mixture: Mixture) -> tuple[float, bool]:
        batch = Batch(rule.evidence.bias_on_scale(outcome, look, mixture), [test])
        ((decision,),) = rule.boundary.decide(EXACT, [batch])
        return rule.evidence.cv_of(outcome, look, decision), test.signals(
            decision.low, decision.high
        )

    found = per_draw(cv_and_signal, single.mu, single.sigma, fit.mixture.df)
    limits = np.quantile(found[..., 0], [0.025, 0.975], method="inverted_cdf")
    return np.r_[limits, found[..., 1].mean()]
