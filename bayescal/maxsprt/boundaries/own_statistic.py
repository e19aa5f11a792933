"""A statistic that the user wrote."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from ..._support import Floats, InputError, stop_if_cancelled
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..designs.information import NormalProcess
from ..designs.scored import Compute, Single

OwnStatistic = Callable[[int, float, Any], Any]
"""(look, size, count) -> a number that does not fall as the count rises."""


class OwnScoring:
    name = "A statistic of your own"

    def __init__(self, statistic: OwnStatistic) -> None:
        self._statistic = statistic
        # It does not depend on the bias, so each look's fit would ask for the same values.
        self._row = lru_cache(256)(self._checked_row)

    def under(self, process: CountProcess, mixture: Mixture) -> Compute:
        def compute(look: int, start: int, stop: int) -> Floats:
            highest = min(2 ** math.ceil(math.log2(stop)), process.most.item(look))
            row = self._row(process.numbers.item(look), process.sizes.item(look), highest)
            return row[start - 1 : stop - 1]

        return compute

    def for_deficits(self, process: CountProcess, mixture: Mixture) -> Callable[[int, int], Floats]:
        def compute(look: int, stop: int) -> Floats:
            place = process.numbers.item(look), process.sizes.item(look)
            return -self._checked(*place, np.arange(float(stop)))

        return compute

    def for_z(
        self, process: NormalProcess, mixture: Mixture, side: int, look: int, z: Floats
    ) -> Floats:
        size = process.information.item(look)
        rising = self._checked(process.numbers.item(look), size, z[::side] / math.sqrt(size))
        return side * rising[::side]

    def single(self, process: CountProcess) -> Single:
        def at(look: int, count: int) -> float:
            place = process.numbers.item(look), process.sizes.item(look)
            with suppress(InputError):
                (value,) = values_of(self._statistic, *place, np.array([float(count)]))
                if not math.isnan(value):
                    return value
            return math.inf  # A count so large that the function overflows.

        return at

    def shown(self, cut: float) -> float:
        return cut

    def _checked_row(self, look: int, size: float, highest: float) -> Floats:
        return self._checked(look, size, np.arange(1.0, highest + 1))

    def _checked(self, look: int, size: float, counts: Floats) -> Floats:
        values = values_of(self._statistic, look, size, counts)
        where = f"at look {look}, size {size:g} and count"
        if (missing := np.isnan(values)).any():
            raise InputError(f"Your statistic is NaN {where} {counts[missing][0]:g}.")
        with np.errstate(invalid="ignore"):
            falls = values[1:] < values[:-1] - 1e-9 * np.abs(values[:-1]).clip(1e-3, 1e300)
        if falls.any():
            i = int(falls.argmax())
            raise InputError(
                f"Your statistic falls from {values[i]:g} to {values[i + 1]:g} {where} "
                f"{counts[i + 1]:g}. More events must never be less evidence: make it one-sided, "
                "with higher values for a higher risk."
            )
        return values


def values_of(statistic: OwnStatistic, look: int, size: float, counts: Floats) -> Floats:
    """All at once if the function takes arrays, and otherwise count by count."""
    with suppress(Exception), np.errstate(all="ignore"):
        values = np.asarray(statistic(look, size, counts.copy()), dtype=float)
        if values.shape == counts.shape:
            return values
    values = np.empty(counts.size)
    for i, count in enumerate(counts.tolist()):
        stop_if_cancelled()
        count = int(count) if count.is_integer() else count
        try:
            values[i] = float(statistic(look, size, count))
        except Exception as error:
            raise InputError(
                f"Your statistic, called with (look, size, count) = ({look}, {size:g}, {count}), "
                f"did not give a number: {error!r}"
            ) from error
    return values
