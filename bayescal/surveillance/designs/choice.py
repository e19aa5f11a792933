"""Which design some data, a plan or a result have."""

import xarray as xr

from ...data import STRATA, design_of
from .base import StudyDesign
from .binomial import Binomial
from .information import Information
from .poisson import Conditional, Poisson
from .stratified import Stratified


def design_for(data: xr.Dataset) -> StudyDesign:
    name, counts = design_of(data), StudyDesign()
    if STRATA[0] in data:
        counts = Stratified()
    elif "total" in data:
        counts = Binomial()
    elif "expected" in data:
        counts = Conditional() if name == Conditional.name else Poisson()
    return Information(counts) if name == Information.name else counts
