"""Sensitivity, tipping points and simulation, all on the one loop that decides."""
