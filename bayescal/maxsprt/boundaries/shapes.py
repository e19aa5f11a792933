"""Spending functions: how much of alpha is allowed by each fraction of the planned size."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import special

from ..._support import InputError, check, warn
from ...likelihoods import Mixture
from .boundary import LookTest
from .spending import Allowance
from .wald import MAX_WALD_SIZE, WaldAllowance

Shape = Literal["power", "pocock", "obrien_fleming", "gamma", "wald"]
SHAPES = get_args(Shape)


@dataclass(frozen=True, kw_only=True)
class AlphaSpending:
    """Spend alpha as the data accrue, by a function of t = size / planned_size.

    A look may spend that, less what the earlier looks did spend. Its boundary is the lowest count
    for which, under its own bias distribution, the chance that the first signal comes now stays
    within this.

    Parameters
    ----------
    shape : {"power", "pocock", "obrien_fleming", "gamma", "wald"} or callable
        "power" is alpha·t**rho; the Method page has the others. A function of your own takes
        t from 0 to 1, never falls, and ends at 1 (a share of alpha) or at alpha itself.
    rho : float
        For "power". Above 1 saves alpha for later looks; below 1 spends it early.
    gamma : float
        For "gamma". Below 0 saves alpha for later looks; above 0 spends it early.
    planned_size : float or mapping of outcome to float, optional
        The expected events (or total cases) at which all of alpha is spent. By default, each
        outcome's size at its last look in the table.
    """

    shape: Shape | Callable[[float], float] = "power"
    rho: float = 1.0
    gamma: float = 1.0
    planned_size: float | Mapping[object, float] | None = None

    def __post_init__(self) -> None:
        if not callable(self.shape):
            check.choice("shape", self.shape, SHAPES)
        object.__setattr__(self, "rho", check.positive("rho", self.rho))
        object.__setattr__(self, "gamma", check.between("gamma", self.gamma, -100, 100))
        for name, shape in (("rho", "power"), ("gamma", "gamma")):
            if getattr(self, name) != 1 and self.shape != shape:
                raise InputError(f'{name} can be set only with shape="{shape}".')
        if isinstance(self.planned_size, Mapping):
            for outcome, size in self.planned_size.items():
                check.positive(f"planned_size of outcome {outcome}", size)
        elif self.planned_size is not None:
            check.positive("planned_size", self.planned_size)


@dataclass(frozen=True)
class _ByFraction:
    function: Callable[[float], float]
    exact = False

    def share(self, test: LookTest, mixture: Mixture) -> float:
        return self.function(test.fraction) if test.fraction < 1 else 1.0


def allowance_of(spending: AlphaSpending, alpha: float) -> Allowance:
    shape, rho, gamma = spending.shape, spending.rho, spending.gamma
    if callable(shape):
        return _ByFraction(_checked(shape, alpha))
    if shape == "wald":
        return WaldAllowance(alpha)
    z = special.ndtri(alpha / 2)
    shares: dict[str, Callable[[float], float]] = {
        "power": lambda t: t**rho,
        "pocock": lambda t: math.log1p((math.e - 1) * t),
        "obrien_fleming": lambda t: 2 * special.ndtr(z / math.sqrt(t)) / alpha,
        "gamma": lambda t: math.expm1(-gamma * t) / math.expm1(-gamma) if gamma else t,
    }
    return _ByFraction(shares[shape])


def warn_if_wald_shortened(spending: AlphaSpending | None, largest: float) -> None:
    if spending is not None and spending.shape == "wald" and round(largest) > MAX_WALD_SIZE:
        warn(
            f"A planned size of {largest:,.0f} gets the Wald spending function of a plan of "
            f"{MAX_WALD_SIZE:,}, which spends a little later than its own. Alpha still holds."
        )


def spent_at(function: Callable[[float], float], t: float) -> float:
    """A user's spending function, with any fault in it explained."""
    try:
        value = function(t)
    except Exception as error:
        raise InputError(f"Your spending function failed at t = {t:g}: {error!r}") from error
    return check.number(f"Your spending function at t = {t:g}", value, minimum=0)


def _checked(function: Callable[[float], float], alpha: float) -> Callable[[float], float]:
    fractions = np.arange(1, 201) / 200
    values = np.array([spent_at(function, t) for t in fractions.tolist()])
    if not np.isclose(values[-1], [1, alpha], rtol=1e-6, atol=0).any():
        raise InputError(
            f"A spending function must end at 1 (a share of alpha) or at alpha = {alpha:g}, but "
            f"yours is {values[-1]:g} at t = 1."
        )
    if (falls := np.flatnonzero(np.diff(values) < -1e-9 * values[-1])).size:
        t = fractions[falls[0] + 1]
        raise InputError(f"A spending function is cumulative, but yours falls at t = {t:g}.")
    return lambda t: spent_at(function, t) / values[-1]
