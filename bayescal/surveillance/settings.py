"""The options of one surveillance, and their record in a result's attributes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..bias.prior import Prior, from_json
from ..bias.sampler import Sampler
from ..maxsprt import AlphaSpending, Engine, checked_engine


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

    def attributes(self) -> dict[str, object]:
        names = ("alpha", "seed", "leave_one_out", "min_controls", "min_events", "threshold_draws")
        return {
            **self.engine.attributes(),
            "boundary": "alpha spending" if self.spending else "flat",
            "spending_rho": self.spending and self.spending.rho,
            **{name: getattr(self, name) for name in names},
        }

    @classmethod
    def from_attributes(
        cls, attrs: Mapping[str, Any], planned_size: Mapping[object, float]
    ) -> "Settings":
        seed, rho = int(attrs["seed"]), attrs.get("spending_rho")
        return cls(
            alpha=float(attrs["alpha"]),
            engine=checked_engine(attrs["method"], attrs.get("simulations"), seed, attrs["alpha"]),
            seed=seed,
            inference=attrs["inference"],
            prior=from_json(attrs["prior"]),
            leave_one_out=bool(attrs["leave_one_out"]),
            min_controls=int(attrs["min_controls"]),
            min_events=int(attrs["min_events"]),
            spending=None if rho is None else AlphaSpending(rho=rho, planned_size=planned_size),
            threshold_draws=int(attrs["threshold_draws"]),
            sampler=Sampler(**{name: attrs[name] for name in asdict(Sampler()) if name in attrs}),
        )
