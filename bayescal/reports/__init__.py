"""A result for people to read: a page for a committee, and a summary for a notebook."""

from .api import report, summary
from .biases import check_is_own

__all__ = ["check_is_own", "report", "summary"]
