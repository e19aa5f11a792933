"""`Record`: what one rule has decided, and its form as a result's variables."""

from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from ..._support import Bools, Floats
from ...data import CELL
from ...maxsprt import MARGIN
from ..designs.base import cell_values

UNCALIBRATED, CALIBRATED = "", "_calibrated"
"""The two rules of a surveillance, as the suffix of their variables."""
AT_THE_STOP = "estimate_sequential"
ENDS = ("", "_lower", "_upper")
_BOUNDARY = ("events_to_signal", "estimate_to_signal", "alpha_spent")
_OF_DECREASE = tuple(f"{name}_decrease" for name in _BOUNDARY)
_CARRIED = (*_BOUNDARY, *_OF_DECREASE, "p_anytime", "p_adjusted")
"""All that a later look needs of an earlier one's decision."""
_FLAGS = ("signal", "signal_decrease", "cannot_signal", "futile")


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays over (outcome, look), filled in look by look. Undecided cells stay missing."""

    events_to_signal: Floats
    estimate_to_signal: Floats
    alpha_spent: Floats
    """Cumulative, and of both sides."""
    events_to_signal_decrease: Floats
    estimate_to_signal_decrease: Floats
    alpha_spent_decrease: Floats
    cv: Floats
    cut: Floats
    p: Floats
    p_error: Floats
    alpha_error: Floats
    sampling_error: Floats
    """Of ``p``, from NUTS draws; found only where it could matter."""
    signal: Bools
    signal_decrease: Bools
    cannot_signal: Bools
    """At this look."""
    futile: Bools

    p_anytime: Floats
    p_adjusted: Floats
    """These two are for ``multiplicity``."""
    signalled: Bools
    """Over outcome: it signalled before the looks that are now being decided."""
    at_the_stop: Floats
    """Over (outcome, `ENDS`), for ``sequential_interval``."""

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Record":
        arrays: dict[str, np.ndarray] = {each.name: np.full(shape, np.nan) for each in fields(cls)}
        arrays |= {name: np.zeros(shape, dtype=bool) for name in _FLAGS}
        arrays["sampling_error"] = np.zeros(shape)
        arrays["signalled"] = np.zeros(shape[0], dtype=bool)
        arrays["at_the_stop"] = np.full((shape[0], len(ENDS)), np.nan)
        return cls(**arrays)

    @classmethod
    def carried(cls, table: xr.Dataset, suffix: str) -> "Record":
        """To go on from the decisions in a result. What it lacks stays blank."""
        record = cls.blank(tuple(table.sizes[dim] for dim in CELL))
        for name in _CARRIED:
            if name + suffix in table:
                getattr(record, name)[:] = table[name + suffix].values
        record.signalled[:] = cell_values(table, f"signal{suffix}", False).any(1)
        for values, end in zip(record.at_the_stop.T, ENDS, strict=True):
            if AT_THE_STOP + suffix + end in table:
                values[:] = table[AT_THE_STOP + suffix + end].values
        return record

    def variables(
        self, suffix: str, alpha: float, simulated: bool, decrease: bool
    ) -> dict[str, tuple]:
        error = np.hypot(self.alpha_error, self.sampling_error)
        arrays = {
            **{name: getattr(self, name) for name in _BOUNDARY},
            "cv": self.cv,
            "cut": self.cut,
            "p_sequential": self.p,
            "signal": self.signal,
            "borderline": (np.abs(self.p - alpha) < MARGIN * error) & (self.p < 1),
        }
        if decrease:
            arrays |= {name: getattr(self, name) for name in (*_OF_DECREASE, "signal_decrease")}
        out = {name + suffix: (CELL, values) for name, values in arrays.items()}
        return out | ({f"p_sequential{suffix}_se": (CELL, self.p_error)} if simulated else {})
