"""The options ``boundary``, ``spending`` and ``first_test``, which every public call shares."""

from dataclasses import dataclass
from typing import Literal, get_args

from ..._support import check
from ..._support.errors import InputError
from ..designs.counts import CountProcess
from ..designs.design import Design, process_of
from ..designs.process import Process
from .bayesian import BayesianBoundary, OddsScoring
from .boundary import Boundary
from .constant_p import TailScoring
from .delayed import Delayed
from .flat import Flat
from .one_cut import OneCut
from .optimal import OptimalAllowance, OptimalSpending
from .own_statistic import OwnScoring, OwnStatistic
from .shapes import AlphaSpending, allowance_of
from .spending import Spending

BoundaryName = Literal["flat", "constant_p", "bayesian"]
BoundaryLike = BoundaryName | BayesianBoundary | OwnStatistic
SpendingLike = AlphaSpending | OptimalSpending


@dataclass(frozen=True)
class BoundaryOptions:
    """They are checked when they are made."""

    boundary: BoundaryLike = "flat"
    spending: SpendingLike | None = None
    first_test: float | None = None

    def __post_init__(self) -> None:
        boundary: object = self.boundary
        if isinstance(boundary, SpendingLike):
            raise InputError(f"Give {type(boundary).__name__} as spending=, not as boundary=.")
        if isinstance(boundary, type):
            raise InputError(
                f"boundary is the class {boundary.__name__}: add brackets to make one."
            )
        named = not callable(boundary) and not isinstance(boundary, BayesianBoundary)
        if named and check.choice("boundary", boundary, get_args(BoundaryName)) == "bayesian":
            object.__setattr__(self, "boundary", BayesianBoundary())
        if not isinstance(self.spending, SpendingLike | None):
            raise InputError("spending must be a bayescal.AlphaSpending or OptimalSpending.")
        if self.spending is not None and self.boundary != "flat":
            raise InputError("Give boundary or spending, not both: spending sets its own boundary.")
        if self.first_test is not None:
            object.__setattr__(self, "first_test", check.positive("first_test", self.first_test))

    @property
    def is_flat(self) -> bool:
        return self.spending is None and self.boundary == "flat"

    @property
    def by_accrual(self) -> AlphaSpending | None:
        """The spending function, if the looks to come have no bearing on a boundary."""
        return self.spending if isinstance(self.spending, AlphaSpending) else None

    def at(self, alpha: float) -> Boundary:
        first_test = int(self.first_test or 1)
        if isinstance(self.spending, AlphaSpending):
            return Spending(alpha, allowance_of(self.spending, alpha), first_test)
        if self.spending is not None:
            allowance = OptimalAllowance(self.spending.rate_ratio, alpha, first_test)
            return Spending(alpha, allowance, first_test)
        boundary = self._whole_plan(alpha)
        return Delayed(boundary, first_test) if first_test > 1 else boundary

    def _whole_plan(self, alpha: float) -> Boundary:
        if isinstance(self.boundary, BayesianBoundary):
            return OneCut(alpha, OddsScoring(self.boundary))
        if callable(self.boundary):
            return OneCut(alpha, OwnScoring(self.boundary))
        return Flat(alpha) if self.boundary == "flat" else OneCut(alpha, TailScoring())

    def process_of(self, design: Design) -> Process:
        """A boundary in events leaves out the early looks itself; other processes start late."""
        process = process_of(design)
        if self.first_test is None:
            return process
        if not process.continuous:
            self.check_first_test(design.sizes.size)
        return process if isinstance(process, CountProcess) else process.delayed(self.first_test)

    def check_first_test(self, looks: float) -> None:
        if self.first_test is not None and check.whole("first_test", self.first_test) > looks:
            raise InputError(
                f"first_test is look {self.first_test:g}, but the plan has only {looks:g}, so "
                "nothing would ever be tested. Looks are counted from 1."
            )
