"""The record that one rule's decisions leave."""

from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from .._support import Bools, Floats
from ..data import CELL
from ..maxsprt import MARGIN

CARRIED = ("events_to_signal", "estimate_to_signal", "alpha_spent")
"""All that a later look needs of an earlier one's decision."""
OF_DECREASE = tuple(f"{name}_decrease" for name in CARRIED)
"""The same, where a decrease is tested."""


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

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Record":
        arrays: dict[str, np.ndarray] = {
            field.name: np.full(shape, np.nan) for field in fields(cls)
        }
        flags = ("signal", "signal_decrease", "cannot_signal", "futile")
        arrays |= {name: np.zeros(shape, dtype=bool) for name in flags}
        arrays["sampling_error"] = np.zeros(shape)
        return cls(**arrays)

    @classmethod
    def carried(cls, result: xr.Dataset, suffix: str) -> "Record":
        """To go on from a result's uncalibrated or ``_calibrated`` decisions."""
        record = cls.blank(result["llr"].shape)
        for name in CARRIED + OF_DECREASE:
            if name + suffix in result:
                getattr(record, name)[:] = result[name + suffix].values
        return record

    def variables(
        self, suffix: str, alpha: float, simulated: bool, decrease: bool
    ) -> dict[str, tuple]:
        error = np.hypot(self.alpha_error, self.sampling_error)
        arrays = {
            **{name: getattr(self, name) for name in CARRIED},
            "cv": self.cv,
            "cut": self.cut,
            "p_sequential": self.p,
            "signal": self.signal,
            "borderline": (np.abs(self.p - alpha) < MARGIN * error) & (self.p < 1),
        }
        if decrease:
            arrays |= {name: getattr(self, name) for name in (*OF_DECREASE, "signal_decrease")}
        out = {name + suffix: (CELL, values) for name, values in arrays.items()}
        return out | ({f"p_sequential{suffix}_se": (CELL, self.p_error)} if simulated else {})
