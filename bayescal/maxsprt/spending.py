"""Alpha spending: a boundary that follows the accrual that really happens."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._support import check
from .._support.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class AlphaSpending:
    """Spend alpha·(size / planned_size)**rho by each look.

    Each look gets the lowest threshold that, under its bias distribution and given the earlier
    thresholds, keeps the chance of any signal so far within what has been spent.

    Parameters
    ----------
    rho : float
        Above 1 saves alpha for later looks; below 1 spends it early.
    planned_size : float or mapping of outcome to float, optional
        The expected events (or total cases) at which all of alpha is spent. By default, each
        outcome's size at its last look in the table.
    """

    rho: float = 1.0
    planned_size: float | Mapping[object, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", check.positive("rho", self.rho))
        if isinstance(self.planned_size, Mapping):
            for outcome, size in self.planned_size.items():
                check.positive(f"planned_size of outcome {outcome}", size)
        elif self.planned_size is not None:
            check.positive("planned_size", self.planned_size)


def share_spent(size: Floats, planned_size: Floats, rho: float) -> Floats:
    return np.minimum(size / planned_size, 1.0) ** rho
