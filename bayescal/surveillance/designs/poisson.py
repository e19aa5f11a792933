"""Events against an expected count, which the conditional design takes as an estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._support import Bools, Floats, InputError
from ...data import Cells
from .base import CountDesign, cell_values
from .plans import Plans, Terms

_SMALL_SHARE = 0.1


@dataclass(frozen=True)
class Poisson(CountDesign):
    size = "expected"
    plan_columns = ("expected",)
    size_follows_null = True

    def null_columns(self, data: xr.Dataset, cells: Cells | None, ratio: Floats) -> dict[str, Any]:
        return {"expected": data["expected"] * ratio}

    def overlooked_history(self, data: xr.Dataset, ratios: Floats) -> Bools:
        final = self.final_sizes(data) * ratios
        return final[:, None] > _SMALL_SHARE * cell_values(data, "historical_events")


@dataclass(frozen=True)
class Conditional(Poisson):
    """The expected count rests on ``historical_events``, and is allowed to be off by chance."""

    name = "conditional"
    own_columns = ("historical_events",)

    def plans(
        self, data: xr.Dataset, at_margin: xr.Dataset, terms: Terms, reshared: Bools
    ) -> Plans:
        historical = np.fmin.reduce(data["historical_events"].values, axis=1, initial=np.inf)
        return Plans(self.sizes(data), terms, historical)

    def overlooked_history(self, data: xr.Dataset, ratios: Floats) -> Bools:
        return np.zeros(self.sizes(data).shape, dtype=bool)

    def continued(self, result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
        pair = xr.align(
            result["historical_events"], data["historical_events"], join="inner", exclude="look"
        )
        was, now = (np.fmax.reduce(each.values, axis=1) for each in pair)
        if (changed := np.flatnonzero(np.abs(now - was) > 1e-9 * was)).size:
            i = changed[0]
            raise InputError(
                f"Outcome {pair[0]['outcome'].values[i]}, column historical_events: {now[i]:g} "
                f"is not the result's {was[i]:g}, which the earlier boundaries rest on."
            )
        return data
