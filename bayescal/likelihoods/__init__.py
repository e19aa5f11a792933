"""Likelihood families: log L, its maximum, and its integral against a bias distribution."""

from .collection import FAMILIES, Likelihoods
from .family import Family
from .listed import Listed
from .mixture import NO_BIAS, Mixture, normal_scales

__all__ = ["FAMILIES", "NO_BIAS", "Family", "Likelihoods", "Listed", "Mixture", "normal_scales"]
