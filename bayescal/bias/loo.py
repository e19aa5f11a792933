"""The bias distribution that each outcome is tested against, a control's own data left out.

Dividing a posterior by a control's marginal likelihood removes that control, so most of these
distributions come from reweighting one fit. A grid is laid anew if it no longer covers the result.
NUTS weights are Pareto smoothed, and a control is refitted if its Pareto k is above 0.7 (Vehtari,
Gelman and Gabry 2017, Statistics and Computing 27, 1413–1432).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TypeVar

import numpy as np
import xarray as xr

from .._support import (
    Bools,
    Floats,
    Ints,
    exclusive,
    look_label,
    on_calling_thread,
    places_in,
    stop_if_cancelled,
    thread_map,
    warn,
)
from ..likelihoods import Mixture
from .draws import OutcomeDraws, WeightedDraws, control_log_marginals
from .fit import BiasFit
from .inference.grid import fit_grid, log_prior, still_covers
from .inference.mle import mle_without_each
from .prior import REFERENCE, family_only, scaled_to
from .traits import sources_of

_MAX_PARETO_K = 0.7
_MANY_REFITS = 10
_Draws = TypeVar("_Draws", WeightedDraws, OutcomeDraws)
_Refit = TypeVar("_Refit")


@dataclass(frozen=True, eq=False)
class Calibrator:
    """A fit, and the outcomes that it calibrates at one look."""

    outcomes: Ints
    weighted_draws: WeightedDraws
    mixture: Mixture
    sampled: bool
    """The draws come from NUTS, and so carry sampling error of their own."""


def without_each(bias: BiasFit, index: int) -> tuple[Callable[[int], WeightedDraws | None], Floats]:
    """A look's fit without each usable control in turn, and the Pareto k of NUTS weights.

    The bias must be one for all outcomes; see `by_outcome_without` otherwise.
    """
    draws, controls, prior = bias.weighted_draws[index], bias.controls_at(index), bias.prior
    no_k = np.full(len(controls), np.nan)
    if draws is None or len(controls) == 1:
        return lambda _: None, no_k
    if bias.inference == "mle":
        return mle_without_each(controls, bias.df, draws).__getitem__, no_k
    log_ratios = -(
        draws.log_marginals(controls, bias.df) if draws.marginals is None else draws.marginals
    )
    if prior.sigma_distribution == REFERENCE:  # Its scale rests on the controls too.
        priors = [scaled_to(prior, controls.without(i)) for i in range(len(controls))]
        log_ratios += np.array([log_prior(each, draws) for each in priors])
        log_ratios -= log_prior(scaled_to(prior, controls), draws)

    def refit(i: int) -> WeightedDraws | None:
        if bias.own is not None:
            return _sample_without(bias, index, i).at(0)
        return fit_grid(controls.without(i), prior)

    def from_grid(i: int) -> WeightedDraws | None:
        stop_if_cancelled()
        rest = draws.reweighted(log_ratios[i])
        return rest if still_covers(rest, prior) else refit(i)

    if bias.inference == "nuts":
        return _reweight_or_refit(draws, log_ratios, refit)
    return from_grid, no_k


def by_outcome_without(
    bias: BiasFit, index: int, left_out: list[int]
) -> tuple[list[OutcomeDraws], Floats]:
    """As `without_each`, for these controls of a bias that differs by outcome."""
    look, full = bias.look(index), bias.by_outcome(index)
    mu, sigma = full.values(look.places[left_out])
    log_ratios = -control_log_marginals(look.controls.take(left_out), mu, sigma, bias.df)
    leave_out, pareto_k = _reweight_or_refit(
        full, log_ratios, lambda i: _sample_without(bias, index, left_out[i])
    )
    anew = [i for i, k in zip(left_out, pareto_k, strict=True) if not k <= _MAX_PARETO_K]
    if (count := sum((index, i) not in bias.refits for i in anew)) > _MANY_REFITS:
        warn(
            f"At look {look_label(look.label)}, leaving out {count} controls takes a refit each, "
            "which is slow. Outcomes that are not controls need none: see surveil's outcomes."
        )
    return [leave_out(i) for i in range(len(left_out))], pareto_k


def _reweight_or_refit(
    draws: _Draws, log_ratios: Floats, refit: Callable[[int], _Refit]
) -> tuple[Callable[[int], _Draws | _Refit], Floats]:
    """PSIS leave-one-out: the fit without the i-th control, and each control's Pareto k.

    ``log_ratios`` are the log importance ratios, over (control, ...).
    """
    smoothed, pareto_k = _smoothed(log_ratios.reshape(len(log_ratios), -1))

    def leave_out(i: int) -> _Draws | _Refit:
        stop_if_cancelled()
        if pareto_k[i] <= _MAX_PARETO_K:
            return draws.reweighted(smoothed[i].reshape(draws.log_weight.shape))
        return refit(i)

    return leave_out, pareto_k


@on_calling_thread  # Importing ArviZ changes global state, as calling it does.
def _smoothed(log_weights: Floats) -> tuple[Floats, Floats]:
    from .pymc.compat import smooth_weights  # ArviZ is slow to import.

    return smooth_weights(log_weights)


def _sample_without(fit: BiasFit, index: int, control: int) -> OutcomeDraws:
    """Run NUTS again without one control. The fit keeps the result."""
    if (index, control) not in fit.refits:
        look = fit.look(index)
        name, label = look.outcomes[look.places[control]], look_label(look.label)
        sampling, building = _back_end()
        if fit.own is not None:
            building.rebuilt(fit, index, f"The refit without control {name}, at look {label},")
        rest, seed = look.without(control), (fit.seed, control, 1)
        run = sampling.sample_look(rest, fit.prior, fit.function, fit.sampler, seed, is_refit=True)
        if not run.converged:
            warn(f"NUTS may not have converged without control {name}, at look {label}.")
        fit.refits[index, control] = OutcomeDraws.of(run.draws, look.traits)
    return fit.refits[index, control]


@exclusive  # Importing PyMC changes global state, so no worker may be the first to.
def _back_end() -> tuple[ModuleType, ModuleType]:
    from .pymc import sampling
    from .pymc.models import building

    return sampling, building


@dataclass(frozen=True, eq=False)
class Calibrators:
    """The distribution of τ for some data's outcomes at each of their looks."""

    fit: BiasFit
    looks: np.ndarray
    names: np.ndarray
    left_out: np.ndarray
    """For each outcome, the name of the control that must not inform its bias; or ""."""
    min_controls: int

    @classmethod
    def of(
        cls, fit: BiasFit, data: xr.Dataset, leave_one_out: bool, min_controls: int | None = None
    ) -> "Calibrators":
        names = data["outcome"].values
        left_out = sources_of(data) if leave_one_out else np.full(names.size, "")
        return cls(fit, data["look"].values, names, left_out, min_controls or fit.min_controls)

    def only(self, outcomes: Bools) -> "Calibrators":
        return replace(self, names=self.names[outcomes], left_out=self.left_out[outcomes])

    @property
    def have_their_own(self) -> Bools:
        """Over outcome: those that may share their distribution with no other."""
        if self.fit.outcomes is not None:
            return np.ones(self.names.size, dtype=bool)
        if self.fit.controls is None:
            return np.zeros(self.names.size, dtype=bool)
        return places_in(self.fit.data["outcome"].values, self.left_out) >= 0

    def at(self, look: int, outcomes: Ints) -> list[Calibrator]:
        """The calibrators of these outcomes at a look. An outcome in none cannot be calibrated."""
        if not outcomes.size:
            return []
        fit = self.fit
        index = fit.index(self.looks[look])
        if fit.weighted_draws[index] is None:
            return []
        # For each outcome, the place among the look's controls of the one to leave out, or -1.
        control = np.full(outcomes.size, -1)
        if fit.controls is not None:
            firm = fit.cells.firm[fit.cells.usable[:, index], index]
            if firm.sum() < self.min_controls:
                return []
            control = places_in(fit.names_at(index), self.left_out[outcomes])
            if firm.sum() == self.min_controls:
                can_spare = (control < 0) | ~firm[control]
                outcomes, control = outcomes[can_spare], control[can_spare]
        serve = self._shared if fit.outcomes is None else self._by_outcome
        return serve(index, outcomes, control)

    def _shared(self, index: int, outcomes: Ints, control: Ints) -> list[Calibrator]:
        fit, draws = self.fit, self.fit.weighted_draws[index]
        assert draws is not None
        served = [(outcomes[control < 0], draws)] if (control < 0).any() else []
        if left_out := _distinct(control):
            leave_out, _ = without_each(fit, index)
            served += [(outcomes[control == i], rest) for i in left_out if (rest := leave_out(i))]

        def is_sampled(own: WeightedDraws) -> bool:
            return fit.own is not None or (fit.inference == "nuts" and own.mu is draws.mu)

        return [Calibrator(who, own, own.mixture(fit.df), is_sampled(own)) for who, own in served]

    def _by_outcome(self, index: int, outcomes: Ints, control: Ints) -> list[Calibrator]:
        fit, fits = self.fit, {-1: self.fit.by_outcome(index)}
        assert fit.outcomes is not None
        if left_out := _distinct(control):
            fits |= zip(left_out, by_outcome_without(fit, index, left_out)[0], strict=True)
        places = places_in(fit.outcomes, self.names[outcomes])
        keys = dict.fromkeys(zip(places.tolist(), control.tolist(), strict=True))
        served = []
        for place, without in keys:
            if place >= 0 and (own := fits[without].at(place)):
                who = outcomes[(places == place) & (control == without)]
                served.append(Calibrator(who, own, own.mixture(fit.df), fit.inference == "nuts"))
        return served


def _distinct(control: Ints) -> list[int]:
    return [i for i in dict.fromkeys(control.tolist()) if i >= 0]


def for_each_outcome(fit: BiasFit, places: Ints) -> list[BiasFit]:
    """The distributions that these outcomes are tested against, each as a stated bias."""
    assert fit.outcomes is not None
    looks = np.zeros(1) if fit.looks is None else fit.looks
    sources = fit.outcomes if fit.traits is None else fit.traits["source"].values
    calibrators = Calibrators(fit, looks, fit.outcomes, sources, fit.min_controls)
    by_look = [
        {i: each.weighted_draws for each in served for i in each.outcomes.tolist()}
        for served in thread_map(lambda look: calibrators.at(look, places), range(looks.size))
    ]
    return [
        BiasFit(
            "stated",
            family_only(fit.prior),
            tuple(found.get(place) for found in by_look),
            by_look=fit.by_look,
            stated_looks=fit.looks,
        )
        for place in places.tolist()
    ]
