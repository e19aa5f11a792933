"""The options ``boundary``, ``spending`` and ``first_test``, and their record in a result."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, get_args

import numpy as np

from ..._support import InputError, check
from ..designs.design import Design
from ..designs.process import Process
from ..hypothesis import Hypothesis
from .base import Boundary
from .bayesian import BayesianBoundary, OddsScoring
from .optimal import OptimalFunction, OptimalSpending
from .own_statistic import OwnScoring, OwnStatistic, values_of
from .spending import Spending, SpendingFunction
from .spending_functions import AlphaSpending, spending_function, spent_at
from .statistics import Scoring, TailScoring
from .threshold import Threshold

BoundaryName = Literal["flat", "constant_p", "bayesian"]
BoundaryLike = BoundaryName | BayesianBoundary | OwnStatistic
SpendingLike = AlphaSpending | OptimalSpending
_LEAST_TARGET = 1.01
PLANNED_SIZE = "spending_planned_size"
_ALPHA_SPENDING = "alpha spending"
_OPTIMAL, _OWN, _VALUES = "optimal spending", "own statistic", "own_function_values"


@dataclass(frozen=True, repr=False)
class UnsavedFunction:
    """Holds the place of a user's function in options that were read from a result.

    A function cannot be saved. Some of its values are, by which it is known when given again.
    """

    values: str

    def __call__(self, *arguments: Any) -> float:
        raise InputError("A function of yours cannot be saved, so it must be given again.")

    def __repr__(self) -> str:
        return "<a function of yours, which was not saved>"


@dataclass(frozen=True)
class BoundaryOptions:
    """The three options that choose a boundary. They are checked here."""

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

    @property
    def lacks_function(self) -> bool:
        function = self.boundary if self.by_accrual is None else self.by_accrual.shape
        return isinstance(function, UnsavedFunction)

    def check_functions(self) -> None:
        if self.lacks_function:
            how = "boundary=" if self.spending is None else "spending=AlphaSpending(shape=...)"
            raise InputError(
                f"This result used a function of yours, which cannot be saved: pass it again "
                f"as {how}."
            )

    def at(self, alpha: float) -> Boundary:
        self.check_functions()
        first_test = int(self.first_test or 1)
        if self.spending is None:
            return Threshold(alpha, self._scoring(), first_test)
        function_at = cache(partial(self._spending_function, alpha))
        function_at(alpha)  # A fault in a user's function should show now.
        return Spending(alpha, function_at, first_test)

    def _spending_function(self, alpha: float, of_one_side: float) -> SpendingFunction:
        if isinstance(self.spending, OptimalSpending):
            first_test = int(self.first_test or 1)
            return OptimalFunction(self.spending.rate_ratio, of_one_side, first_test)
        assert self.spending is not None
        # A user's function may end at the whole alpha.
        return spending_function(
            self.spending, alpha if callable(self.spending.shape) else of_one_side
        )

    def _scoring(self) -> Scoring | None:
        if isinstance(self.boundary, BayesianBoundary):
            return OddsScoring(self.boundary)
        if callable(self.boundary):
            return OwnScoring(self.boundary)
        return None if self.boundary == "flat" else TailScoring()

    def process_of(self, design: Design, hypothesis: Hypothesis) -> Process:
        """The process that a design states under this hypothesis, once both suit the options."""
        process = hypothesis.process_of(design)
        self.check_target(hypothesis)
        if self.first_test is None:
            return process
        if not process.continuous:
            self.check_first_test(design.sizes.size)
        return process.delayed(self.first_test)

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


def boundary_attributes(options: BoundaryOptions) -> dict[str, object]:
    """The options as a result's attributes, in forms that netCDF can hold."""
    boundary, spending = options.boundary, options.spending
    attrs: dict[str, object] = {"boundary": boundary}
    if isinstance(spending, AlphaSpending):
        attrs = {"boundary": _ALPHA_SPENDING, **_spending_attributes(spending)}
    elif isinstance(spending, OptimalSpending):
        attrs = {"boundary": _OPTIMAL, "spending_rate_ratio": spending.rate_ratio}
    elif isinstance(boundary, BayesianBoundary):
        attrs = {"boundary": "bayesian", **vars(boundary)}
    elif callable(boundary):
        attrs = {"boundary": _OWN, _VALUES: _some_values(boundary, _of_statistic)}
    return attrs if options.first_test is None else attrs | {"first_test": options.first_test}


