"""The distribution of systematic error, fitted to negative controls."""

from .bias import Bias
from .checks import compare_bias, control_diagnostics, inference_data
from .fitting import fit_bias
from .prior import Prior

__all__ = ["Bias", "Prior", "compare_bias", "control_diagnostics", "fit_bias", "inference_data"]
