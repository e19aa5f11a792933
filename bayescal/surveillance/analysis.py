"""One analysis from start to finish: fit, test, and assemble the result."""

import numpy as np
import xarray as xr

from .._support import Bools, InputError, labelled, warn
from ..bias import BiasFit, Calibrator, Calibrators, fit_controls, warn_of_fit
from ..calibration import (
    OwnBiases,
    calibrated_log_p,
    outline,
    two_sided,
    uncalibrated_p,
    warn_uncalibrated,
)
from ..data import (
    ACCEPT_FALLS,
    CARRIED,
    CELL,
    KEEP_EXTREME,
    STRATA,
    Cells,
    design_attribute,
    design_of,
)
from ..maxsprt import DOWN
from .approximations import warn_of_approximations, warn_of_few_events, warn_of_risen_bias
from .extras import Extras
from .falls import with_falls
from .gathering import at_margins, gather_evidence
from .information import with_information
from .kept_out import of_interest
from .loop import Detail, Rule, decide
from .overspending import Overspending
from .plans import kept_columns, planned_sizes, reshared_looks
from .prior_reliance import PriorReliance
from .record import Record
from .settings import Settings
from .suitability import check_bias, check_evidence, check_first_test
from .uncertainty import DRAW_NAMES, add_sampling_error, threshold_spread
from .verdicts import CANNOT_SIGNAL, CENSORED, NEEDS_DESIGN, NO_DESIGN, conclude, status_of


def fit_for(data: xr.Dataset, settings: Settings, progress: bool) -> BiasFit:
    return fit_controls(
        data,
        settings.inference,
        settings.prior,
        settings.min_controls,
        settings.seed if settings.bias_seed is None else settings.bias_seed,
        settings.sampler,
        progress,
        settings.model,
    )


