"""Warnings for the decisions whose null distribution is only approximate."""

import numpy as np
import xarray as xr

from .._support.errors import warn
from .._support.labels import look_label
from ..maxsprt.designs.changing_share import MAX_TABULATED_CASES
from .evidence import COUNTS, STAND_IN, Evidence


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
