"""Warnings of decisions that rest on an approximation or a prior, or that could not be made."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support import Bools, Ints, collected_warnings, look_label, warn
from ..bias import REFERENCE, Calibrator, Calibrators, Prior, with_prior
from ..data import Cells
from ..maxsprt import MAX_TABULATED_CASES, sharpest
from .analysis import Analysis
from .designs.base import cell_values
from .designs.information import FEW_EVENTS, USUAL_BOUNDARY, as_normal
from .results import CANNOT_SIGNAL, CENSORED, NEEDS_DESIGN, NO_DESIGN
from .testing.evidence import COUNTS, STAND_IN, EstimateEvidence
from .testing.loop import Rule

_DEFAULT = Prior()
_SLACK = 1.1
"""Any change of prior tips some signal that only just crossed. That is not worth a warning."""
_ENOUGH_CONTROLS = 30
"""With so many, a regression is not sampled again just to check."""


def warn_of_approximations(analysis: Analysis) -> None:
    """Of the decisions whose null distribution is only approximate."""
    evidence, data = analysis.evidence, analysis.data
    evidence.plans.warn_if_rounded()
    approximations = (
        (
            evidence.plans.pooled & evidence.testable.any(1, keepdims=True),
            "have a share p that cannot be split between their looks: earlier cases have changed "
            f"share, as in a self-controlled series, or there are over {MAX_TABULATED_CASES:,}. "
            "Each look is judged at its pooled share, and the link between looks is approximate. "
            "If p is the share of each look's new cases, pass those with cumulative=False.",
        ),
        (
            evidence.plans.dwindling & (evidence.decided_by == COUNTS),
            "have a share p that falls steadily. Cases are taken to keep the share of the look "
            "that added them. In a self-controlled series they do not, and under a stated "
            "bias false signals can run to 1.5 times alpha: give its profiles beside the counts.",
        ),
        (
            evidence.plans.moved & evidence.testable,
            "have strata whose earlier cases have changed share, or are no longer listed. Each "
            "look is judged by its own strata, and the link between looks is approximate. If rows "
            "hold each look's new cases, give them all, with cumulative=False.",
        ),
        (
            analysis.design.overlooked_history(data, evidence.plans.null_ratios)
            & (evidence.decided_by == COUNTS),
            "have an expected count of over a tenth of the historical events that it rests on. The "
            "Poisson test takes it as exact, which gives too many signals, and the fit takes its "
            'error for bias. Use design="conditional".',
        ),
        (
            evidence.decided_by == STAND_IN,
            "have an estimate or profile that is not that of their counts. Each is judged by a "
            "stand-in count of the same precision, so alpha holds only approximately, and the "
            "boundary is in estimate_to_signal.",
        ),
    )
    for applies, text in approximations:
        if applies.any():
            outcome, look = np.argwhere(applies)[0]
            warn(
                f"{applies.any(1).sum()} outcomes, such as {data['outcome'].values[outcome]} at "
                f"look {look_label(data['look'].values[look])}, {text}"
            )


def warn_of_few_events(rule: Rule, cells: Cells, watched: Bools) -> None:
    """Of the outcomes of interest whose verdict hangs on how their estimates were read.

    ``cells`` have their null at 0.
    """
    evidence, record = rule.evidence, rule.record
    if not isinstance(evidence, EstimateEvidence) or not cells.usable.any():
        return
    margin = np.log(evidence.plans.null_ratios)[:, None]
    low, high = record.estimate_to_signal_decrease - margin, record.estimate_to_signal - margin

    def signals(few_events: float) -> Bools:
        """With the boundary moved by the change in standard error; under bias, a little less."""
        estimate, error = (cells.spread(x) for x in as_normal(cells.likelihoods, few_events))
        slack = USUAL_BOUNDARY * (error - evidence.error)
        return np.asarray(((estimate >= high + slack) | (estimate <= low - slack)).any(1))

    names, signal = cells.columns["outcome"].values, record.signal.any(1)
    if (doubtful := watched & signal & ~signals(np.inf)).any():
        warn(
            f"The calibrated signals of {doubtful.sum()} outcomes, such as {names[doubtful][0]}, "
            "rest on the normal approximation: a count of the same precision might not signal. If "
            "the estimates rest mostly on one arm's events, give the counts."
        )
    if (withheld := watched & ~signal & signals(0.0)).any():
        warn(
            f"{withheld.sum()} outcomes, such as {names[withheld][0]}, would signal if their "
            f"estimates were normal. With information under {FEW_EVENTS:g} they are taken to rest "
            "on few events, and get a wider tested_se. Counts would decide exactly."
        )


def warn_of_risen_bias(out: xr.Dataset, alpha: float, earlier: xr.Dataset) -> None:
    """Spending takes an outcome's bias as constant: one with no signal then must have a low one."""
    signal = out["signal_calibrated"].values | cell_values(earlier, "signal_calibrated", False)
    first = signal & (signal.cumsum(1) == 1)
    if (weak := np.argwhere(first & (out["p_calibrated"].values > 2 * alpha))).size:
        outcome, look = weak[0]
        warn(
            f"{len(weak)} calibrated signals, such as that of {out['outcome'].values[outcome]} at "
            f"look {look_label(out['look'].values[look])} (p_calibrated "
            f"{out['p_calibrated'].values[outcome, look]:.2f}), are unremarkable under their own "
            "look's bias, which is above that of the earlier looks. If the bias itself is rising, "
            "alpha spending gives too many signals: compare with the flat boundary."
        )


def warn_of_untestable(out: xr.Dataset, futile: Bools, is_flat: bool) -> None:
    if (out["status"] == NO_DESIGN).any():
        warn(NEEDS_DESIGN)
    hidden = ((out["status"] == CENSORED) | (out["status_uncalibrated"] == CENSORED)).any("look")
    if (unsure := out["outcome"].values[hidden]).size:
        warn(
            f"{unsure.size} outcomes, such as {unsure[0]}, have a censored count that may or may "
            f'not have reached its boundary: status "{CENSORED}". The true count would tell.'
        )
    if (hopeless := out["outcome"].values[futile.any(1)]).size:
        cause = "too few cases" + ("" if is_flat else ", or a statistic that rises too little,")
        warn(
            f"{hopeless.size} outcomes, such as {hopeless[0]}, "
            f'have {cause} to exceed a threshold whatever happens: status "{CANNOT_SIGNAL}".'
        )


@dataclass(frozen=True, eq=False)
class PriorReliance:
    """Signals that only the default prior on σ lets through.

    It expects a narrow bias. A few controls, or the few events of early looks, cannot overrule it,
    and if the bias is in fact wide alpha is exceeded. The reference prior has no such expectation.
    """

    rule: Rule
    calibrators: Calibrators
    watched: Bools
    """Over outcome: those of interest that had not signalled before."""

    def reliant(self) -> Ints:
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
        if (weak := self.reliant()).size:
            warn(
                f"The calibrated signals of {weak.size} outcomes, such as "
                f"{data['outcome'].values[weak[0]]}, rest on the default prior, which expects a "
                "narrow bias. The controls do not rule out a wider one, under which alpha is "
                'exceeded. Fit with prior=Prior(sigma_distribution="reference") instead.'
            )
