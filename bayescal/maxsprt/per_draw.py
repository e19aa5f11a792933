"""What each single draw of (μ, σ) would give, if it were the truth."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, thread_map
from ..likelihoods import Mixture


def per_draw(
    compute: Callable[[Mixture], ArrayLike], mu: Floats, sigma: Floats, df: float
) -> Floats:
    # Samplers repeat a draw whenever they reject a move, and resampling repeats many.
    pairs, inverse = np.unique(
        np.column_stack([mu.ravel(), sigma.ravel()]), axis=0, return_inverse=True
    )

    def some(pairs: Floats) -> list[ArrayLike]:
        return [compute(Mixture.of(m, s, df=df)) for m, s in pairs]

    values = np.concatenate(thread_map(some, np.array_split(pairs, len(pairs) // 100 + 1)))
    return values[inverse].reshape(mu.shape + values.shape[1:])
