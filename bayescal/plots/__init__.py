"""Plots of results.

Each takes ``ax=None`` and returns the Matplotlib axes. Without ``ax`` a plot makes a figure
sized to its content. Legends stand beside the axes, so give a figure of your own
``layout="constrained"``.
"""

from ._bias import bias_over_looks
from ._calibration import calibration
from ._forest import forest
from ._nominal import coverage, type_1_error
from ._one_outcome import boundary, llr
from ._power import power
from ._sensitivity import sensitivity
from ._signal_map import signal_map
from ._studies import evaluation, study_controls, study_errors
from ._tipping import tipping_point

__all__ = [
    "bias_over_looks",
    "boundary",
    "calibration",
    "coverage",
    "evaluation",
    "forest",
    "llr",
    "power",
    "sensitivity",
    "signal_map",
    "study_controls",
    "study_errors",
    "tipping_point",
    "type_1_error",
]
