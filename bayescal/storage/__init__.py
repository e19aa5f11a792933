"""Fits, data and results in files that every later release opens."""

from .folders import changing, held, is_unfinished
from .saving import load, save

__all__ = ["changing", "held", "is_unfinished", "load", "save"]
