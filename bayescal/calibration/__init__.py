"""Single-look inference with the bias taken out: p-values, intervals and effects."""

from .coverage import interval_coverage
from .ease import compare_ease, ease
from .effects import calibrated_effects
from .error_model import fit_error_model
from .single_look import calibrate

__all__ = [
    "calibrate",
    "calibrated_effects",
    "compare_ease",
    "ease",
    "fit_error_model",
    "interval_coverage",
]
