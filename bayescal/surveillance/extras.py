"""What options add to one rule's decisions: control over outcomes, and estimates at the stop."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError
from ..bias import Calibrator
from .loop import Rule
from .multiplicity import Family
from .settings import Settings
from .stopped import Stopped


@dataclass(frozen=True, eq=False)
class Extras:
    family: Family | None
    stopped: Stopped | None

    @classmethod
    def of(
        cls,
        rule: Rule,
        settings: Settings,
        members: Bools,
        earlier: xr.Dataset | None = None,
        suffix: str = "",
    ) -> "Extras":
        """``members`` are the outcomes of interest. ``suffix`` names the rule in ``earlier``."""
        family = stopped = None
        if settings.multiplicity is not None:
            _check_family(settings, int(members.sum()))
            family = Family(rule, members, settings.multiplicity, earlier, suffix)
        if settings.sequential_interval is not None:
            signalled = None if earlier is None else earlier[f"signal{suffix}"].any("look").values
            stopped = Stopped(rule, settings.sequential_interval, signalled)
        return cls(family, stopped)

    def note(self, look: int, fit: Calibrator) -> None:
        for part in (self.family, self.stopped):
            if part is not None:
                part.note(look, fit)

    def covered(self, truth: Floats) -> Floats:
        """Over outcome: 1 if the interval holds this log ratio, 0 if not, and missing if none."""
        if self.stopped is None:
            return np.full(truth.size, np.nan)
        _, lower, upper = self.stopped.values.T
        return np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))

    def variables(self, suffix: str, earlier: xr.Dataset | None) -> dict[str, xr.Variable]:
        adjusted = {} if self.family is None else self.family.variables(suffix)
        return adjusted | ({} if self.stopped is None else self.stopped.variables(suffix, earlier))


def _check_family(settings: Settings, size: int) -> None:
    if not size:
        raise InputError(
            "multiplicity is over the outcomes of interest, and all of these are negative controls."
        )
    if (paths := settings.engine.simulations) and paths * settings.alpha / size < 10:
        raise InputError(
            f"{paths:,} simulations cannot resolve alpha shared among {size} outcomes: use more, "
            'or method="exact".'
        )
