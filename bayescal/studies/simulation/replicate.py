"""One simulated data set, put through every rule."""

import numpy as np

from ..._support.arrays import Bools, Floats, Ints
from ...bias.fitting import fit_controls
from ...bias.loo import Calibrator, Calibrators
from ...bias.prior import Prior, family_only
from ...calibration.p_values import calibrated_p, uncalibrated_p
from ...data.cells import Cells
from ...maxsprt import EXACT, checked_boundary
from ...surveillance.gathering import gather_evidence
from ...surveillance.loop import Detail, Rule, decide
from ...surveillance.plans import planned_sizes, reshared_looks
from .scenario import Scenario, simulate

RULES = (
    "unadjusted",
    "maxsprt",
    "calibrated_mle",
    "calibrated_maxsprt_mle",
    "calibrated_posterior",
    "calibrated_maxsprt_posterior",
)
MEASURES = ("signal_rate", "signal_look", "untested", "count")
_SLACK = 1.5  # For a profile, whose p is not quite that of its counts.


def run_replicate(scenario: Scenario, seed: int, alpha: float, prior: Prior) -> Floats:
    """The measures over (measure, rule, rate ratio), each a mean over outcomes.

    ``signal_look`` counts 0 for an outcome that never signals.
    """
    data = simulate(scenario, seed=seed)
    flat = checked_boundary(alpha, None)
    judged = np.arange(data.sizes["outcome"]) >= (scenario.n_controls or 0)
    tested = data.isel(outcome=judged)
    cells = Cells.of(tested)
    evidence = gather_evidence(tested, cells, 1, planned_sizes(tested, None), reshared_looks(data))

    def under(calibrators: Calibrators | None) -> tuple[Bools, Bools, Bools]:
        """Where a single look's p signals, where MaxSPRT does, and where they could."""
        rule = Rule(evidence, flat, EXACT, Detail.FIRST_SIGNAL)
        significant, reached = np.zeros((2, *cells.usable.shape), dtype=bool)

        def single_look(look: int, fit: Calibrator) -> Ints:
            reached[fit.outcomes, look] = True
            # Only an outcome's first signal counts.
            done = significant[fit.outcomes].any(1) & rule.record.signal[fit.outcomes].any(1)
            rest = fit.outcomes[~done]
            likelihoods = cells.at(look, rest)
            p = (
                calibrated_p(likelihoods, fit.mixture)
                if calibrators
                else uncalibrated_p(likelihoods)
            )
            significant[rest, look] = p < alpha
            # A count's own tail is at least this p, and its sequential p at least that tail.
            return rest[p < _SLACK * alpha]

        decide([rule], calibrators, among=single_look)
        return significant, rule.record.signal, reached

    found = [under(None)]
    for inference, model in (("mle", family_only(prior)), ("grid", prior)):
        fit = fit_controls(data, inference, model, seed=seed)
        found.append(under(Calibrators.of(fit, tested, leave_one_out=False)))

    signal = np.array([x for single, sequential, _ in found for x in (single, sequential)])
    untested = np.repeat([1 - reached.mean(1) for _, _, reached in found], 2, axis=0)
    count = np.broadcast_to(tested["observed"].values[:, -1], untested.shape)
    each = np.array([signal.any(2), signal.any(2) * (signal.argmax(2) + 1), untested, count])
    return each.reshape(*each.shape[:2], -1, scenario.n_outcomes).mean(-1)
