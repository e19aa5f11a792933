"""The distribution of systematic error, fitted to negative controls."""

from .checks import compare_bias, control_diagnostics, inference_data
from .fit import fit_bias
from .prior import Prior
from .result import Bias

__all__ = ["Bias", "Prior", "compare_bias", "control_diagnostics", "fit_bias", "inference_data"]
