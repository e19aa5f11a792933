"""One front to both engines: thresholds, sequential p-values and stopping behaviour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._support import check
from .._support.arrays import Bools, Floats
from .._support.errors import InputError
from ..likelihoods import Mixture
from .design import NO_THRESHOLDS, Case, Design, Exact

METHODS = ("monte_carlo", "exact")
SIMULATIONS = 1_000_000
MAX_SIMULATIONS = 100_000_000
MIN_ALPHA = 1e-10
_MARGIN = 3.0  # Standard errors within which simulation cannot settle a decision.
_ROUNDING = 1 + 1e-10


@dataclass(frozen=True, eq=False)
class Solution:
    cv: float
    attained_alpha: float
    p: Floats
    """P(largest LLR >= each observed LLR)."""
    cv_limits: tuple[float, float]
    """The thresholds that simulation error cannot tell from ``cv``."""


@dataclass(frozen=True)
class Engine:
    method: str
    simulations: int | None = None
    seed: int | None = None

    @classmethod
    def checked(
        cls, method: str, simulations: int | None, seed: int | None, alpha: float
    ) -> "Engine":
        check.number("alpha", check.probability("alpha", alpha), minimum=MIN_ALPHA)
        if check.choice("method", method, METHODS) == "exact":
            check.seed_or_fresh(0 if seed is None else seed)
            if simulations is not None:
                raise InputError('simulations can be set only with method="monte_carlo".')
            return cls(method)
        paths = SIMULATIONS if simulations is None else simulations
        paths = check.whole("simulations", paths, minimum=1, maximum=MAX_SIMULATIONS)
        if paths * alpha < 10:
            raise InputError(
                f"{paths:,} simulations cannot resolve alpha = {alpha:g}: use at least "
                f'{math.ceil(10 / alpha):,}, or method="exact".'
            )
        return cls(method, paths, check.seed_or_fresh(seed))

    def attributes(self) -> dict[str, object]:
        return {"method": self.method, "simulations": self.simulations, "seed": self.seed}

    def standard_error(self, p: Floats | float) -> Floats:
        if self.simulations is None:
            return np.asarray(p) * 0.0
        # A share of 0 is still uncertain by about one path.
        return np.sqrt(np.maximum(p, 1 / self.simulations) * (1 - np.asarray(p)) / self.simulations)

    def borderline(self, p: Floats, alpha: Floats, other_error: Floats) -> Bools:
        """Whether simulation error, with any other, could reverse the decision p <= alpha."""
        return np.abs(p - alpha) < _MARGIN * np.hypot(self.standard_error(alpha), other_error)

    def solve(self, design: Design, mixture: Mixture, alpha: float) -> Solution:
        return self.solve_cases(design, [(mixture, NO_THRESHOLDS)], alpha)[0]

    def solve_cases(
        self,
        design: Design,
        cases: Sequence[Case],
        alpha: float,
        *,
        fixed: Floats = NO_THRESHOLDS,
        threshold: bool = True,
    ) -> list[Solution]:
        """For each case, the threshold of the looks after those with ``fixed`` ones, and p.

        The threshold is infinite if the fixed looks already use up ``alpha``. Cases share work,
        but each gets the result that it would get alone.
        """
        if self.simulations is None or self.seed is None:
            return [self._exactly(design, *case, alpha, fixed, threshold) for case in cases]
        margin = _MARGIN * float(self.standard_error(alpha))
        smallest = max(alpha - margin, alpha / 20)
        runs = design._maxima(cases, self.simulations, self.seed, fixed, smallest)
        return [
            Solution(
                *run.threshold(alpha),
                run.tail(llr),
                (run.threshold(alpha + margin)[0], run.threshold(smallest)[0]),
            )
            for run, (_, llr) in zip(runs, cases, strict=True)
        ]

    @staticmethod
    def _exactly(
        design: Design, mixture: Mixture, llr: Floats, alpha: float, fixed: Floats, threshold: bool
    ) -> Solution:
        exact = _exact(design, mixture, fixed)
        # Rounding must not reject a threshold that attains alpha exactly.
        cv, attained = exact.threshold(alpha * _ROUNDING) if threshold else (math.nan, math.nan)
        tails = {x: exact.exceeds(math.nextafter(x, 0)) if x > 0 else 1.0 for x in set(llr)}
        p = [alpha if alpha < tails[x] <= alpha * _ROUNDING else tails[x] for x in llr]
        return Solution(cv, attained, np.array(p, dtype=float), (cv, cv))

    def stopping(self, design: Design, mixture: Mixture, cv: float) -> tuple[float, float]:
        """P(signal), and the mean size that stopping at a signal saves."""
        if self.simulations is None or self.seed is None:
            return _exact(design, mixture, NO_THRESHOLDS).stopping(cv)
        if design._continuous:
            raise InputError('The power of a continuous design needs method="exact".')

        def signalled(llr: Floats) -> Floats:
            return np.logical_or.accumulate(llr > cv, axis=1).sum(0)

        # Not the paths that chose the threshold.
        chunks = design._paths(mixture, self.simulations, self.seed + 1, signalled)
        curve = sum(chunks, np.zeros(1)) / self.simulations
        return curve[-1], float(curve[:-1] @ design.sizes[1:])


def _exact(design: Design, mixture: Mixture, fixed: Floats) -> Exact:
    exact = design._exact(mixture, fixed)
    if exact is None:
        raise InputError(f'{type(design).__name__} has no exact method: use method="monte_carlo".')
    return exact
