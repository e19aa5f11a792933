"""Simulated data, and studies of how the rules behave on them."""

from .confounding import simulate_confounding
from .scenario import Scenario, study_scenarios
from .simulating import simulate
from .study import run_study

__all__ = ["Scenario", "run_study", "simulate", "simulate_confounding", "study_scenarios"]
