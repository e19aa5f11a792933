"""The options ``null_ratio`` and ``alternative``: what is tested, and against what."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from .._support import Floats, InputError, check
from .designs.design import Design, process_of
from .designs.process import DOWN, UP, Process, StatisticProcess

Alternative = Literal["greater", "less", "two_sided"]
NullRatio = float | Mapping[Any, float]
_SIDES = {"greater": (UP,), "less": (DOWN,), "two_sided": (UP, DOWN)}
_DIRECTIONS = {"greater": "above", "less": "below", "two_sided": "away from"}


@dataclass(frozen=True)
class Hypothesis:
    """The null that is tested against, and the sides that are tested. Both are checked here."""

    null_ratio: NullRatio = 1.0
    alternative: Alternative = "greater"

    def __post_init__(self) -> None:
        check.choice("alternative", self.alternative, get_args(Alternative))
        given: Any = self.null_ratio
        if isinstance(given, xr.DataArray) and given.ndim == 1:
            given = given.to_series()
        if isinstance(given, Mapping | pd.Series):
            given = {str(k): _margin(f"null_ratio of outcome {k}", v) for k, v in given.items()}
        else:
            given = _margin("null_ratio", given)
        object.__setattr__(self, "null_ratio", given)

    @property
    def sides(self) -> tuple[int, ...]:
        return _SIDES[self.alternative]

    @property
    def direction(self) -> str:
        """Where an effect lies, from the margin."""
        return _DIRECTIONS[self.alternative]

    @property
    def margins(self) -> list[float]:
        """All that some outcome may be tested against."""
        ratio = self.null_ratio
        return [*ratio.values(), 1.0] if isinstance(ratio, Mapping) else [ratio]

    def null_ratios(self, outcomes: np.ndarray) -> Floats:
        """An outcome that a mapping does not name is tested against 1."""
        if not isinstance(self.null_ratio, Mapping):
            return np.full(outcomes.size, self.null_ratio)
        return np.array([self.null_ratio.get(str(name), 1.0) for name in outcomes], dtype=float)

    def is_null(self, rate_ratio: Floats) -> np.ndarray:
        """Whether a signal at each true ratio would be a false one, given one margin for all."""
        (margin,) = self.margins
        return ~np.any([side * (rate_ratio - margin) > 0 for side in self.sides], axis=0)

    def check_outcomes(self, outcomes: np.ndarray) -> None:
        named = self.null_ratio if isinstance(self.null_ratio, Mapping) else {}
        if unknown := sorted(set(named) - set(outcomes.astype(str))):
            raise InputError(f"null_ratio names {unknown[0]!r}, which is no outcome in the data.")

    def check_min_events(self, min_events: int) -> None:
        if min_events > 1 and UP not in self.sides:
            raise InputError(
                "min_events holds back signals of an increase, and a decrease is signalled by few "
                "events: leave it out, or use first_test."
            )

    def process_of(self, design: Design) -> Process:
        if isinstance(self.null_ratio, Mapping):
            raise InputError("A design has no outcomes, so null_ratio must be one number.")
        process = process_of(design, self.null_ratio)
        self.check_min_events(design.min_events)
        if self.alternative == "greater":
            return process
        if not isinstance(process, StatisticProcess):
            raise InputError(
                f"{type(design).__name__} tests only for an increase. For "
                f'alternative="{self.alternative}" use a design of counts at planned looks.'
            )
        return replace(process, sides=self.sides)


def _margin(name: str, value: object) -> float:
    return check.between(name, value, 0.001, 1000)
