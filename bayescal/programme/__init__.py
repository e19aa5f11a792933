"""From raw tables of doses, background rates and cases to the counts that surveillance tests."""

from .comparators import risk_sets
from .delays import reporting_delay
from .expected import expected_counts
from .observed import observed_counts
from .windows import DEFAULT_KEY, option_by_outcome, window_pairs

__all__ = [
    "DEFAULT_KEY",
    "expected_counts",
    "observed_counts",
    "option_by_outcome",
    "reporting_delay",
    "risk_sets",
    "window_pairs",
]
