"""The options of a fit beside its prior: the model's structure, and the settings of NUTS."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypeAlias, get_args

import numpy as np

from .._support import InputError, check
from ..data import Source
from .covariates import Covariate, Covariates, read_covariates
from .prior import Prior
from .related import Series, read_related
from .zeros import Zeros

if TYPE_CHECKING:
    import pymc as pm

    from .pymc.models.controls import Controls

ModelFunction: TypeAlias = Callable[["Controls"], "pm.Model"]
Related: TypeAlias = Mapping[str, Source]
NAMES = ("related", "covariates", "sigma_covariates", "zeros", "model")


@dataclass(frozen=True)
class ModelOptions:
    """What makes a bias model richer than one (μ, σ) for all outcomes, read and checked."""

    related: tuple[Series, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    sigma_covariates: tuple[str, ...] = ()
    zeros: str = "included"
    model: ModelFunction | None = field(default=None, hash=False)

    @classmethod
    def checked(
        cls,
        *,
        related: Related | None = None,
        covariates: Covariates | None = None,
        sigma_covariates: str | Sequence[str] | None = None,
        zeros: str = "included",
        model: ModelFunction | None = None,
    ) -> "ModelOptions":
        """From `fit_bias`'s arguments."""
        check.choice("zeros", zeros, get_args(Zeros))
        if model is not None and not callable(model):
            raise InputError(
                "model must be a function that takes a bayescal.Controls and builds a pm.Model, "
                f"not a {type(model).__name__}: it is built anew for each look."
            )
        traits = () if covariates is None else read_covariates(covariates)
        for_sigma = () if sigma_covariates is None else tuple(np.ravel(sigma_covariates).tolist())
        if for_sigma and model is not None:
            raise InputError("Your model says what sigma depends on: drop sigma_covariates.")
        names = [trait.name for trait in traits]
        if unknown := [name for name in for_sigma if name not in names]:
            raise InputError(
                f"sigma_covariates must name some of the covariates {names}, not {unknown[0]!r}."
            )
        series = () if related is None else read_related(related)
        return cls(series, traits, for_sigma, zeros, model)

    @property
    def needs_sampling(self) -> bool:
        return bool(self.related or self.covariates or self.model)

    def described(self) -> dict[str, object]:
        """Those that are set, by name."""
        function = getattr(self.model, "__qualname__", type(self.model).__name__)
        found = {
            "related": [series.name for series in self.related],
            "covariates": [covariate.name for covariate in self.covariates],
            "sigma_covariates": list(self.sigma_covariates),
            "zeros": self.zeros if self.zeros == "omitted" else None,
            "model": None if self.model is None else function,
        }
        return {name: value for name, value in found.items() if value}

    def check_fit(self, inference: str, prior: Prior) -> None:
        """Refuse an inference method or a prior that these options cannot be used with."""
        if self.needs_sampling and inference != "nuts":
            raise InputError(
                f'related, covariates and model need inference="nuts": "{inference}" fits one mu '
                "and one sigma for all outcomes."
            )
        if self.model is not None and prior != Prior():
            raise InputError(
                "Your model states its own priors, so prior cannot be set. For a Student-t bias, "
                "give df to Controls.observe."
            )


@dataclass(frozen=True)
class Sampler:
    """The settings of NUTS. The field names are also attributes in saved files."""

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
