"""MaxSPRT: any design, with any boundary, on either engine."""

from .boundaries import checked_boundary
from .boundaries.boundary import Batch, Boundary, LookTest, Solution
from .boundaries.spending import AlphaSpending, spending_attributes, spending_from_attributes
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
    "BinomialDesign",
    "Boundary",
    "ContinuousPoissonDesign",
    "CountProcess",
    "Crossings",
    "Design",
    "Engine",
    "LookTest",
    "Method",
    "PoissonDesign",
    "PoissonRegressionDesign",
    "Solution",
    "checked_boundary",
    "checked_engine",
    "has_exact",
    "process_of",
    "spending_attributes",
    "spending_from_attributes",
]
