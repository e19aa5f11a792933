"""Sensitivity, tipping points and simulation, all on the one loop that decides."""

from .evaluation import evaluate
from .sensitivity_analysis import sensitivity
from .simulation import Scenario, run_study, simulate, simulate_confounding, study_scenarios
from .tipping import tipping_point

__all__ = [
    "Scenario",
    "evaluate",
    "run_study",
    "sensitivity",
    "simulate",
    "simulate_confounding",
    "study_scenarios",
    "tipping_point",
]
