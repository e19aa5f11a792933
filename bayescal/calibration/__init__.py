"""Single-look inference with the bias taken out: p-values, intervals and effects."""

from . import cellwise
from .cellwise import NOT_CALIBRATED, NOT_TESTED, OwnBiases, outline, warn_uncalibrated
from .coverage import interval_coverage
from .ease import compare_ease, ease
from .effects import calibrated_effects
from .error_model import fit_error_model
from .p_values import (
    calibrated_interval,
    calibrated_log_p,
    calibrated_p,
    interval_targets,
    invert,
    two_sided,
    uncalibrated_p,
    with_atoms,
)
from .single_look import calibrate

__all__ = [
    "NOT_CALIBRATED",
    "NOT_TESTED",
    "OwnBiases",
    "calibrate",
    "calibrated_effects",
    "calibrated_interval",
    "calibrated_log_p",
    "calibrated_p",
    "cellwise",
    "compare_ease",
    "ease",
    "fit_error_model",
    "interval_coverage",
    "interval_targets",
    "invert",
    "outline",
    "two_sided",
    "uncalibrated_p",
    "warn_uncalibrated",
    "with_atoms",
]
