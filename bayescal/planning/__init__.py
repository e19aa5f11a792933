"""Thresholds, power and sample size for one design, as labelled results."""

from .operating import power, sample_size
from .thresholds import critical_value, threshold_posterior

__all__ = ["critical_value", "power", "sample_size", "threshold_posterior"]
