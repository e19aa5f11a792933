"""The bias distribution that each outcome is tested against, a control's own data left out."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._support.arrays import Bools, Floats, Ints
from .._support.calling_thread import on_calling_thread, stop_if_cancelled
from ..likelihoods import Mixture
from .fit import BiasFit
from .grid import fit_grid, still_covers
from .mle import mle_without_each
from .points import Points

_MAX_PARETO_K = 0.7


@dataclass(frozen=True, eq=False)
class Calibrator:
    """A fit, and the outcomes that it calibrates at one look."""

    outcomes: Ints
    points: Points
    mixture: Mixture
    sampled: bool
    """The points are NUTS draws, and so carry sampling error of their own."""


def without_each(bias: BiasFit, index: int) -> tuple[Callable[[int], Points | None], Floats]:
    """A look's fit without each usable control in turn, and the Pareto k of NUTS weights.

    Dividing a posterior by a control's marginal likelihood removes that control. Where the
    grid or the draws do not cover the result, it is computed afresh on a new grid.
    """
    points, controls = bias.points[index], bias.cells.at(index)
    pareto_k = np.full(len(controls), np.nan)
    if points is None or len(controls) == 1:
        return lambda _: None, pareto_k
    if bias.inference == "mle":
        return mle_without_each(controls, bias.df, points).__getitem__, pareto_k
    tilts = -(
        points.log_marginals(controls, bias.df) if points.marginals is None else points.marginals
    )
    if bias.inference == "nuts":
        smoothed, pareto_k = _smoothed(tilts.reshape(len(controls), -1))
        tilts = smoothed.reshape(tilts.shape)

    def leave_out(i: int) -> Points:
        stop_if_cancelled()
        tilted = points.tilted(tilts[i])
        sound = pareto_k[i] <= _MAX_PARETO_K if bias.inference == "nuts" else still_covers(tilted)
        return tilted if sound else fit_grid(controls.without(i), bias.prior)

    return leave_out, pareto_k


@on_calling_thread
def _smoothed(log_weights: Floats) -> tuple[Floats, Floats]:
    # Importing ArviZ changes global state, as calling it does.
    from .models.compat import smooth_weights

    return smooth_weights(log_weights)


@dataclass(frozen=True, eq=False)
class Calibrators:
    """The distribution of τ for some data's outcomes at each of their looks."""

    fit: BiasFit
    looks: np.ndarray
    left_out: np.ndarray
    """For each outcome, the name of the control that must not inform its bias; or ""."""
    min_controls: int

    @classmethod
    def of(
        cls, fit: BiasFit, data: xr.Dataset, leave_one_out: bool, min_controls: int | None = None
    ) -> "Calibrators":
        names = _sources(data) if leave_one_out else np.full(data.sizes["outcome"], "")
        return cls(fit, data["look"].values, names, min_controls or fit.min_controls)

    def only(self, outcomes: Bools) -> "Calibrators":
        return replace(self, left_out=self.left_out[outcomes])

    def at(self, look: int, outcomes: Ints) -> list[Calibrator]:
        """Who calibrates these outcomes. Those in no list cannot be calibrated."""
        if not outcomes.size:
            return []
        fit = self.fit
        index = fit.index(self.looks[look])
        points = fit.points[index]
        if points is None:
            return []
        place, needed = np.full(outcomes.size, -1), np.zeros(0, dtype=bool)
        if fit.controls is not None:
            firm = fit.cells.firm[fit.cells.usable[:, index], index]
            if firm.sum() < self.min_controls:
                return []
            needed = firm & (firm.sum() == self.min_controls)
            if ((names := self.left_out[outcomes]) != "").any():
                # As text, since adding one named outcome turns a file's numeric ids into text.
                fitted = fit.data["outcome"].values[fit.cells.usable[:, index]].astype(str)
                places = {name: i for i, name in enumerate(fitted.tolist())}
                place = np.array([places.get(name, -1) for name in names.tolist()])
        served = [(outcomes[place < 0], points)] if (place < 0).any() else []
        if spared := [i for i in dict.fromkeys(place.tolist()) if i >= 0 and not needed[i]]:
            leave_out, _ = without_each(fit, index)
            for control in spared:
                if rest := leave_out(control):
                    served.append((outcomes[place == control], rest))
        draws = points.mu if fit.inference == "nuts" else None
        return [Calibrator(who, own, own.mixture(fit.df), own.mu is draws) for who, own in served]


def _sources(data: xr.Dataset) -> np.ndarray:
    """Each outcome's own name; for a positive control, that of the control it was made from."""
    names = data["outcome"].values.astype(str)
    if "control_group" not in data:
        return names
    groups, control = data["control_group"].values.astype(str), data["negative_control"].values
    source = dict(zip(groups[control], names[control], strict=True))
    made = ~control & (groups != "")
    return np.where(made, np.array([source.get(x, x) for x in groups], dtype=str), names)