def _spending_attributes(spending: AlphaSpending) -> dict[str, object]:
    size: object = spending.planned_size
    if isinstance(size, Mapping):
        size = {str(outcome): float(each) for outcome, each in size.items()}
    attrs: dict[str, object] = {PLANNED_SIZE: json.dumps(size, default=float)}
    if callable(spending.shape):
        return attrs | {"spending_shape": "own", _VALUES: _some_values(spending.shape, _of_shape)}
    attrs["spending_shape"] = spending.shape
    if spending.shape == "power":
        attrs["spending_rho"] = spending.rho
    if spending.shape == "gamma":
        attrs["spending_gamma"] = spending.gamma
    return attrs


def _some_values(function: Callable[..., Any], probe: Callable[[Any], list[float]]) -> str:
    return function.values if isinstance(function, UnsavedFunction) else json.dumps(probe(function))


def _of_shape(shape: Callable[[float], float]) -> list[float]:
    return [spent_at(shape, t / 20) for t in range(1, 21)]


def _of_statistic(statistic: OwnStatistic) -> list[float]:
    values: list[float] = []
    for look in range(1, 121):
        size = 4.0 * look
        counts = size * np.array([0.75, 2])
        try:
            values += values_of(statistic, look, size, counts).tolist()
        except InputError:  # It need only work for its own design.
            values += [np.nan] * counts.size
    return values


def recorded_options(attrs: Mapping[str, Any]) -> BoundaryOptions:
    """The options that `boundary_attributes` recorded. A user's function is `UnsavedFunction`."""
    kind, first_test = attrs["boundary"], attrs.get("first_test")
    own = UnsavedFunction(attrs[_VALUES]) if _VALUES in attrs else None
    if kind == _ALPHA_SPENDING:
        spending = AlphaSpending(
            shape=own or attrs["spending_shape"],
            rho=attrs.get("spending_rho", 1.0),
            gamma=attrs.get("spending_gamma", 1.0),
            planned_size=json.loads(attrs[PLANNED_SIZE]),
        )
        return BoundaryOptions("flat", spending, first_test)
    if kind == _OPTIMAL:
        optimal = OptimalSpending(rate_ratio=attrs["spending_rate_ratio"])
        return BoundaryOptions("flat", optimal, first_test)
    if kind == "bayesian":
        kind = BayesianBoundary(**{name: attrs[name] for name in vars(BayesianBoundary())})
    return BoundaryOptions(own or kind, None, first_test)


def with_functions(
    recorded: BoundaryOptions, boundary: BoundaryLike | None, spending: SpendingLike | None
) -> BoundaryOptions:
    """Recorded options, with the user's function that ``boundary`` or ``spending`` brings back."""
    if boundary is None and spending is None:
        recorded.check_functions()
        return recorded
    given = BoundaryOptions("flat" if boundary is None else boundary, spending, recorded.first_test)
    _check_same(boundary_attributes(recorded), boundary_attributes(given))
    if recorded.by_accrual is None or given.by_accrual is None:
        return given
    return replace(given, spending=replace(recorded.by_accrual, shape=given.by_accrual.shape))


def _check_same(then: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    for name, now in given.items():
        if name == _VALUES and name in then:
            pair = json.loads(then[name]), json.loads(str(now))
            if not np.allclose(*pair, rtol=1e-9, atol=1e-12, equal_nan=True):
                raise InputError(
                    "This function gives other values than the one that the result used. A "
                    "boundary that changes on the way does not hold alpha."
                )
        elif then.get(name) != now and (name, now) != (PLANNED_SIZE, "null"):
            raise InputError(
                f"The result was made with {name} {then.get(name)}, not {now}. A boundary that "
                "changes on the way does not hold alpha."
            )
