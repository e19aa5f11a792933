"""The options of one surveillance, and their record in a result's attributes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from .._support import InputError, check
from ..bias import MIN_CONTROLS, BiasFit, ModelOptions, Prior, Sampler, checked_prior, from_json
from ..maxsprt import (
    Alternative,
    BoundaryOptions,
    Engine,
    Hypothesis,
    NullRatio,
    boundary_attributes,
    checked_engine,
)

Multiplicity = Literal["holm", "benjamini_hochberg"]
MULTIPLICITIES = get_args(Multiplicity)
_EXTRAS = ("multiplicity", "sequential_interval")


@dataclass(frozen=True)
class Settings:
    alpha: float
    engine: Engine
    seed: int
    inference: str
    prior: Prior
    leave_one_out: bool
    min_controls: int
    min_events: int
    options: BoundaryOptions
    threshold_draws: int
    sampler: Sampler | None = None
    bias_seed: int | None = None
    """Of a fit that was made apart, with a seed of its own."""
    model: ModelOptions = field(default_factory=ModelOptions)
    hypothesis: Hypothesis = field(default_factory=Hypothesis)
    multiplicity: str | None = None
    sequential_interval: float | None = None

    @classmethod
    def checked(
        cls,
        fit: BiasFit | None,
        options: BoundaryOptions,
        *,
        inference: str | None,
        prior: Prior | None,
        alpha: float,
        method: str,
        simulations: int | None,
        leave_one_out: bool,
        min_controls: int | None,
        min_events: int,
        seed: int | None,
        threshold_draws: int = 0,
        model: ModelOptions | None = None,
        null_ratio: NullRatio = 1.0,
        alternative: Alternative = "greater",
        multiplicity: str | None = None,
        sequential_interval: float | None = None,
    ) -> "Settings":
        """From `surveil`'s arguments. ``fit`` is its ``bias``."""
        model = model or ModelOptions()
        if fit is None:
            inference = "nuts" if inference is None else inference
            prior = checked_prior(prior, inference)
            model.check_fit(inference, prior)
        elif model != ModelOptions():
            raise InputError("Give either bias, or the options to fit one here, such as zeros.")
        elif inference is None and prior is None:
            inference, prior = fit.inference, fit.prior
        else:
            raise InputError("Give either bias, or inference and prior to fit one here.")
        fitted_with = fit.min_controls if fit is not None else 0
        min_controls = fitted_with or MIN_CONTROLS if min_controls is None else min_controls
        if check.whole("min_controls", min_controls, minimum=1) < fitted_with:
            raise InputError(
                f"This bias was fitted with min_controls={fitted_with}; refit to lower it."
            )
        seed, alpha = check.seed_or_fresh(seed), check.probability("alpha", alpha)
        options.at(alpha)  # A fault in a spending function should show before the fit.
        hypothesis = Hypothesis(null_ratio, alternative)
        options.check_target(hypothesis)
        hypothesis.check_min_events(check.whole("min_events", min_events))
        if multiplicity is not None:
            check.choice("multiplicity", multiplicity, MULTIPLICITIES)
        if sequential_interval is not None:
            sequential_interval = check.between(
                "sequential_interval", sequential_interval, 0.5, 0.9999
            )
        return cls(
            alpha=alpha,
            engine=checked_engine(method, simulations, seed, alpha),
            seed=seed,
            inference=inference,
            prior=prior,
            leave_one_out=bool(leave_one_out),
            min_controls=int(min_controls),
            min_events=check.whole("min_events", min_events),
            options=options,
            threshold_draws=check.whole("threshold_draws", threshold_draws, maximum=100_000),
            model=model,
            hypothesis=hypothesis,
            multiplicity=multiplicity,
            sequential_interval=sequential_interval,
        )

    def attributes(self) -> dict[str, object]:
        names = ("alpha", "seed", "leave_one_out", "min_controls", "min_events", "threshold_draws")
        return {
            **self.engine.attributes(),
            **boundary_attributes(self.options),
            **{name: getattr(self, name) for name in names},
            **self.hypothesis.attributes(),
            **{name: value for name in _EXTRAS if (value := getattr(self, name))},
        }

    @classmethod
    def from_attributes(cls, attrs: Mapping[str, Any], options: BoundaryOptions) -> "Settings":
        seed = int(attrs["seed"])
        return cls(
            alpha=float(attrs["alpha"]),
            engine=checked_engine(attrs["method"], attrs.get("simulations"), seed, attrs["alpha"]),
            seed=seed,
            inference=attrs["inference"],
            prior=from_json(attrs["prior"]),
            leave_one_out=bool(attrs["leave_one_out"]),
            min_controls=int(attrs["min_controls"]),
            min_events=int(attrs["min_events"]),
            options=options,
            threshold_draws=int(attrs["threshold_draws"]),
            sampler=Sampler.from_attributes(attrs),
            bias_seed=int(attrs["bias_seed"]) if "bias_seed" in attrs else None,
            model=ModelOptions(zeros=attrs.get("zeros", "included")),
            hypothesis=Hypothesis.from_attributes(attrs),
            **{name: attrs.get(name) for name in _EXTRAS},
        )
