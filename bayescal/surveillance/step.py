"""`step`: from one state to the next. `surveil` starts from none, `update` from a result's."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, labelled
from ..bias import BiasFit, Calibrator, warn_of_fit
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
    CARRIED_COLUMNS,
    CELL,
    KEEP_EXTREME,
    STRATA,
    Cells,
    design_attribute,
)
from ..maxsprt import DOWN, PLANNED_SIZE
from .analysis import Analysis, Extras, TestedOutcomes, check_bias
from .diagnostics import (
    PriorReliance,
    warn_of_approximations,
    warn_of_few_events,
    warn_of_risen_bias,
    warn_of_untestable,
)
from .protocol import NEEDS_POSTERIOR, Protocol, attributes_of, boundary_options_of, fit_under
from .results import NEEDS_DESIGN, conclude, status_of
from .state import State
from .testing.gathering import at_margins
from .testing.loop import Detail, decide
from .testing.record import CALIBRATED, UNCALIBRATED
from .testing.uncertainty import DRAW_NAMES, add_sampling_error, threshold_spread
from .updating.exclusions import of_interest
from .updating.merge import Merged, merge
from .updating.overspending import Overspending


def step(
    protocol: Protocol,
    state: State,
    data: xr.Dataset,
    bias: BiasFit | None = None,
    progress: bool = False,
) -> State:
    """Decide the looks that validated data add to a state, under a `settled` protocol.

    Without ``bias`` it is fitted at those looks.
    """
    state = state.resumed(bias)
    merged = merge(protocol, state, data)
    fit = bias or _fitted(protocol, state, merged, progress)
    check_bias(fit, merged.data)
    if protocol.threshold_draws and not fit.uncertain:
        raise InputError(NEEDS_POSTERIOR)
    analysis = Analysis.of(protocol, TestedOutcomes.of(merged.data, merged.tested), merged.earlier)
    if protocol.spending and not analysis.evidence.plans.exists.any():
        raise InputError(f"Alpha spending cannot be used. {NEEDS_DESIGN}")
    analysis.check()
    warn_of_approximations(analysis)
    decisions = _Decisions(analysis, fit, merged.overspending)
    decisions.make(progress)
    table = merged.joined(decisions.as_table(), protocol)
    if state.lacks_planned_size:
        del table.attrs[PLANNED_SIZE]
    table = table.assign_attrs(state.table.attrs | table.attrs)
    table = conclude(table, by_accrual=boundary_options_of(protocol).by_accrual is not None)
    return State(protocol, analysis.design, table, state.only, fit)


def _fitted(protocol: Protocol, state: State, merged: Merged, progress: bool) -> BiasFit:
    if state.is_empty:
        fit = fit_under(protocol, merged.data, progress=progress)
        warn_of_fit(fit)
        return fit
    merged.warn_before_fit()
    as_before = state.bias
    return fit_under(
        protocol, merged.data, sampler=as_before.sampler, seed=as_before.seed, progress=progress
    )


class _Decisions:
    """The new looks under the uncalibrated and the calibrated rule, and what is shown of them."""

    def __init__(self, analysis: Analysis, fit: BiasFit, overspending: Overspending | None) -> None:
        self._analysis, self._fit, self._overspending = analysis, fit, overspending
        self._calibrators = analysis.calibrators(fit)
        data, evidence = analysis.data, analysis.evidence
        family, shape = of_interest(data, analysis.earlier.table), evidence.llr.shape
        self._plain, self._calibrated = (
            analysis.extras(analysis.rule(Detail.ALPHA_SPENT, suffix), family)
            for suffix in (UNCALIBRATED, CALIBRATED)
        )
        self._own_biases = OwnBiases(fit, shape)
        self._limits = at_margins(data, analysis.outcomes.cells, evidence.plans.null_ratios)[
            1
        ].limits
        """The cells with each censored count at its least, and at its most; often one object."""
        self._p = {cells: np.full(shape, np.nan) for cells in self._limits}
        """Each look's own calibrated p-value for an increase, at each limit."""
        self._draws = np.full((*shape, len(DRAW_NAMES)), np.nan)

    def make(self, progress: bool) -> None:
        decide([self._plain.rule], None, then=self._after_plain)
        decide(
            [self._calibrated.rule],
            self._calibrators,
            then=self._after_calibrated,
            progress=progress,
        )

    def _after_plain(self, look: int, fit: Calibrator) -> None:
        self._plain.note(look, fit)
        if self._overspending is not None:
            self._overspending.check(self._plain.rule, "uncalibrated", look, fit, refitted=False)

    def _after_calibrated(self, look: int, fit: Calibrator) -> None:
        rule, who = self._calibrated.rule, fit.outcomes
        add_sampling_error(rule, look, fit)
        for cells, p in self._p.items():
            p[who, look] = np.exp(calibrated_log_p(cells.at(look, who), fit.mixture))
        if draws := self._analysis.protocol.threshold_draws:
            for i in who[rule.evidence.testable[who, look]].tolist():
                self._draws[i, look] = threshold_spread(rule, i, look, fit, draws)
        self._own_biases.note(look, fit)
        self._calibrated.note(look, fit)
        if self._overspending is not None:
            self._overspending.check(rule, "calibrated", look, fit, refitted=self._fit.by_look)

    def as_table(self) -> xr.Dataset:
        """The result's variables and attributes at the new looks. It gives their warnings too."""
        analysis, fit = self._analysis, self._fit
        data, cells = analysis.data, analysis.outcomes.cells
        kept = analysis.design.kept_columns(data) | {
            n: n for n in STRATA + CARRIED_COLUMNS if n in data
        }
        variables: dict[str, object] = {new: data[old].variable for old, new in kept.items()}
        variables |= {"likelihood": (CELL, cells.families), **analysis.evidence.variables()}
        variables |= self._own_biases.variables()
        plain_p = {each: each.spread(uncalibrated_p(each.likelihoods)) for each in self._p}
        variables |= self._of_rule(self._plain, UNCALIBRATED, plain_p)
        variables |= self._of_rule(self._calibrated, CALIBRATED, self._p)
        if analysis.protocol.threshold_draws:
            variables |= {name: (CELL, self._draws[..., i]) for i, name in enumerate(DRAW_NAMES)}
        is_calibrated = np.isfinite(self._p[self._limits[0]])
        variables["status"] = CELL, status_of(self._calibrated.rule, is_calibrated)
        variables["status_uncalibrated"] = CELL, status_of(self._plain.rule)
        out = outline(data, cells).assign(variables)
        _add_bias(out, fit, np.flatnonzero(cells.usable.any(0)))
        self._warn(out, is_calibrated)
        of_data = {name: data.attrs.get(name) for name in (KEEP_EXTREME, ACCEPT_FALLS)}
        of_data |= design_attribute(analysis.design.name)
        attrs = attributes_of(analysis.protocol) | {"bias_per_look": fit.by_look}
        return labelled(out, {}, **attrs, **of_data, **fit.settings)

    def _of_rule(self, extras: Extras, suffix: str, p: Mapping[Cells, Floats]) -> dict[str, object]:
        rule, protocol, (least, most) = extras.rule, self._analysis.protocol, self._limits
        tails = {
            "greater": p[least],
            "less": 1 - p[most],
            "two_sided": two_sided(p[least], p[most]),
        }
        simulated, decrease = bool(rule.engine.simulations), DOWN in rule.evidence.hypothesis.sides
        return {
            f"p{suffix}": (CELL, tails[protocol.alternative]),
            f"p_two_sided{suffix}": (CELL, tails["two_sided"]),
            **rule.record.variables(suffix, protocol.alpha, simulated, decrease),
            **extras.variables(suffix),
        }

    def _warn(self, out: xr.Dataset, is_calibrated: Bools) -> None:
        analysis, rule, protocol = self._analysis, self._calibrated.rule, self._analysis.protocol
        missed = analysis.outcomes.cells.usable & ~is_calibrated
        warn_uncalibrated(out["look"].values, missed, self._fit, self._calibrators.min_controls)
        futile = self._plain.rule.record.futile | rule.record.futile
        warn_of_untestable(out, futile, boundary_options_of(protocol).is_flat)
        watched = ~analysis.data["negative_control"].values & ~rule.record.signalled
        PriorReliance(rule, self._calibrators, watched).warn(out)
        warn_of_few_events(rule, self._limits[0], watched)
        if protocol.spending:
            warn_of_risen_bias(out, protocol.alpha, analysis.earlier.table)


def _add_bias(out: xr.Dataset, bias: BiasFit, looks: np.ndarray) -> None:
    mu, sigma = np.full((2, out.sizes["look"]), np.nan)
    counts = np.zeros(out.sizes["look"], dtype=int)
    for look in looks:
        index = bias.index(out["look"].values[look])
        counts[look] = bias.n_controls[index]
        if draws := bias.weighted_draws[index]:
            mu[look], sigma[look] = draws.mean(draws.mu), draws.mean(draws.sigma)
    out.update({"mu": ("look", mu), "sigma": ("look", sigma), "n_controls": ("look", counts)})
    if bias.seed is not None:
        # A later look may be given a fit with another seed, which takes over the attribute.
        out["fit_seed"] = "look", np.where(np.isfinite(mu), str(bias.seed), "")
