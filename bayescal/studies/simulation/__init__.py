"""Simulated data, and studies of how the rules behave on them."""
