"""Tables and files to one validated Dataset; saving and loading."""

from .groups import split_groups, stack_groups
from .reader import read

__all__ = ["read", "split_groups", "stack_groups"]
