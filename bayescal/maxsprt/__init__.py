"""MaxSPRT: any design, with any boundary, on either engine."""

from .boundaries.attributes import boundary_attributes, recorded_options
from .boundaries.bayesian import BayesianBoundary
from .boundaries.boundary import Batch, Boundary, LookTest, Solution, WalkTest
from .boundaries.optimal import OptimalSpending
from .boundaries.options import BoundaryLike, BoundaryOptions, SpendingLike
from .boundaries.shapes import AlphaSpending
from .designs.binomial import BinomialDesign
from .designs.conditional import ConditionalPoissonDesign
from .designs.continuous import ContinuousConditionalDesign, ContinuousPoissonDesign
from .designs.counts import CountProcess
from .designs.design import Design, process_of
from .designs.information import InformationDesign
from .designs.poisson import PoissonDesign
from .designs.two_arm import PoissonRegressionDesign
from .engines import Method, checked_engine
from .engines.crossings import Crossings
from .engines.engine import Engine
from .engines.exact import EXACT, has_exact
from .hypothesis import Alternative, Hypothesis, NullRatio

__all__ = [
    "EXACT",
    "AlphaSpending",
    "Alternative",
    "Batch",
    "BayesianBoundary",
    "BinomialDesign",
    "Boundary",
    "BoundaryLike",
    "BoundaryOptions",
    "ConditionalPoissonDesign",
    "ContinuousConditionalDesign",
    "ContinuousPoissonDesign",
    "CountProcess",
    "Crossings",
    "Design",
    "Engine",
    "Hypothesis",
    "InformationDesign",
    "LookTest",
    "Method",
    "NullRatio",
    "OptimalSpending",
    "PoissonDesign",
    "PoissonRegressionDesign",
    "Solution",
    "SpendingLike",
    "WalkTest",
    "boundary_attributes",
    "checked_engine",
    "has_exact",
    "process_of",
    "recorded_options",
]
