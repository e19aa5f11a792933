"""Likelihood families: log L, its maximum, and its integral against a bias distribution."""

from . import censored
from .agreement import estimate_is_own, profile_is_own, same_excess
from .any_event import ANY_EVENT, MANY_CASES
from .beyond_grid import ADDED_KNOTS, continued, rising_side
from .censored import cumulative_knots, null_level
from .collection import FAMILIES, Likelihoods, Part, ZeroTruncated
from .count_llr import EXCESS, binomial_llr, binomial_llrs, conditional_llr, poisson_llr
from .look_shares import LookShares
from .mixture import NO_BIAS, Mixture, normal_scales
from .strata import condensed, odds_times, strata_estimate, strata_llr, strata_moments

__all__ = [
    "ADDED_KNOTS",
    "ANY_EVENT",
    "EXCESS",
    "FAMILIES",
    "MANY_CASES",
    "NO_BIAS",
    "Likelihoods",
    "LookShares",
    "Mixture",
    "Part",
    "ZeroTruncated",
    "binomial_llr",
    "binomial_llrs",
    "censored",
    "condensed",
    "conditional_llr",
    "continued",
    "cumulative_knots",
    "estimate_is_own",
    "normal_scales",
    "null_level",
    "odds_times",
    "poisson_llr",
    "profile_is_own",
    "rising_side",
    "same_excess",
    "strata_estimate",
    "strata_llr",
    "strata_moments",
]
