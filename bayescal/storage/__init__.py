"""Fits, data and results in files that every later release opens."""

from .saving import load, save

__all__ = ["load", "save"]
