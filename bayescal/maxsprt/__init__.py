"""MaxSPRT: any design, with any boundary, on either engine."""

from .boundaries.attributes import boundary_attributes, recorded_options
from .boundaries.bayesian import BayesianBoundary
from .boundaries.boundary import Batch, Boundary, LookTest, Solution
from .boundaries.optimal import OptimalSpending
from .boundaries.options import BoundaryLike, BoundaryOptions, SpendingLike
from .boundaries.shapes import AlphaSpending
from .designs.binomial import BinomialDesign
from .designs.continuous import ContinuousPoissonDesign
from .designs.counts import CountProcess
from .designs.design import Design, process_of
from .designs.poisson import PoissonDesign
from .designs.two_arm import PoissonRegressionDesign
from .engines import Method, checked_engine
from .engines.crossings import Crossings
from .engines.engine import Engine
from .engines.exact import EXACT, has_exact

__all__ = [
    "EXACT",
    "AlphaSpending",
    "Batch",
    "BayesianBoundary",
    "BinomialDesign",
    "Boundary",
    "BoundaryLike",
    "BoundaryOptions",
    "ContinuousPoissonDesign",
    "CountProcess",
    "Crossings",
    "Design",
    "Engine",
    "LookTest",
    "Method",
    "OptimalSpending",
    "PoissonDesign",
    "PoissonRegressionDesign",
    "Solution",
    "SpendingLike",
    "boundary_attributes",
    "checked_engine",
    "has_exact",
    "process_of",
    "recorded_options",
]
