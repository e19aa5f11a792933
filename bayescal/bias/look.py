"""`Look`: all that a model may see of one look, apart from any PyMC code."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support import Ints
from ..likelihoods import Likelihoods


@dataclass(frozen=True, eq=False)
class Look:
    label: object
    outcomes: np.ndarray
    """Every outcome that is to have a bias."""
    places: Ints
    """Of the usable controls among them."""
    controls: Likelihoods
    traits: xr.Dataset
    """At this look; empty if the bias does not differ by any."""

    def without(self, control: int) -> "Look":
        places = np.delete(self.places, control)
        return replace(self, places=places, controls=self.controls.without(control))
