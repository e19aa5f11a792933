"""Fits, data and results in files that every later release opens."""
