"""NUTS settings, and the judgement of a finished run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from .._support import check, look_list, warn

_MAX_R_HAT = 1.01
_MIN_ESS = 400


@dataclass(frozen=True)
class Sampler:
    draws: int = 1000
    tune: int = 300
    chains: int = 4
    target_accept: float = 0.85

    def __post_init__(self) -> None:
        for name, minimum, maximum in (("draws", 10, 1e6), ("tune", 10, 1e6), ("chains", 2, 100)):
            value = check.whole(name, getattr(self, name), minimum=minimum, maximum=maximum)
            object.__setattr__(self, name, value)
        check.probability("target_accept", self.target_accept)

    @classmethod
    def from_attributes(cls, attrs: Mapping[Any, Any]) -> "Sampler":
        return cls(**{each.name: attrs[each.name] for each in fields(cls) if each.name in attrs})


@dataclass(frozen=True, eq=False)
class Run:
    """One look's sampling."""

    draws: xr.Dataset
    free: list[str]
    """Which of them are free variables."""
    statistics: xr.Dataset
    diagnostics: xr.Dataset
    """The worst of the free variables on each measure."""
    df: float
    fingerprint: float
    """Of a user's model; see `OwnModel`."""

    @property
    def converged(self) -> bool:
        return self._passes(_MAX_R_HAT, _MIN_ESS, _MIN_ESS)

    @property
    def is_ample(self) -> bool:
        """Whether it passes every check with room to spare."""
        return self._passes(1.008, 1200, 2 * _MIN_ESS)

    def _passes(self, r_hat: float, bulk: float, tail: float) -> bool:
        found = {name: variable.item() for name, variable in self.diagnostics.items()}
        enough = found["ess_bulk"] >= bulk and found["ess_tail"] >= tail
        return enough and found["r_hat"] <= r_hat and not found["divergences"]


def diagnose(free: xr.Dataset, divergences: int) -> xr.Dataset:
    from .chains.compat import convergence

    found = {
        name: np.concatenate([variable.values.ravel() for variable in each.values()])
        for name, each in convergence(free).items()
    }
    worst = {name: x.max() if name == "r_hat" else x.min() for name, x in found.items()}
    return xr.Dataset(worst | {"divergences": divergences})


def warn_if_unconverged(diagnostics: xr.Dataset, has_grid: bool) -> None:
    fitted = diagnostics["divergences"].notnull()
    ess = np.minimum(diagnostics["ess_bulk"], diagnostics["ess_tail"])
    checks = [
        (diagnostics["divergences"] > 0, "divergences", "raise target_accept"),
        (
            ~(diagnostics["r_hat"] <= _MAX_R_HAT),
            f"R-hat above {_MAX_R_HAT}",
            "raise tune and draws",
        ),
        (~(ess >= _MIN_ESS), f"effective sample size under {_MIN_ESS}", "raise draws"),
    ]
    faults = [
        f"{fault} at {look_list(diagnostics['look'].values[failed & fitted])} ({remedy})"
        for failed, fault, remedy in checks
        if (failed & fitted).any()
    ]
    if faults:
        warn(
            f"NUTS may not have converged: {'; '.join(faults)}."
            + ' Or use inference="grid", which needs no sampling.' * has_grid
        )
