"""One simulated data set, put through every rule."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._support import Bools, Floats, Ints
from ...bias import BiasFit, Calibrator, Calibrators, Prior, family_only, fit_controls
from ...calibration import calibrated_p, uncalibrated_p
from ...surveillance import (
    Analysis,
    Detail,
    Extras,
    Protocol,
    TestedOutcomes,
    cell_values,
    check_first_test,
    decide,
    prepared_for_study,
)
from ..rules import Rules, StudyRule, checked_rules, naming
from .scenario import Scenario
from .simulating import simulate

RULES = (
    "unadjusted",
    "maxsprt",
    "calibrated_mle",
    "calibrated_maxsprt_mle",
    "calibrated_posterior",
    "calibrated_maxsprt_posterior",
)
MEASURES = ("signal_rate", "signal_look", "untested", "count")
OF_INTERVALS = ("covered", "with_interval")
"""Further measures, if some rule has a sequential interval."""
_SLACK = 1.5  # For a profile, whose p is not quite that of its counts.


class _Applied(NamedTuple):
    """One rule, over (outcome, look)."""

    signal: Bools
    reached: Bools
    """Where it could be applied."""
    extras: Extras | None = None


def run_replicate(
    scenario: Scenario, seed: int, alpha: float, prior: Prior, rules: Rules | None = None
) -> Floats:
    """The measures over (measure, rule, rate ratio), each a mean over outcomes.

    ``signal_look`` counts 0 for an outcome that never signals.
    """
    data = simulate(scenario, seed=seed)
    chosen = np.arange(data.sizes["outcome"]) >= (scenario.n_controls or 0)
    if rules is not None:
        found = _own_rules(data, chosen, checked_rules(rules, alpha=alpha, prior=prior, seed=seed))
    else:
        found = _usual_rules(data, chosen, seed, alpha, prior)
    signal = np.array([each.signal for each in found])
    untested = 1 - np.mean([each.reached for each in found], axis=2)
    final = cell_values(data, "observed")[chosen, -1]
    if scenario.zeros == "omitted":
        final = np.nan_to_num(final)
    count = np.broadcast_to(final, untested.shape)
    measures = [signal.any(2), signal.any(2) * (signal.argmax(2) + 1), untested, count]
    if any(each.extras and each.extras.intervals for each in found):
        truth = np.repeat(np.log(scenario.rate_ratios), scenario.n_outcomes)
        covered = np.array([each.extras.covered(truth) for each in found if each.extras])
        measures += [np.nan_to_num(covered), np.isfinite(covered)]
    each = np.array(measures)
    return each.reshape(*each.shape[:2], -1, scenario.n_outcomes).mean(-1)


def _own_rules(data: xr.Dataset, chosen: Bools, rules: list[StudyRule]) -> list[_Applied]:
    fits: dict[object, BiasFit] = {}
    subjects: dict[object, TestedOutcomes] = {}
    found = []
    for rule in rules:
        with naming(rule.name):
            if rule.fit_key not in fits:
                own = rule.prepared(data)
                fits[rule.fit_key] = rule.fit(own)
                subjects[rule.fit_key] = TestedOutcomes.of(own, chosen)
            check_first_test(rule.protocol, data)
            analysis = Analysis.of(rule.protocol, subjects[rule.fit_key])
            found.append(_under(analysis, fits[rule.fit_key]))
    return found


def _under(analysis: Analysis, fit: BiasFit) -> _Applied:
    analysis.check()
    protocol, testable = analysis.protocol, analysis.evidence.testable
    whole = protocol.multiplicity or protocol.sequential_interval
    rule = analysis.rule(Detail.DECISIONS if whole else Detail.FIRST_SIGNAL)
    # Null outcomes that also serve as controls are in the family too.
    extras = analysis.extras(rule, np.ones(len(testable), dtype=bool))
    reached = np.zeros(testable.shape, dtype=bool)

    def note(look: int, calibrator: Calibrator) -> Ints:
        reached[calibrator.outcomes, look] = True
        return calibrator.outcomes

    decide([rule], analysis.calibrators(fit), among=note, then=extras.note if whole else None)
    signal = extras.family.arrays()["signal_adjusted"] if extras.family else rule.record.signal
    return _Applied(signal, reached & testable, extras)


def _usual_rules(
    data: xr.Dataset, chosen: Bools, seed: int, alpha: float, prior: Prior
) -> list[_Applied]:
    """`RULES`, in which a control is tested against the fit that it is part of."""
    protocol = Protocol(alpha=alpha, method="exact", leave_one_out=False)
    data = prepared_for_study(protocol, data)
    analysis = Analysis.of(protocol, TestedOutcomes.of(data, chosen))
    cells = analysis.outcomes.cells

    def under(calibrators: Calibrators | None) -> list[_Applied]:
        """A single look's p, and MaxSPRT."""
        rule = analysis.rule(Detail.FIRST_SIGNAL)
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
        return [_Applied(significant, reached), _Applied(rule.record.signal, reached)]

    found = under(None)
    for inference, model in (("mle", family_only(prior)), ("grid", prior)):
        fit = fit_controls(data, inference, model, seed=seed)
        found += under(analysis.calibrators(fit))
    return found