def analyse(
    data: xr.Dataset,
    bias: BiasFit | None,
    settings: Settings,
    outcomes: list[str] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    data = with_information(data)
    check_first_test(settings.options, data)
    if bias is None:
        bias = fit_for(data, settings, progress)
        warn_of_fit(bias, data)
    names = data["outcome"].values.astype(str)
    chosen = np.isin(names, names if outcomes is None else outcomes)
    result = with_falls(run_tests(data, chosen, bias, settings, progress))
    return conclude(result.assign_attrs(all_outcomes=int(outcomes is None)))


def run_tests(
    data: xr.Dataset,
    chosen: Bools,
    bias: BiasFit,
    settings: Settings,
    progress: bool,
    earlier: xr.Dataset | None = None,
    overspending: Overspending | None = None,
) -> xr.Dataset:
    """Test the chosen outcomes wherever they have data. ``earlier`` is their result so far."""
    check_bias(bias, data)
    calibrators = Calibrators.of(bias, data, settings.leave_one_out, settings.min_controls)
    calibrators, reshared = calibrators.only(chosen), reshared_looks(data)
    data = data.isel(outcome=chosen)
    cells, options = Cells.of(data), settings.options
    if settings.threshold_draws and not bias.uncertain:
        raise InputError('threshold_draws needs a posterior: inference="nuts" or "grid".')
    settled = None if earlier is None else earlier["planned_size"].values
    sizes = planned_sizes(data, options.by_accrual, settled)
    hypothesis = settings.hypothesis
    evidence = gather_evidence(
        data, cells, settings.min_events, sizes, reshared, hypothesis, earlier
    )
    if options.spending and not evidence.plans.exists.any():
        raise InputError(f"Alpha spending cannot be used. {NEEDS_DESIGN}")
    check_evidence(options, evidence, data)
    warn_of_approximations(evidence, data)
    boundary = options.at(settings.alpha)

    def rule(suffix: str) -> Rule:
        record = None if earlier is None else Record.carried(earlier, suffix)
        return Rule(evidence, boundary, settings.engine, Detail.ALPHA_SPENT, record)

    plain, calibrated, testable = rule(""), rule("_calibrated"), evidence.testable
    watched, members = ~data["negative_control"].values, of_interest(data, earlier)
    extras = {
        suffix: Extras.of(each, settings, members, earlier, suffix)
        for suffix, each in (("", plain), ("_calibrated", calibrated))
    }
    if earlier is not None:
        watched &= ~earlier["signal_calibrated"].values.any(1)
    own = OwnBiases(bias, testable.shape)
    least, most = at_margins(data, cells, evidence.plans.null_ratios)[1].limits
    p_at = {limit: np.full(testable.shape, np.nan) for limit in (least, most)}
    p_calibrated = p_at[least]
    spread = np.full((*testable.shape, len(DRAW_NAMES)), np.nan)

    def after_plain(look: int, fit: Calibrator) -> None:
        extras[""].note(look, fit)
        if overspending is not None:
            overspending.check(plain, "uncalibrated", look, fit, refitted=False)

    def after_calibrated(look: int, fit: Calibrator) -> None:
        add_sampling_error(calibrated, look, fit)
        for limit, p in p_at.items():
            p[fit.outcomes, look] = np.exp(
                calibrated_log_p(limit.at(look, fit.outcomes), fit.mixture)
            )
        if settings.threshold_draws:
            for i in fit.outcomes[testable[fit.outcomes, look]].tolist():
                spread[i, look] = threshold_spread(
                    calibrated, i, look, fit, settings.threshold_draws
                )
        own.note(look, fit)
        extras["_calibrated"].note(look, fit)
        if overspending is not None:
            overspending.check(calibrated, "calibrated", look, fit, refitted=bias.by_look)

    decide([plain], None, then=after_plain)
    decide([calibrated], calibrators, then=after_calibrated, progress=progress)

    variables: dict[str, object] = {
        new: data[old].variable for old, new in kept_columns(data).items()
    }
    variables |= {name: data[name].variable for name in STRATA + CARRIED if name in data}
    variables |= {"likelihood": (CELL, cells.families), **evidence.variables(), **own.variables()}
    plain_p = {limit: limit.spread(uncalibrated_p(limit.likelihoods)) for limit in p_at}
    for suffix, each, p in (("", plain, plain_p), ("_calibrated", calibrated, p_at)):
        tails = {
            "greater": p[least],
            "less": 1 - p[most],
            "two_sided": two_sided(p[least], p[most]),
        }
        variables[f"p{suffix}"] = CELL, tails[hypothesis.alternative]
        variables[f"p_two_sided{suffix}"] = CELL, tails["two_sided"]
        simulated, decrease = bool(settings.engine.simulations), DOWN in hypothesis.sides
        variables |= each.record.variables(suffix, settings.alpha, simulated, decrease)
        variables |= extras[suffix].variables(suffix, earlier)
    if settings.threshold_draws:
        variables |= {name: (CELL, spread[..., i]) for i, name in enumerate(DRAW_NAMES)}
    variables["status"] = CELL, status_of(calibrated, np.isfinite(p_calibrated))
    variables["status_uncalibrated"] = CELL, status_of(plain)
    out = outline(data, cells).assign(variables)
    _add_bias(out, bias, np.flatnonzero(cells.usable.any(0)))

    missed = cells.usable & np.isnan(p_calibrated)
    warn_uncalibrated(data["look"].values, missed, bias, settings.min_controls)
    _warn_untestable(out, plain.record.futile | calibrated.record.futile, options.is_flat)
    PriorReliance(calibrated, calibrators, watched).warn(out)
    warn_of_few_events(calibrated, least, watched)
    if options.spending:
        warn_of_risen_bias(out, settings.alpha, earlier)
    fitted = {"bias_per_look": bias.by_look, KEEP_EXTREME: data.attrs.get(KEEP_EXTREME)}
    fitted |= {ACCEPT_FALLS: data.attrs.get(ACCEPT_FALLS), **design_attribute(design_of(data))}
    return labelled(out, {}, **settings.attributes(), **fitted, **bias.settings)


def _add_bias(out: xr.Dataset, bias: BiasFit, looks: np.ndarray) -> None:
    mu, sigma = np.full((2, out.sizes["look"]), np.nan)
    counts = np.zeros(out.sizes["look"], dtype=int)
    for look in looks:
        index = bias.index(out["look"].values[look])
        counts[look] = bias.n_controls[index]
        if points := bias.points[index]:
            mu[look], sigma[look] = points.mean(points.mu), points.mean(points.sigma)
    out.update({"mu": ("look", mu), "sigma": ("look", sigma), "n_controls": ("look", counts)})
    if bias.seed is not None:
        # A later look may be given a fit with another seed, which takes over the attribute.
        out["fit_seed"] = "look", np.where(np.isfinite(mu), str(bias.seed), "")


def _warn_untestable(out: xr.Dataset, futile: Bools, is_flat: bool) -> None:
    if (out["status"] == NO_DESIGN).any():
        warn(NEEDS_DESIGN)
    hidden = ((out["status"] == CENSORED) | (out["status_uncalibrated"] == CENSORED)).any("look")
    if (unsure := out["outcome"].values[hidden]).size:
        warn(
            f"{unsure.size} outcomes, such as {unsure[0]}, have a censored count that may or may "
            f'not have reached its boundary: status "{CENSORED}". The true count would tell.'
        )
    if (hopeless := out["outcome"].values[futile.any(1)]).size:
        cause = "too few cases" + ("" if is_flat else ", or a statistic that rises too little,")
        warn(
            f"{hopeless.size} outcomes, such as {hopeless[0]}, "
            f'have {cause} to exceed a threshold whatever happens: status "{CANNOT_SIGNAL}".'
        )
