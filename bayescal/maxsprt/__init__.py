"""MaxSPRT: designs, and the Monte Carlo and exact engines. Bias comes in as plain draws."""

from .continuous import ContinuousPoissonDesign
from .design import Design
from .engine import Engine, Solution
from .grouped import BinomialDesign, GroupedDesign, PoissonDesign, table_design
from .spending import AlphaSpending
from .two_arm import PoissonRegressionDesign

__all__ = [
    "AlphaSpending",
    "BinomialDesign",
    "ContinuousPoissonDesign",
    "Design",
    "Engine",
    "GroupedDesign",
    "PoissonDesign",
    "PoissonRegressionDesign",
    "Solution",
    "table_design",
]
