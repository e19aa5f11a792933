"""One analysis from start to finish: fit, test, and assemble the result."""

import numpy as np
import xarray as xr

from .._support.arrays import Floats
from .._support.errors import InputError, warn
from .._support.labels import labelled
from .._support.progress import track
from .._support.threads import thread_map
from ..bias.fit import BiasFit
from ..bias.fitting import fit_controls, warn_if_zeros_omitted
from ..bias.loo import Calibrator, calibrators_by_look
from ..calibration.cellwise import CELL, outline, warn_uncalibrated
from ..calibration.p_values import calibrated_log_p, two_sided, uncalibrated_p
from ..data.cells import Cells
from ..maxsprt import EXACT
from ..maxsprt.per_draw import per_draw
from .decisions import Decisions, statistic_of
from .plans import Plans
from .settings import Settings
from .verdicts import CANNOT_SIGNAL, NEEDS_DESIGN, NO_DESIGN, conclude, status_of

KEPT_COLUMNS = {"observed": "observed", "expected": "expected", "total": "total", "p": "null_share"}
"""Input columns that a result holds, and their names there: its ``p`` is a p-value."""
_DRAW_NAMES = ("cv_calibrated_lower", "cv_calibrated_upper", "probability_above_cv")


def fit_for(data: xr.Dataset, settings: Settings, progress: bool) -> BiasFit:
    return fit_controls(
        data,
        settings.inference,
        settings.prior,
        settings.min_controls,
        settings.seed,
        settings.sampler,
        progress,
    )


def analyse(
    data: xr.Dataset,
    bias: BiasFit | None,
    settings: Settings,
    outcomes: list[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    if bias is None:
        bias = fit_for(data, settings, progress)
        warn_if_zeros_omitted(bias)
    if outcomes is not None:
        data = data.isel(outcome=np.isin(data["outcome"].values.astype(str), outcomes))
    result = run_tests(data, bias, settings, progress)
    return conclude(result.assign_attrs(all_outcomes=int(outcomes is None)))


def run_tests(
    data: xr.Dataset,
    bias: BiasFit,
    settings: Settings,
    progress: bool,
    earlier: xr.Dataset | None = None,
) -> xr.Dataset:
    """Test every cell that has data. ``earlier`` holds thresholds that were already used."""
    if settings.threshold_draws and not bias.uncertain:
        raise InputError('threshold_draws needs a posterior: inference="nuts" or "grid".')
    cells, plans = Cells.of(data), Plans(data, settings.min_events, settings.spending)
    if settings.spending and not plans.exists.any():
        raise InputError(f"Alpha spending cannot be used. {NEEDS_DESIGN}")
    plans.warn_if_rounded()
    statistic = statistic_of(data, cells, settings.min_events)
    plain, tests = (Decisions(plans, statistic, settings.engine, settings.alpha) for _ in range(2))
    if earlier is not None:
        plain.cv[:], tests.cv[:] = earlier["cv"].values, earlier["cv_calibrated"].values
    plain.uncalibrated()

    p_calibrated = np.full(statistic.shape, np.nan)
    spread = np.full((*statistic.shape, len(_DRAW_NAMES)), np.nan)

    def describe(item: tuple[int, Calibrator]) -> None:
        look, fit = item
        tests.allow_for_sampling(look, fit)
        log_p = calibrated_log_p(cells.at(look, fit.outcomes), fit.mixture)
        p_calibrated[fit.outcomes, look] = np.exp(log_p)
        if settings.threshold_draws:
            for i in fit.outcomes[plans.exists[fit.outcomes, look]]:
                spread[i, look] = _threshold_spread(tests, fit, i, look, settings)

    stages = tests.stages()
    for looks in track(stages, "Testing looks", len(stages), progress and len(stages) > 1):
        fits = calibrators_by_look(
            bias, data, cells.usable, looks, settings.leave_one_out, settings.min_controls
        )
        tests.calibrate(fits, progress and len(stages) == 1)
        items = [(look, fit) for look in fits for fit in fits[look]]
        list(
            track(
                thread_map(describe, items), "P-values", len(items), progress and len(stages) == 1
            )
        )

    out = outline(data, cells)
    out.update({new: data[old].variable for old, new in KEPT_COLUMNS.items() if old in data})
    out["likelihood"] = CELL, cells.spread(cells.likelihoods.family_names.astype(str), "")
    p_values = cells.spread(uncalibrated_p(cells.likelihoods)), p_calibrated
    for suffix, rule, p in zip(("", "_calibrated"), (plain, tests), p_values, strict=True):
        out[f"p{suffix}"], out[f"p_two_sided{suffix}"] = (CELL, p), (CELL, two_sided(p))
        out[f"cv{suffix}"], out[f"p_sequential{suffix}"] = (CELL, rule.cv), (CELL, rule.p)
        out[f"signal{suffix}"], out[f"borderline{suffix}"] = (
            (CELL, rule.signal),
            (CELL, rule.borderline),
        )
        if settings.engine.simulations:
            error = rule.standard_error(rule.p)
            out[f"p_sequential{suffix}_se"] = CELL, error
    if settings.threshold_draws:
        out.update({name: (CELL, spread[..., i]) for i, name in enumerate(_DRAW_NAMES)})
    out["status"] = CELL, status_of(tests, np.isfinite(p_calibrated))
    out["status_uncalibrated"] = CELL, status_of(plain)
    out["planned_size"] = "outcome", plans.planned_size
    _add_bias(out, bias, np.flatnonzero(cells.usable.any(0)))

    missed = cells.usable & np.isnan(p_calibrated)
    warn_uncalibrated(data["look"].values, missed, settings.min_controls, bias.inference)
    _warn_untestable(out, settings)
    fitted = {"bias_per_look": bias.by_look, **bias.settings}
    return labelled(out, {}, **settings.attributes(), **fitted)


def _threshold_spread(
    tests: Decisions, fit: Calibrator, outcome: int, look: int, settings: Settings
) -> Floats:
    draws = fit.points.resampled(settings.threshold_draws)
    cv = per_draw(
        lambda mixture: tests.solve(EXACT, outcome, look, mixture)[0],
        draws.mu,
        draws.sigma,
        fit.mixture.df,
    )
    limits = np.quantile(cv, [0.025, 0.975], method="inverted_cdf")
    return np.r_[limits, (tests.statistic[outcome, look] > cv).mean()]


def _add_bias(out: xr.Dataset, bias: BiasFit, looks: np.ndarray) -> None:
    mu, sigma = np.full((2, out.sizes["look"]), np.nan)
    counts = np.zeros(out.sizes["look"], dtype=int)
    for look in looks:
        index = bias.index(out["look"].values[look])
        counts[look] = bias.n_controls[index]
        if points := bias.points[index]:
            mu[look], sigma[look] = points.mean(points.mu), points.mean(points.sigma)
    out.update({"mu": ("look", mu), "sigma": ("look", sigma), "n_controls": ("look", counts)})


def _warn_untestable(out: xr.Dataset, settings: Settings) -> None:
    if (out["status"] == NO_DESIGN).any():
        warn(NEEDS_DESIGN)
    powerless = (
        (out["status"] == CANNOT_SIGNAL) | (out["status_uncalibrated"] == CANNOT_SIGNAL)
    ).any("look")
    # Under alpha spending, early looks that cannot signal yet are to be expected.
    if powerless.any() and not settings.spending:
        first = out["outcome"].values[powerless.values][0]
        warn(
            f"{int(powerless.sum())} outcomes, such as {first}, "
            f'have too few cases to exceed a threshold whatever happens: status "{CANNOT_SIGNAL}".'
        )
