"""One simulated data set, put through every rule."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..._support import Bools, Floats, InputError, Ints
from ...bias import BiasFit, Calibrator, Calibrators, Prior, family_only, fit_controls
from ...calibration import calibrated_p, uncalibrated_p
from ...data import Cells
from ...maxsprt import EXACT, BoundaryOptions, Hypothesis
from ...surveillance import (
    NEEDS_DESIGN,
    Detail,
    Extras,
    Rule,
    Settings,
    check_evidence,
    check_first_test,
    decide,
    gather_evidence,
    planned_sizes,
    reshared_looks,
    size_column,
    with_information,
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
    extras: Extras = Extras(None, None)


def run_replicate(
    scenario: Scenario, seed: int, alpha: float, prior: Prior, rules: Rules | None = None
) -> Floats:
    """The measures over (measure, rule, rate ratio), each a mean over outcomes.

    ``signal_look`` counts 0 for an outcome that never signals.
    """
    data = with_information(simulate(scenario, seed=seed))
    chosen = slice(scenario.n_controls or 0, None)
    tested = data.isel(outcome=chosen)
    if rules is not None:
        found = _own_rules(data, chosen, checked_rules(rules, alpha=alpha, prior=prior, seed=seed))
    elif size_column(data) is None:
        raise InputError(NEEDS_DESIGN)
    else:
        found = _usual_rules(data, tested, seed, alpha, prior)
    signal = np.array([each.signal for each in found])
    untested = 1 - np.mean([each.reached for each in found], axis=2)
    final = tested["observed"].values[:, -1] if "observed" in tested else np.nan
    if scenario.zeros == "omitted":
        final = np.nan_to_num(final)
    count = np.broadcast_to(final, untested.shape)
    measures = [signal.any(2), signal.any(2) * (signal.argmax(2) + 1), untested, count]
    if any(each.extras.stopped for each in found):
        truth = np.repeat(np.log(scenario.rate_ratios), scenario.n_outcomes)
        covered = np.array([each.extras.covered(truth) for each in found])
        measures += [np.nan_to_num(covered), np.isfinite(covered)]
    each = np.array(measures)
    return each.reshape(*each.shape[:2], -1, scenario.n_outcomes).mean(-1)


def _own_rules(data: xr.Dataset, chosen: slice, rules: list[StudyRule]) -> list[_Applied]:
    fits: dict[object, BiasFit] = {}
    subjects: dict[object, tuple[xr.Dataset, Cells, Bools]] = {}
    found = []
    for rule in rules:
        with naming(rule.name):
            if rule.fit_key not in fits:
                own = rule.prepared(data)
                tested, fits[rule.fit_key] = own.isel(outcome=chosen), rule.fit(own)
                subjects[rule.fit_key] = tested, Cells.of(tested), reshared_looks(own)
            found.append(_under(rule.settings, fits[rule.fit_key], *subjects[rule.fit_key]))
    return found


def _under(
    settings: Settings, fit: BiasFit, tested: xr.Dataset, cells: Cells, reshared: Bools
) -> _Applied:
    options, reached = settings.options, np.zeros(cells.usable.shape, dtype=bool)
    check_first_test(options, tested)
    sizes = planned_sizes(tested, options.by_accrual)
    evidence = gather_evidence(
        tested, cells, settings.min_events, sizes, reshared, settings.hypothesis
    )
    check_evidence(options, evidence, tested)
    whole = settings.multiplicity or settings.sequential_interval
    detail = Detail.DECISIONS if whole else Detail.FIRST_SIGNAL
    rule = Rule(evidence, options.at(settings.alpha), settings.engine, detail)
    # Null outcomes that also serve as controls are in the family too.
    extras = Extras.of(rule, settings, np.ones(len(reached), dtype=bool))

    def note(look: int, calibrator: Calibrator) -> Ints:
        reached[calibrator.outcomes, look] = True
        return calibrator.outcomes

    calibrators = Calibrators.of(fit, tested, settings.leave_one_out, settings.min_controls)
    decide([rule], calibrators, among=note, then=extras.note if whole else None)
    signal = extras.family.arrays()["signal_adjusted"] if extras.family else rule.record.signal
    return _Applied(signal, reached & evidence.testable, extras)


def _usual_rules(
    data: xr.Dataset, tested: xr.Dataset, seed: int, alpha: float, prior: Prior
) -> list[_Applied]:
    """`RULES`, in which a control is tested against the fit that it is part of."""
    flat, cells = BoundaryOptions().at(alpha), Cells.of(tested)
    evidence = gather_evidence(
        tested, cells, 1, planned_sizes(tested, None), reshared_looks(data), Hypothesis()
    )

    def under(calibrators: Calibrators | None) -> list[_Applied]:
        """A single look's p, and MaxSPRT."""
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
        return [_Applied(significant, reached), _Applied(rule.record.signal, reached)]

    found = under(None)
    for inference, model in (("mle", family_only(prior)), ("grid", prior)):
        fit = fit_controls(data, inference, model, seed=seed)
        found += under(Calibrators.of(fit, tested, leave_one_out=False))
    return found
