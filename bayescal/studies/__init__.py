"""Sensitivity, tipping points and simulation, all on the one loop that decides."""

from .evaluation import evaluate
from .sensitivity_analysis import sensitivity
from .simulation.scenario import Scenario, study_scenarios
from .simulation.simulating import simulate, simulate_confounding
from .simulation.study import run_study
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
