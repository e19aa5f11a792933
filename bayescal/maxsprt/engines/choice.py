"""The option ``method``: which engine computes the probabilities."""

import math
from typing import Literal, get_args

from ..._support import InputError, check
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.process import Process
from .base import CrossingState, Engine
from .exact.engine import EXACT
from .exact.upper import affordable
from .monte_carlo.engine import MonteCarlo

Method = Literal["monte_carlo", "exact"]
METHODS = get_args(Method)
SIMULATIONS = 1_000_000
MAX_SIMULATIONS = 100_000_000
MIN_ALPHA = 1e-10


def checked_engine(method: str, simulations: int | None, seed: int | None, alpha: float) -> Engine:
    check.number("alpha", check.probability("alpha", alpha), minimum=MIN_ALPHA)
    if check.choice("method", method, METHODS) == "exact":
        check.seed_or_fresh(0 if seed is None else seed)
        if simulations is not None:
            raise InputError('simulations can be set only with method="monte_carlo".')
        return EXACT
    paths = SIMULATIONS if simulations is None else simulations
    paths = check.whole("simulations", paths, minimum=1, maximum=MAX_SIMULATIONS)
    if paths * alpha < 10:
        raise InputError(
            f"{paths:,} simulations cannot resolve alpha = {alpha:g}: use at least "
            f'{math.ceil(10 / alpha):,}, or method="exact".'
        )
    return MonteCarlo(paths, check.seed_or_fresh(seed))


def alpha_spent_by(
    engine: Engine, earlier: CrossingState, mixture: Mixture, side: int, bound: float
) -> float:
    """The alpha that a bound spends at the next look: exact where it can be, on either engine."""
    if math.isinf(bound):
        return 0.0
    engine = EXACT if earlier.is_exact(bound) else engine
    return engine.first_signal(earlier, mixture, 0.5, bound).chance(side, bound)


def sharpest(engine: Engine, process: Process) -> Engine:
    """For work that decides nothing: the exact engine, unless the counts are too large."""
    too_large = isinstance(process, CountProcess) and not affordable(process, process.looks - 1)
    return engine if too_large else EXACT
