"""MaxSPRT: any design, with any boundary, on either engine."""

from .boundaries.attributes import (
    ALPHA_SPENDING,
    PLANNED_SIZE,
    boundary_attributes,
    recorded_options,
)
from .boundaries.bayesian import BayesianBoundary
from .boundaries.boundary import (
    Batch,
    Boundary,
    Decision,
    LookTest,
    Solution,
    Test,
    WalkTest,
    alpha_spent_by,
    counts_of,
)
from .boundaries.optimal import OptimalSpending
from .boundaries.options import BoundaryLike, BoundaryName, BoundaryOptions, SpendingLike
from .boundaries.shapes import SHAPES, AlphaSpending, warn_if_wald_shortened
from .designs.binomial import ROUNDED, BinomialDesign, binomial_process, whole_totals
from .designs.changing_share import MAX_TABULATED_CASES
from .designs.conditional import ConditionalPoissonDesign, checked_historical, conditional_process
from .designs.constant_share import ConstantShareLaw
from .designs.continuous import ContinuousConditionalDesign, ContinuousPoissonDesign
from .designs.counts import CountProcess
from .designs.design import MAX_DESIGN_LOOKS, Design, process_of
from .designs.information import InformationDesign, NormalWalk, walk_of
from .designs.poisson import PoissonDesign, poisson_process
from .designs.process import Process
from .designs.stratified import NO_STRATA, Strata, stratified_process, whole_strata
from .designs.two_arm import PoissonRegressionDesign
from .designs.walk import DOWN, UP, Corridor, CountWalk, Walk
from .engines import Method, checked_engine, sharpest
from .engines.crossings import Crossings, ExactFirstSignal
from .engines.engine import MARGIN, Engine
from .engines.exact import EXACT, has_exact
from .engines.passed import Passed, exits_on, first_exit, further, passed
from .hypothesis import Alternative, Hypothesis, NullRatio
from .per_draw import per_draw
from .sizing import MAX_SEARCHED_SIZE, limiting_power, smallest_design

__all__ = [
    "ALPHA_SPENDING",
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
    "ContinuousConditionalDesign",
    "ContinuousPoissonDesign",
    "Corridor",
    "CountProcess",
    "CountWalk",
    "Crossings",
    "Decision",
    "Design",
    "Engine",
    "ExactFirstSignal",
    "Hypothesis",
    "InformationDesign",
    "LookTest",
    "Method",
    "NormalWalk",
    "NullRatio",
    "OptimalSpending",
    "Passed",
    "PoissonDesign",
    "PoissonRegressionDesign",
    "Process",
    "Solution",
    "SpendingLike",
    "Strata",
    "Test",
    "Walk",
    "WalkTest",
    "alpha_spent_by",
    "binomial_process",
    "boundary_attributes",
    "checked_engine",
    "checked_historical",
    "conditional_process",
    "counts_of",
    "exits_on",
    "first_exit",
    "further",
    "has_exact",
    "limiting_power",
    "passed",
    "per_draw",
    "poisson_process",
    "process_of",
    "recorded_options",
    "sharpest",
    "smallest_design",
    "stratified_process",
    "walk_of",
    "warn_if_wald_shortened",
    "whole_strata",
    "whole_totals",
]
