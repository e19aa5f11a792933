"""One simulated data set, put through every rule."""

import numpy as np

from ..._support.arrays import Floats
from ...bias.fitting import fit_controls
from ...bias.loo import calibrators
from ...bias.prior import Prior, family_only
from ...calibration.p_values import calibrated_p, uncalibrated_p
from ...data.cells import Cells
from ...maxsprt import EXACT
from ...surveillance.decisions import Decisions, statistic_of
from ...surveillance.plans import Plans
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


def run_replicate(scenario: Scenario, seed: int, alpha: float, prior: Prior) -> Floats:
    """The measures over (measure, rule, rate ratio), each a mean over outcomes.

    ``signal_look`` counts 0 for an outcome that never signals.
    """
    data = simulate(scenario, seed=seed)
    cells, plans = Cells.of(data), Plans(data, 1, None)
    statistic = statistic_of(data, cells, 1)
    judged = np.arange(len(statistic)) >= (scenario.n_controls or 0)
    statistic[~judged] = np.nan

    def sequential() -> Decisions:
        return Decisions(plans, statistic, EXACT, alpha, until_signal=True)

    p = cells.spread(uncalibrated_p(cells.likelihoods))
    signals = [p < alpha, sequential().uncalibrated().signal]
    tested = [cells.usable] * 2
    for inference, model in (("mle", family_only(prior)), ("grid", prior)):
        bias, tests = fit_controls(data, inference, model, seed=seed), sequential()
        significant, calibrated = np.zeros((2, *statistic.shape), dtype=bool)
        for look in range(scenario.looks):
            who = np.flatnonzero(cells.usable[:, look] & judged)
            for fit in calibrators(bias, data, look, who, leave_one_out=False):
                tests.calibrate({look: [fit]})
                calibrated[fit.outcomes, look] = True
                # Only an outcome's first signal counts.
                rest = fit.outcomes[~significant[fit.outcomes].any(1)]
                significant[rest, look] = calibrated_p(cells.at(look, rest), fit.mixture) < alpha
        signals += [significant, tests.signal]
        tested += [calibrated] * 2

    signal, untested = np.array(signals), 1 - np.mean(tested, axis=2)
    count = np.broadcast_to(data["observed"].values[:, -1], untested.shape)
    each = np.array([signal.any(2), signal.any(2) * (signal.argmax(2) + 1), untested, count])
    return each[..., judged].reshape(*each.shape[:2], -1, scenario.n_outcomes).mean(-1)
