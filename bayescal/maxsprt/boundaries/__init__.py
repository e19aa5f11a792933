"""Where to cut. Each boundary works with any count design, on either engine."""

from ..._support.errors import InputError
from .boundary import Boundary
from .flat import Flat
from .spending import AlphaSpending, Spending


def checked_boundary(alpha: float, spending: AlphaSpending | None) -> Boundary:
    """The boundary that the options of a public call stand for."""
    if spending is None:
        return Flat(alpha)
    if not isinstance(spending, AlphaSpending):
        raise InputError("spending must be a bayescal.AlphaSpending.")
    return Spending(alpha, spending.rho)
