"""The threshold that each single draw of (μ, σ) would give."""

import numpy as np

from .._support.arrays import Floats
from .._support.threads import thread_map
from ..likelihoods import Mixture
from .design import NO_THRESHOLDS, Design
from .engine import Engine


def thresholds_per_draw(
    design: Design,
    mu: Floats,
    sigma: Floats,
    df: float,
    alpha: float,
    fixed: Floats = NO_THRESHOLDS,
) -> Floats:
    # Samplers repeat a draw whenever they reject a move, and resampling repeats many.
    pairs, inverse = np.unique(
        np.column_stack([mu.ravel(), sigma.ravel()]), axis=0, return_inverse=True
    )

    def solve(some: Floats) -> list[float]:
        cases = [(Mixture.of(m, s, df=df), NO_THRESHOLDS) for m, s in some]
        return [
            found.cv for found in Engine("exact").solve_cases(design, cases, alpha, fixed=fixed)
        ]

    cv = np.concatenate(list(thread_map(solve, np.array_split(pairs, len(pairs) // 100 + 1))))
    return cv[inverse].reshape(mu.shape)
