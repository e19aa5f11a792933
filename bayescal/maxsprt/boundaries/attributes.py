"""Boundary options as a result's attributes, and back.

A user's function cannot be saved. Some of its values are, by which it is known when given again.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support import InputError
from .bayesian import BayesianBoundary
from .optimal import OptimalSpending
from .options import BoundaryLike, BoundaryOptions, SpendingLike
from .own_statistic import OwnStatistic, values_of
from .shapes import AlphaSpending, spent_at

PLANNED_SIZE = "spending_planned_size"
ALPHA_SPENDING = "alpha spending"
_OPTIMAL, _OWN, _VALUES = "optimal spending", "own statistic", "own_function_values"


def boundary_attributes(options: BoundaryOptions) -> dict[str, object]:
    """In forms that netCDF can hold."""
    boundary, spending = options.boundary, options.spending
    attrs: dict[str, object] = {"boundary": boundary}
    if isinstance(spending, AlphaSpending):
        attrs = {"boundary": ALPHA_SPENDING, **_spending_attributes(spending)}
    elif isinstance(spending, OptimalSpending):
        attrs = {"boundary": _OPTIMAL, "spending_rate_ratio": spending.rate_ratio}
    elif isinstance(boundary, BayesianBoundary):
        attrs = {"boundary": "bayesian", **vars(boundary)}
    elif callable(boundary):
        attrs = {"boundary": _OWN, _VALUES: json.dumps(_probed(boundary))}
    return attrs if options.first_test is None else attrs | {"first_test": options.first_test}


def _spending_attributes(spending: AlphaSpending) -> dict[str, object]:
    size: object = spending.planned_size
    if isinstance(size, Mapping):
        size = {str(outcome): float(each) for outcome, each in size.items()}
    attrs: dict[str, object] = {PLANNED_SIZE: json.dumps(size, default=float)}
    if callable(spending.shape):
        values = [spent_at(spending.shape, t / 20) for t in range(1, 21)]
        return attrs | {"spending_shape": "own", _VALUES: json.dumps(values)}
    attrs["spending_shape"] = spending.shape
    if spending.shape == "power":
        attrs["spending_rho"] = spending.rho
    if spending.shape == "gamma":
        attrs["spending_gamma"] = spending.gamma
    return attrs


def _probed(statistic: OwnStatistic) -> list[float]:
    values: list[float] = []
    for look in range(1, 121):
        size = 4.0 * look
        counts = size * np.array([0.75, 2])
        try:
            values += values_of(statistic, look, size, counts).tolist()
        except InputError:  # It need only work for its own design.
            values += [np.nan] * counts.size
    return values


def recorded_options(
    attrs: Mapping[str, Any],
    boundary: BoundaryLike | None = None,
    spending: SpendingLike | None = None,
) -> BoundaryOptions:
    """A result's options. ``boundary`` and ``spending`` bring back a user's function."""
    kind, first_test = attrs["boundary"], attrs.get("first_test")
    given = BoundaryOptions("flat" if boundary is None else boundary, spending, first_test)
    if boundary is not None or spending is not None:
        _check_same(attrs, given)
    elif _VALUES in attrs:
        how = "boundary=" if kind == _OWN else "spending=AlphaSpending(shape=...)"
        raise InputError(
            f"This result used a function of yours, which cannot be saved: pass it again as {how}."
        )
    if kind == ALPHA_SPENDING:
        shape = given.by_accrual.shape if given.by_accrual else attrs.get("spending_shape", "power")
        recorded = AlphaSpending(
            shape=shape,
            rho=attrs.get("spending_rho", 1.0),
            gamma=attrs.get("spending_gamma", 1.0),
            planned_size=json.loads(attrs.get(PLANNED_SIZE, "null")),
        )
        return replace(given, spending=recorded)
    if kind == _OPTIMAL:
        return replace(given, spending=OptimalSpending(rate_ratio=attrs["spending_rate_ratio"]))
    if kind == "bayesian":
        prior = {name: attrs[name] for name in vars(BayesianBoundary())}
        return replace(given, boundary=BayesianBoundary(**prior))
    return given if kind == _OWN else replace(given, boundary=kind)


def _check_same(attrs: Mapping[str, Any], given: BoundaryOptions) -> None:
    then = {"spending_shape": "power", PLANNED_SIZE: "null", **attrs}
    for name, now in boundary_attributes(given).items():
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
