"""Warnings for the decisions whose null distribution is only approximate."""

import numpy as np
import xarray as xr

from .._support import Bools, look_label, warn
from ..data import Cells, design_of
from ..maxsprt import MAX_TABULATED_CASES
from .evidence import COUNTS, STAND_IN, Evidence
from .information import FEW_EVENTS, USUAL_BOUNDARY, as_normal
from .loop import Rule

_SMALL_SHARE = 0.1


def warn_of_approximations(evidence: Evidence, data: xr.Dataset) -> None:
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
            _rests_on_few(evidence, data),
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


def _rests_on_few(evidence: Evidence, data: xr.Dataset) -> Bools:
    if "historical_events" not in data or design_of(data) != "counts":
        return np.zeros(evidence.llr.shape, dtype=bool)
    final = np.fmax.reduce(data["expected"].values, axis=1) * evidence.plans.null_ratios
    few = final[:, None] > _SMALL_SHARE * data["historical_events"].values
    return few & (evidence.decided_by == COUNTS)


def warn_of_few_events(rule: Rule, cells: Cells, watched: Bools) -> None:
    """Of the outcomes of interest whose verdict hangs on how their estimates were read.

    ``cells`` have their null at 0.
    """
    evidence, record = rule.evidence, rule.record
    if evidence.tested is None or not cells.usable.any():
        return
    margin = np.log(evidence.plans.null_ratios)[:, None]
    low, high = record.estimate_to_signal_decrease - margin, record.estimate_to_signal - margin

    def signals(few_events: float) -> Bools:
        """With the boundary moved by the change in standard error; under bias, a little less."""
        estimate, error = (cells.spread(x) for x in as_normal(cells.likelihoods, few_events))
        assert evidence.tested is not None
        slack = USUAL_BOUNDARY * (error - evidence.tested[..., 1])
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


def warn_of_risen_bias(out: xr.Dataset, alpha: float, earlier: xr.Dataset | None) -> None:
    """Spending takes an outcome's bias as constant: one that was quiet then must have a low one."""
    signal = out["signal_calibrated"].values
    if earlier is not None:
        signal = signal | earlier["signal_calibrated"].values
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
