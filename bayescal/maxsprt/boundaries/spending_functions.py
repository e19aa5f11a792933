"""Spending functions: how much of alpha is allowed by each fraction of the planned size.

The Pocock and O'Brien–Fleming shapes are those of Lan and DeMets (1983), the power family that of
Kim and DeMets (1987), and the gamma family that of Hwang, Shih and De Cani (1990).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from scipy import special

from ..._support import Floats, InputError, Ints, check, warn
from ...likelihoods import NO_BIAS, Mixture
from ..designs.continuous import ContinuousProcess
from ..designs.counts import CountProcess
from ..designs.poisson import PoissonLaw
from ..designs.shares import ConstantShareLaw
from ..engines.base import ROUNDING
from ..engines.exact.cuts import ExactContinuous, ExactCounts
from ..engines.exact.recursion import signal_chances
from ..engines.exact.upper import boundary_curve
from .spending import SpendingFunction

Shape = Literal["power", "pocock", "obrien_fleming", "gamma", "wald"]
SHAPES = get_args(Shape)
MAX_WALD_SIZE = 1000
"""Expected events, or cases. A larger plan spends by the same fractions as one of this size."""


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

    def share(self, process: CountProcess, look: int, fraction: float, mixture: Mixture) -> float:
        return self.function(fraction) if fraction < 1 else 1.0


def spending_function(spending: AlphaSpending, alpha: float) -> SpendingFunction:
    shape, rho, gamma = spending.shape, spending.rho, spending.gamma
    if callable(shape):
        return _ByFraction(_checked(shape, alpha))
    if shape == "wald":
        return WaldFunction(alpha)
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


class WaldFunction:
    """What the flat boundary would have spent by now, testing at every event.

    That is taken without bias, so that the function is fixed in advance like any other.
    """

    exact = False

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def share(self, process: CountProcess, look: int, fraction: float, mixture: Mixture) -> float:
        # A stand-in's plan changes at every look, and is only approximate anyway.
        digits = 12 if process.scale is None else 1
        planned = min(process.sizes.item(look) / fraction, MAX_WALD_SIZE)
        planned, fewest = float(f"{planned:.{digits}g}"), process.fewest
        fraction = min(fraction, 1.0)
        if np.isinf(process.most[0]):
            spent = _poisson_spent(planned, fewest, self._alpha, fraction)
        else:
            # The first look's share is the only one that no later data can change.
            null_share = float(f"{process.expected[0] / process.sizes[0]:.12g}")
            curve = _binomial_curve(max(round(planned), 1), null_share, fewest, self._alpha)
            spent = curve[max(round(fraction * curve.size), 1) - 1]
        return spent / self._alpha


@lru_cache(4096)
def _poisson_spent(planned: float, fewest: int, alpha: float, fraction: float) -> float:
    times, counts = _deadlines(planned, fewest, alpha)
    # The event with the next deadline may have come already, so now is one more look.
    now = fraction * planned
    coming = int(times.searchsorted(now * (1 - 1e-12)))
    law, atom = PoissonLaw(np.append(times[:coming], now)), (np.zeros(1), np.ones(1))
    return signal_chances(law, counts[: coming + 1], *atom, coming)[0]


@lru_cache(1024)
def _deadlines(planned: float, fewest: int, alpha: float) -> tuple[Floats, Ints]:
    process = ContinuousProcess(np.array([planned]), fewest)
    return process.deadlines(ExactContinuous(process, NO_BIAS).cut(alpha)[0])


@lru_cache(1024)
def _binomial_curve(cases: int, null_share: float, fewest: int, alpha: float) -> Floats:
    totals = np.arange(1.0, cases + 1)
    process = CountProcess.of(totals, fewest, ConstantShareLaw(totals, null_share))
    cut, _ = ExactCounts(process, NO_BIAS).cut(alpha * ROUNDING)
    return boundary_curve(process, process.events_to_signal(cut), NO_BIAS)
