"""`Target`: a look's model, compiled and given its data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._support import Bools, Floats


@dataclass(frozen=True, eq=False)
class Target:
    compiled: Any
    """As nutpie samples it. Its labels are those of whichever model was compiled."""
    dims: Mapping[str, list[str]]
    """Of each variable whose draws a fit keeps."""
    free: list[str]
    df: float
    coords: Mapping[str, np.ndarray] = field(default_factory=dict)
    has_bias: Bools | None = None
    """Over outcome, for a user's model: whether it has the traits that the model read."""
    fingerprint: float = math.nan


def starts_near(centre: Floats) -> Callable[[int], Floats]:
    """Jitter round a model's own initial point. nutpie's would be that of whichever model it
    compiled, and a seed's draws would depend on earlier fits."""
    return lambda seed: centre + np.random.default_rng(seed).uniform(-1, 1, centre.size)
