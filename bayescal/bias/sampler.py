"""NUTS settings, and the judgement of a finished run."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._support import check
from .._support.errors import warn
from .._support.global_state import exclusive
from .._support.labels import look_list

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


def diagnose(trace: xr.Dataset) -> xr.Dataset:
    """Over look: the worse of μ and σ on each measure. Looks without a fit are missing."""
    from .models.compat import convergence

    fitted = trace.isel(look=np.flatnonzero(trace["mu"].notnull().all(["chain", "draw"])))
    measures = {k: v.to_dataarray() for k, v in convergence(fitted[["mu", "sigma"]]).items()}
    return xr.Dataset(
        {
            "r_hat": measures["r_hat"].max("variable", skipna=False),
            "ess_bulk": measures["ess_bulk"].min("variable", skipna=False),
            "ess_tail": measures["ess_tail"].min("variable", skipna=False),
            "divergences": fitted["diverging"].sum(["chain", "draw"]),
        }
    ).reindex(look=trace["look"])


@exclusive
def is_ample(trace: xr.Dataset) -> bool:
    """Whether one look's draws pass every check with room to spare."""
    from .models.compat import convergence

    found = {k: v.to_dataarray().values for k, v in convergence(trace[["mu", "sigma"]]).items()}
    enough = found["ess_bulk"].min() >= 1200 and found["ess_tail"].min() >= 2 * _MIN_ESS
    return enough and found["r_hat"].max() <= 1.008 and not trace["diverging"].any()


def warn_if_unconverged(diagnostics: xr.Dataset) -> None:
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
            f"NUTS may not have converged: {'; '.join(faults)}. "
            'Or use inference="grid", which needs no sampling.'
        )
