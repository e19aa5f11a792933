"""The bias distribution that each outcome is tested against, a control's own data left out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from .._support.arrays import Bools, Floats, Ints
from .._support.threads import thread_map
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
        from .models.compat import smooth_weights

        smoothed, pareto_k = smooth_weights(tilts.reshape(len(controls), -1))
        tilts = smoothed.reshape(tilts.shape)

    def leave_out(i: int) -> Points:
        tilted = points.tilted(tilts[i])
        sound = pareto_k[i] <= _MAX_PARETO_K if bias.inference == "nuts" else still_covers(tilted)
        return tilted if sound else fit_grid(controls.without(i), bias.prior)

    return leave_out, pareto_k


def calibrators_by_look(
    bias: BiasFit,
    data: xr.Dataset,
    usable: Bools,
    looks: Ints,
    leave_one_out: bool,
    min_controls: int | None = None,
) -> dict[int, list[Calibrator]]:
    def at(look: int) -> list[Calibrator]:
        outcomes = np.flatnonzero(usable[:, look])
        return calibrators(bias, data, look, outcomes, leave_one_out, min_controls)

    return dict(zip(looks.tolist(), thread_map(at, looks.tolist()), strict=True))


def calibrators(
    bias: BiasFit,
    data: xr.Dataset,
    look: int,
    outcomes: Ints,
    leave_one_out: bool,
    min_controls: int | None = None,
) -> list[Calibrator]:
    """Who calibrates ``outcomes`` at a look. Those in no list cannot be calibrated."""
    if not outcomes.size:
        return []
    index = bias.index(data["look"].values[look])
    points = bias.points[index]
    if points is None:
        return []
    place, spare = np.full(outcomes.size, -1), 0
    if bias.controls is not None:
        spare = bias.n_controls[index] - (min_controls or bias.min_controls)
        if spare < 0:
            return []
        if leave_one_out:
            # As text, since adding one named outcome turns a file's numeric ids into text.
            fitted = bias.data["outcome"].values[bias.cells.usable[:, index]].astype(str)
            place = pd.Index(fitted).get_indexer(data["outcome"].values[outcomes].astype(str))
    shares = [(outcomes[place < 0], points)] if (place < 0).any() else []
    if spare > 0 and (place >= 0).any():
        leave_out, _ = without_each(bias, index)
        for i in np.flatnonzero(place >= 0):
            if fit := leave_out(place[i]):
                shares.append((outcomes[[i]], fit))
    draws = points.mu if bias.inference == "nuts" else None
    return [Calibrator(who, fit, fit.mixture(bias.df), fit.mu is draws) for who, fit in shares]
