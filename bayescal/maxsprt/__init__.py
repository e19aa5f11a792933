"""MaxSPRT: any design, with any boundary, on either engine."""

from .boundaries.base import (
    Batch,
    Boundary,
    Decision,
    LookTest,
    Solution,
    region_cv,
    statistic_process,
)
from .boundaries.bayesian import BayesianBoundary
from .boundaries.optimal import OptimalSpending
from .boundaries.options import (
    PLANNED_SIZE,
    BoundaryLike,
    BoundaryName,
    BoundaryOptions,
    SpendingLike,
    boundary_attributes,
    recorded_options,
    with_functions,
)
from .boundaries.spending_functions import SHAPES, AlphaSpending, warn_if_wald_shortened
from .designs.binomial import ROUNDED, BinomialDesign, binomial_process, whole_totals
from .designs.continuous import ContinuousConditionalDesign, ContinuousPoissonDesign
from .designs.counts import CountProcess, is_rising_count
from .designs.design import MAX_DESIGN_LOOKS, Design, process_of, under_options
from .designs.information import InformationDesign, NormalProcess, normal_process
from .designs.poisson import (
    ConditionalPoissonDesign,
    PoissonDesign,
    checked_historical,
    conditional_process,
    poisson_process,
)
from .designs.process import DOWN, UP, ContinuationRegion, Process, StatisticProcess
from .designs.shares import MAX_TABULATED_CASES, ConstantShareLaw
from .designs.stratified import NO_STRATA, Strata, stratified_process, whole_strata
from .designs.two_arm import PoissonRegressionDesign
from .engines.base import MARGIN, CrossingState, Engine
from .engines.choice import SIMULATIONS, Method, alpha_spent_by, checked_engine, sharpest
from .engines.exact.engine import EXACT, has_exact
from .engines.exact.states import crossing_state, first_signals_on, region_state, signal_chance
from .hypothesis import Alternative, Hypothesis, NullRatio
from .per_draw import per_draw
from .sizing import MAX_SEARCHED_SIZE, limiting_power, smallest_design

__all__ = [
    "DOWN",
    "EXACT",
    "MARGIN",
    "MAX_DESIGN_LOOKS",
    "MAX_SEARCHED_SIZE",
    "MAX_TABULATED_CASES",
    "NO_STRATA",
    "PLANNED_SIZE",
    "ROUNDED",
    "SHAPES",
    "SIMULATIONS",
    "UP",
    "AlphaSpending",
    "Alternative",
    "Batch",
    "BayesianBoundary",
    "BinomialDesign",
    "Boundary",
    "BoundaryLike",
    "BoundaryName",
    "BoundaryOptions",
    "ConditionalPoissonDesign",
    "ConstantShareLaw",
    "ContinuationRegion",
    "ContinuousConditionalDesign",
    "ContinuousPoissonDesign",
    "CountProcess",
    "CrossingState",
    "Decision",
    "Design",
    "Engine",
    "Hypothesis",
    "InformationDesign",
    "LookTest",
    "Method",
    "NormalProcess",
    "NullRatio",
    "OptimalSpending",
    "PoissonDesign",
    "PoissonRegressionDesign",
    "Process",
    "Solution",
    "SpendingLike",
    "StatisticProcess",
    "Strata",
    "alpha_spent_by",
    "binomial_process",
    "boundary_attributes",
    "checked_engine",
    "checked_historical",
    "conditional_process",
    "crossing_state",
    "first_signals_on",
    "has_exact",
    "is_rising_count",
    "limiting_power",
    "normal_process",
    "per_draw",
    "poisson_process",
    "process_of",
    "recorded_options",
    "region_cv",
    "region_state",
    "sharpest",
    "signal_chance",
    "smallest_design",
    "statistic_process",
    "stratified_process",
    "under_options",
    "warn_if_wald_shortened",
    "whole_strata",
    "whole_totals",
    "with_functions",
]
