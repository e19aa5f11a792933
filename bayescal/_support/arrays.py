"""Array types."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def floats(values: ArrayLike) -> Floats:
    """A writable C-ordered float array: any other kind would compile a kernel once more."""
    return np.require(values, np.float64, ["C", "W"])


def any_from_here(mask: np.ndarray) -> Bools:
    """Along the last axis: whether this entry or a later one is set."""
    return np.logical_or.accumulate(mask[..., ::-1], axis=-1)[..., ::-1]
