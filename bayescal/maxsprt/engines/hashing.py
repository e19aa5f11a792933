"""Random numbers by address, so that neither sharing work nor threads change any result."""

import numpy as np

from ..._support import hot


@hot
def hashed(seed: np.uint64, counter: int) -> np.uint64:
    """SplitMix64."""
    x = seed + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
