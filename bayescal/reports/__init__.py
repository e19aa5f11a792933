"""A result for people to read: a page for a committee, and a summary for a notebook."""

from .biases import check_is_own
from .notebook import summary
from .page import report

__all__ = ["check_is_own", "report", "summary"]
