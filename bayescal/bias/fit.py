"""`BiasFit`: what a `Bias` holds, under names that the rest of the package may use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support import (
    Floats,
    InputError,
    Ints,
    exclusive,
    labelled,
    look_label,
    look_list,
    places_in,
)
from ..data import Cells, likelihood_columns
from ..likelihoods import Likelihoods, Mixture
from .draws import OutcomeDraws, WeightedDraws
from .inference.grid import grid_draws
from .options import ModelFunction, Sampler
from .prior import Prior, tail_df, to_json
from .traits import describe_traits
from .zeros import known_not_zero, zero_truncated

TITLES = {
    "nuts": "Bias posterior (NUTS)",
    "grid": "Bias posterior (grid)",
    "mle": "Bias by maximum likelihood",
    "stated": "Stated bias",
}


@dataclass(frozen=True, eq=False)
class Look:
    """All that a model may see of one look."""

    label: object
    outcomes: np.ndarray
    """Every outcome that is to have a bias."""
    places: Ints
    """Where the usable controls are among those outcomes."""
    controls: Likelihoods
    traits: xr.Dataset
    """The traits at this look; empty if the bias does not differ by any."""

    def without(self, control: int) -> "Look":
        places = np.delete(self.places, control)
        return replace(self, places=places, controls=self.controls.without(control))


@dataclass(frozen=True)
class OwnModel:
    """A user's model. A saved fit holds all of this but the function."""

    function: ModelFunction | None
    variables: str = ""
    fingerprints: tuple[float, ...] = ()
    """By look: the model's density at an arbitrary point, which tells it from other models."""


