"""The options ``boundary``, ``spending`` and ``first_test``, which every public call shares."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, get_args

from ..._support import InputError, check
from ..designs.counts import CountProcess
from ..designs.design import Design
from ..designs.process import Process
from ..hypothesis import Hypothesis
from .bayesian import BayesianBoundary, OddsScoring
from .boundary import Boundary
from .by_process import ByProcess
from .constant_p import TailScoring
from .corridor_cut import CorridorCut
from .corridor_spending import CorridorSpending
from .delayed import Delayed
from .flat import Flat
from .one_cut import OneCut, Scoring
from .optimal import OptimalAllowance, OptimalSpending
from .own_statistic import OwnScoring, OwnStatistic
from .shapes import AlphaSpending, allowance_of
from .spending import Allowance, Spending

BoundaryName = Literal["flat", "constant_p", "bayesian"]
BoundaryLike = BoundaryName | BayesianBoundary | OwnStatistic
SpendingLike = AlphaSpending | OptimalSpending
_LEAST_TARGET = 1.01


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
        if self.spending is not None:
            allowance_at = cache(partial(self._allowance, alpha))
            return ByProcess(
                Spending(alpha, allowance_at(alpha), first_test),
                CorridorSpending(alpha, allowance_at, first_test),
            )
        scoring = self._scoring()
        upper: Boundary = Flat(alpha) if scoring is None else OneCut(alpha, scoring)
        upper = Delayed(upper, first_test) if first_test > 1 else upper
        return ByProcess(upper, CorridorCut(alpha, scoring, first_test))

    def _allowance(self, alpha: float, of_one_side: float) -> Allowance:
        if isinstance(self.spending, OptimalSpending):
            first_test = int(self.first_test or 1)
            return OptimalAllowance(self.spending.rate_ratio, of_one_side, first_test)
        assert self.spending is not None
        # A user's function may end at the whole alpha.
        return allowance_of(self.spending, alpha if callable(self.spending.shape) else of_one_side)

    def _scoring(self) -> Scoring | None:
        if isinstance(self.boundary, BayesianBoundary):
            return OddsScoring(self.boundary)
        if callable(self.boundary):
            return OwnScoring(self.boundary)
        return None if self.boundary == "flat" else TailScoring()

    def process_of(self, design: Design, hypothesis: Hypothesis) -> Process:
        """A boundary in events leaves out the early looks itself; other processes start late."""
        process = hypothesis.process_of(design)
        self.check_target(hypothesis)
        if self.first_test is None:
            return process
        if not process.continuous:
            self.check_first_test(design.sizes.size)
        return process if isinstance(process, CountProcess) else process.delayed(self.first_test)

    def check_target(self, hypothesis: Hypothesis) -> None:
        if not isinstance(self.spending, OptimalSpending):
            return
        target = self.spending.rate_ratio
        for margin in hypothesis.margins:
            if not any((target / margin) ** side >= _LEAST_TARGET for side in hypothesis.sides):
                raise InputError(
                    f"Optimal spending's rate_ratio must be at least 1% {hypothesis.direction} "
                    f"{margin:g}, which is tested against, not {target:g}."
                )

    def check_first_test(self, looks: float) -> None:
        if self.first_test is not None and check.whole("first_test", self.first_test) > looks:
            raise InputError(
                f"first_test is look {self.first_test:g}, but the plan has only {looks:g}, so "
                "nothing would ever be tested. Looks are counted from 1."
            )
