"""A result for people to read: a page for a committee, and a summary for a notebook."""

from .notebook import summary
from .page import report

__all__ = ["report", "summary"]