@dataclass(frozen=True, eq=False)
class BiasFit:
    """A fitted or stated bias distribution at each look, with the controls and model behind it."""

    inference: str
    prior: Prior
    weighted_draws: tuple[WeightedDraws | None, ...]
    """One for each look, None where it was not fitted; or one for all looks. Where the bias differs
    by outcome, these are `OutcomeDraws.pooled` over the controls, and calibrate nothing."""
    seed: int | None = None
    controls: xr.Dataset | None = None
    """The `likelihood_columns` that were fitted. A stated bias has none."""
    min_controls: int = 0
    sampling: xr.Dataset | None = None
    """NUTS statistics and diagnostics, with the sampler's settings as attributes."""
    by_look: bool = False
    """False if one distribution serves all looks."""
    zeros: str = "included"
    stated_looks: np.ndarray | None = None
    """The looks of draws that were made elsewhere."""
    outcomes: np.ndarray | None = None
    """Those that have a bias of their own, or None if one distribution serves all."""
    traits: xr.Dataset | None = None
    """From `traits_of`, for a regression or a user's model."""
    parameters: xr.Dataset | None = None
    """Draws over (chain, draw, look, ...) of a model that is more than one (μ, σ)."""
    own: OwnModel | None = None
    cautions: tuple[str, ...] = ()
    """From `unlike_outcomes`, for `warn_of_fit` to give. They are not saved."""

    @property
    def data(self) -> xr.Dataset:
        """The controls, for work that cannot be done without them."""
        if self.controls is None:
            raise InputError("This needs a bias fitted to controls, not a stated one.")
        return self.controls

    @property
    def looks(self) -> np.ndarray | None:
        if not self.by_look:
            return None
        return self.stated_looks if self.controls is None else self.data["look"].values

    @property
    def fitted(self) -> list[int]:
        """The places of the looks that have a fit."""
        return [i for i, draws in enumerate(self.weighted_draws) if draws]

    @cached_property
    def cells(self) -> Cells:
        """The controls' likelihoods."""
        return Cells.of_columns(self.data)

    @cached_property
    def likelihoods(self) -> Likelihoods:
        """Those of `cells` as the model sees them, which may allow for omitted zeros."""
        return zero_truncated(self.cells) if self.zeros == "omitted" else self.cells.likelihoods

    def controls_at(self, index: int) -> Likelihoods:
        """The likelihoods of a look's usable controls."""
        position = self.cells.position[:, index]
        return self.likelihoods.take(position[position >= 0])

    def names_at(self, index: int) -> np.ndarray:
        """The names of a look's usable controls."""
        return self.data["outcome"].values[self.cells.usable[:, index]]

    @exclusive  # pandas 2 swaps the warning filters to index text.
    def look(self, index: int, traits: xr.Dataset | None = None) -> Look:
        """What a model sees. ``traits`` stand in for the fit's own."""
        traits = self.traits if traits is None else traits
        outcomes = (self.data if traits is None else traits)["outcome"].values
        return Look(
            self.data["look"].values[index],
            outcomes,
            places_in(outcomes, self.names_at(index)),
            self.controls_at(index),
            xr.Dataset() if traits is None else traits.isel(look=index),
        )

    @exclusive
    def by_outcome(self, index: int) -> OutcomeDraws:
        """A fitted look of a bias that has ``parameters``."""
        assert self.parameters is not None
        traits = None if self.traits is None else self.traits.isel(look=index)
        return OutcomeDraws.of(self.parameters.isel(look=index), traits)

    def outcome_draws(self, index: int) -> tuple[Floats, Floats]:
        """μ and σ of a fitted look, over (chain, draw, outcome), where they differ by outcome."""
        assert self.outcomes is not None
        return self.by_outcome(index).values(np.arange(self.outcomes.size))

    def control_draws(self, index: int) -> tuple[Floats, Floats]:
        """Evenly weighted μ and σ of a fitted look, over (chain, draw, usable control)."""
        if self.outcomes is not None:
            return self.by_outcome(index).values(places_in(self.outcomes, self.names_at(index)))
        draws = self.draws[index]
        assert draws is not None
        shape = (*draws.mu.shape, self.n_controls[index])
        mu, sigma = (np.broadcast_to(x[..., None], shape) for x in (draws.mu, draws.sigma))
        return mu, sigma

    @cached_property
    def refits(self) -> dict[tuple[int, int], OutcomeDraws]:
        """The leave-one-out refits made so far, by (look, control)."""
        return {}

    @property
    def function(self) -> ModelFunction | None:
        return None if self.own is None else self.own.function

    @property
    def sampler(self) -> Sampler:
        return Sampler.from_attributes({} if self.sampling is None else self.sampling.attrs)

    def mixture(self, index: int) -> Mixture:
        """The distribution of τ at a fitted look of a bias that serves all outcomes."""
        draws = self.weighted_draws[index]
        assert draws is not None
        assert self.outcomes is None
        return draws.mixture(self.df)

    @cached_property
    def draws(self) -> tuple[WeightedDraws | None, ...]:
        """Like ``weighted_draws``, but evenly weighted."""
        even = grid_draws if self.inference == "grid" else WeightedDraws.evenly_weighted
        return tuple(draws and even(draws) for draws in self.weighted_draws)

    @property
    def df(self) -> float:
        """Degrees of freedom of τ given (μ, σ): infinite if it is normal."""
        return tail_df(self.prior)

    @property
    def uncertain(self) -> bool:
        """Whether (μ, σ) has a distribution rather than one value."""
        return self.inference in ("nuts", "grid") or any(
            p and p.mu.size > 1 for p in self.weighted_draws
        )

    def need_posterior(self) -> None:
        if not self.uncertain:
            raise InputError(
                f"{TITLES[self.inference]} has no posterior. Fit with inference="
                '"nuts" or "grid", or see summary().'
            )

    @property
    def n_controls(self) -> Ints:
        """Usable controls at each look."""
        if self.controls is None:
            return np.zeros(len(self.weighted_draws), dtype=int)
        return self.cells.usable.sum(0)

    @property
    def structure(self) -> str:
        """In words, what makes the model more than one (μ, σ); or ""."""
        if self.own is not None:
            return f"own model of {self.own.variables}"
        if self.traits is not None:
            return describe_traits(self.traits)
        return "" if self.outcomes is None else "stated for each outcome"

    @property
    def settings(self) -> dict[str, object]:
        """How the fit was made, as attributes for the results that use it."""
        settings: dict[str, object] = {
            "inference": self.inference,
            "prior": to_json(self.prior),
            "bias_seed": self.seed,
            "zeros": self.zeros if self.zeros == "omitted" else None,
            "bias_model": self.structure or None,
        }
        if self.controls is None and not self.by_look and (stated := self.weighted_draws[0]):
            mu, sigma = stated.mean(stated.mu), stated.mean(stated.sigma)
            settings |= {"stated_mu": mu, "stated_sigma": sigma, "stated_draws": stated.mu.size}
        return settings | ({} if self.sampling is None else self.sampling.attrs)

    @exclusive  # pandas 2 swaps the warning filters to index text.
    def index(self, look: object) -> int:
        """The place in ``weighted_draws`` of the distribution that serves this look."""
        if (looks := self.looks) is None:
            return 0
        if isinstance(look, xr.DataArray) and look.size == 1:
            look = look.values.flat[0]  # Not item(), which makes an int of a date in nanoseconds.
        try:
            index = pd.Index(looks).get_loc(look)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            index = None
        if not isinstance(index, int | np.integer):
            raise InputError(f"The bias has no look {look_label(look)}; it has {look_list(looks)}.")
        return int(index)

    def at(self, look: object) -> "BiasFit":
        """One look's distribution, which then serves all looks."""
        if not self.by_look:
            raise InputError("This bias has no looks to select from.")
        index = self.index(look)
        parts: dict[str, Any] = {
            name: part.isel(look=[index])
            for name in ("controls", "sampling", "traits", "parameters")
            if (part := getattr(self, name)) is not None
        }
        if self.own is not None:
            parts["own"] = replace(self.own, fingerprints=self.own.fingerprints[index : index + 1])
        draws = (self.weighted_draws[index],)
        return replace(self, weighted_draws=draws, by_look=False, stated_looks=None, **parts)

    def fitted_look(self, look: object) -> "BiasFit":
        """The look asked for, or else the last one that was fitted."""
        if look is None and self.looks is not None:
            look = self.looks[max(self.fitted, default=0)]
        fit = self if look is None else self.at(look)
        label = look_label(fit.data["look"].values[0])
        if fit.weighted_draws[0] is None:
            raise InputError(f"The bias was not fitted at look {label}.")
        return fit

    def labelled(
        self, out: xr.Dataset, long_names: Mapping[str, str], **settings: object
    ) -> xr.Dataset:
        """Label a Dataset over look, and drop that axis if this fit has no looks."""
        if self.controls is not None:
            out = out.assign_coords(look=self.data["look"].values)
        elif self.by_look:
            out = out.assign_coords(look=self.stated_looks)
        out = out if self.by_look else out.isel(look=0)
        return labelled(out, long_names, **(self.settings | settings))


def blank_fit(
    data: xr.Dataset, inference: str, prior: Prior, min_controls: int, zeros: str
) -> BiasFit:
    """The controls of validated data, with no look fitted yet."""
    controls = data.isel(outcome=np.flatnonzero(data["negative_control"].values))
    controls = known_not_zero(controls) if zeros == "omitted" else controls
    return BiasFit(
        inference,
        prior,
        (None,) * data.sizes["look"],
        controls=likelihood_columns(controls).reset_coords(drop=True),
        min_controls=min_controls,
        by_look=True,
        zeros=zeros,
    )


def over_looks(part: xr.Dataset, looks: np.ndarray) -> xr.Dataset:
    """Put a Dataset on an axis of looks. At new ones numbers are NaN, and counts and flags 0."""
    zeros = {name: v.dtype.type(0) for name, v in part.items() if v.dtype.kind != "f"}
    return part.reindex(look=looks, fill_value=zeros)
