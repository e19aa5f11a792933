"""The options of one surveillance, and their record in a result's attributes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..bias.prior import Prior, from_json
from ..bias.sampler import Sampler
from ..maxsprt import (
    AlphaSpending,
    Boundary,
    Engine,
    checked_boundary,
    checked_engine,
    spending_attributes,
    spending_from_attributes,
)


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
    spending: AlphaSpending | None
    threshold_draws: int
    sampler: Sampler | None = None
    bias_seed: int | None = None
    """Of a fit that was made apart, with a seed of its own."""

    @property
    def boundary(self) -> Boundary:
        return checked_boundary(self.alpha, self.spending)

    def attributes(self) -> dict[str, object]:
        names = ("alpha", "seed", "leave_one_out", "min_controls", "min_events", "threshold_draws")
        return {
            **self.engine.attributes(),
            "boundary": "alpha spending" if self.spending else "flat",
            **spending_attributes(self.spending),
            **{name: getattr(self, name) for name in names},
        }

    @classmethod
    def from_attributes(cls, attrs: Mapping[str, Any]) -> "Settings":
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
            spending=spending_from_attributes(attrs),
            threshold_draws=int(attrs["threshold_draws"]),
            sampler=Sampler(**{name: attrs[name] for name in asdict(Sampler()) if name in attrs}),
            bias_seed=int(attrs["bias_seed"]) if "bias_seed" in attrs else None,
        )
