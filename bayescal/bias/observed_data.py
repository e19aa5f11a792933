"""The controls' data as the named arrays that a compiled model reads."""

import numpy as np

from ..likelihoods import Likelihoods, Listed, Part
from .predictive import estimates


def signed_parts(controls: Likelihoods) -> list[tuple[int, Part]]:
    """The terms of their log likelihood. With omitted zeros, that of any event is taken off."""
    signed = [(1, part) for part in controls.parts]
    if isinstance(controls, Listed):
        signed += [(-1, part) for part in controls.any_event.parts]
    return signed


def observed_data(controls: Likelihoods) -> dict[str, np.ndarray]:
    data: dict[str, np.ndarray]
    data = dict.fromkeys(["given_estimate", "observed_estimate"], estimates(controls))
    for _, part in signed_parts(controls):
        data[f"{part.family.name}_rows"] = part.rows
        data[f"{part.family.name}_places"] = part.positions
    # Profiles are padded with NaN.
    return {name: np.nan_to_num(x, posinf=np.inf, neginf=-np.inf) for name, x in data.items()}
