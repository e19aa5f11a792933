"""Applying a calibrated computation to every (outcome, look) that has data and a bias fit."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from .._support import Bools, Floats, look_list, thread_map, warn
from ..bias import OUTCOME_NAMES, BiasFit, Calibrator, Calibrators, why_unfitted
from ..data import CELL, Cells
from ..likelihoods import NO_BIAS, Likelihoods
from .p_values import calibrated_interval

LONG_NAMES = {
    "negative_control": "the outcome is a negative control",
    "estimate": "maximum likelihood log ratio, uncalibrated",
    "estimate_se": "standard error of the estimate",
    "estimate_lower": "lower confidence limit of the log ratio, uncalibrated",
    "estimate_upper": "upper confidence limit of the log ratio, uncalibrated",
    "llr": "log likelihood ratio against no effect, one-sided",
    "p": "one-sided p-value",
    "p_calibrated": "one-sided p-value, calibrated",
    "p_two_sided": "two-sided p-value",
    "p_two_sided_calibrated": "two-sided p-value, calibrated",
    **OUTCOME_NAMES,
    "status": "what could be concluded, after calibration",
}
NOT_TESTED = "not tested"
NOT_CALIBRATED = "could not be calibrated"


def outline(data: xr.Dataset, cells: Cells) -> xr.Dataset:
    """What every result over outcomes starts from: labels, raw estimates and excluded rows."""
    kept = [
        n
        for n, v in data.items()
        if v.dims == ("outcome",) or (v.dims == ("exclusion",) and v.size)
    ]
    out = data[kept].assign_coords(look=data["look"]).copy()
    likelihoods = cells.likelihoods
    out["estimate"] = CELL, cells.spread(likelihoods.mode)
    width = np.where(np.isfinite(likelihoods.mode), likelihoods.width, np.inf)
    out["estimate_se"] = CELL, cells.spread(width)
    out["llr"] = CELL, cells.spread(cells.limits[0].likelihoods.llr)
    _warn_of_short_profiles(out, cells)
    return out


def _warn_of_short_profiles(out: xr.Dataset, cells: Cells) -> None:
    short = (cells.families == "profile") & (out["estimate"].values == np.inf)
    short &= ~out["negative_control"].values[:, None]
    if "total" in cells.columns:  # With every case exposed, the estimate really is infinite.
        short &= cells.columns["observed"].values != cells.columns["total"].values
    if (names := out["outcome"].values[short.any(1)]).size:
        warn(
            f"{names.size} outcomes, such as {names[0]}, have a profile that still rises at its "
            "last point, so the estimate shows as infinite and the evidence is understated. Give "
            "a wider grid, or log_rr and se_log_rr beside the profile."
        )


def add_raw_interval(out: xr.Dataset, cells: Cells, level: float) -> None:
    """Add uncalibrated confidence limits. A censored count's span all the counts that it may be."""
    limits = {x: calibrated_interval(x.likelihoods, NO_BIAS, level) for x in set(cells.limits)}
    least, most = cells.limits
    out["estimate_lower"] = CELL, least.spread(limits[least][:, 1])
    out["estimate_upper"] = CELL, most.spread(limits[most][:, 2])


class OwnBiases:
    """Where the bias differs by outcome: the mean μ and σ that each cell was calibrated with."""

    def __init__(self, bias: BiasFit, shape: tuple[int, ...]) -> None:
        self._names = [] if bias.outcomes is None else list(OUTCOME_NAMES)
        self._values = np.full((len(self._names), *shape), np.nan)

    def note(self, look: int, calibrator: Calibrator) -> None:
        weighted = calibrator.weighted_draws
        for values, draws in zip(self._values, (weighted.mu, weighted.sigma), strict=False):
            values[calibrator.outcomes, look] = weighted.mean(draws)

    def variables(self) -> dict[str, tuple]:
        return {name: (CELL, x) for name, x in zip(self._names, self._values, strict=True)}


def add_cellwise(
    out: xr.Dataset,
    cells: Cells,
    bias: BiasFit,
    leave_one_out: bool,
    names: Sequence[str],
    compute: Callable[[Likelihoods, Calibrator], Floats],
) -> None:
    """Add ``compute``'s columns, one for each name, and a status."""
    values = np.full((*cells.position.shape, len(names)), np.nan)
    done = np.zeros(cells.position.shape, dtype=bool)
    calibrators, own = Calibrators.of(bias, out, leave_one_out), OwnBiases(bias, done.shape)

    def fill(look: int) -> None:
        outcomes = np.flatnonzero(cells.usable[:, look])
        for who in calibrators.at(look, outcomes):
            values[who.outcomes, look] = compute(cells.at(look, who.outcomes), who)
            done[who.outcomes, look] = True
            own.note(look, who)

    list(thread_map(fill, range(out.sizes["look"])))
    out.update({name: (CELL, values[..., i]) for i, name in enumerate(names)})
    out.update(own.variables())
    add_status(out, cells, done)
    warn_uncalibrated(out["look"].values, cells.usable & ~done, bias, bias.min_controls)


def add_status(out: xr.Dataset, cells: Cells, done: Bools) -> None:
    out["status"] = (
        CELL,
        np.select([done, cells.usable], ["calibrated", NOT_CALIBRATED], NOT_TESTED),
    )


def warn_uncalibrated(
    looks: np.ndarray, missed: Bools, bias: BiasFit | None, min_controls: int
) -> None:
    if missed.any():
        warn(
            f"{missed.sum()} results at {look_list(looks[missed.any(0)])} could not be calibrated; "
            f"their uncalibrated values stand. {why_unfitted(bias, min_controls)} "
            "A control that is left out of its own fit does not count."
        )
