"""Profiles that say only what the counts beside them say."""

import numpy as np

from .._support import Bools, Floats
from ..data import Cells
from ..likelihoods import profile_is_own, same_excess


def profiles_of_counts(cells: Cells) -> tuple[Bools, Bools, Floats]:
    """Where a profile is of the counts; where it gives cases shares of their own; their LLR."""
    columns = cells.columns
    counts = Cells.of_counts(columns)
    both = counts.usable & (cells.families == "profile")
    same, reshared = np.zeros((2, *both.shape), dtype=bool)
    if both.any():
        own, given = (x.likelihoods.take(x.position[both]) for x in (counts, cells))
        same[both] = profile_is_own(
            own, *(columns[n].values[both] for n in ("point", "log_likelihood"))
        )
        if "total" in columns:
            reshared[both] = ~same[both] & same_excess(own, given)
    return same | reshared, reshared, counts.spread(counts.likelihoods.llr)
