"""`Design`: the planned looks as a user states them, from which a `Process` is made."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._support import Floats, InputError, card, check
from .process import Process, StatisticProcess

MAX_DESIGN_LOOKS = 100_000
MAX_DESIGN_SIZE = 1e9


class Design(ABC):
    """The planned size of every look, and the fewest events that may signal."""

    min_events: int
    _chosen_by = "counts"
    """The value of `surveil`'s ``design`` that tests data of this kind."""
    _cumulative: Floats
    _size_name = "expected events"
    _max_total = MAX_DESIGN_SIZE
    _whole_sizes = False

    def __init__(self, sizes: ArrayLike, min_events: int) -> None:
        increments = check.vector("sizes", sizes)
        if (negative := np.flatnonzero(increments < 0)).size:
            raise InputError(
                f"sizes are per-look increments and cannot be negative, but look "
                f"{negative[0] + 1} has {increments[negative[0]]:g}."
            )
        self._set(np.cumsum(increments), min_events)

    def _set(self, cumulative: Floats, min_events: int) -> None:
        check.whole("The number of looks", cumulative.size, maximum=MAX_DESIGN_LOOKS)
        if not 0 < cumulative[-1] <= self._max_total:
            raise InputError(
                f"A design's total size must be above 0 and at most {self._max_total:,.0f}, "
                f"not {cumulative[-1]:g}."
            )
        self._cumulative = cumulative
        self.min_events = check.whole("min_events", min_events, maximum=MAX_DESIGN_SIZE)

    @property
    def sizes(self) -> Floats:
        """What each look adds."""
        return self._cumulative - np.concatenate(([0.0], self._cumulative[:-1]))

    @property
    def total(self) -> float:
        """The size at the last look."""
        return float(self._cumulative[-1])

    def _with_cumulative(self, cumulative: Floats) -> Self:
        other = copy.copy(self)
        other._set(cumulative, self.min_events)
        return other

    @abstractmethod
    def _process(self, null_ratio: float) -> Process:
        """With the expected count, or the null odds, multiplied by the margin."""

    def _options(self) -> str:
        return f"min_events={self.min_events}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({short_list(self.sizes)}, {self._options()})"

    def _repr_html_(self) -> str:
        table = pd.DataFrame(
            {self._size_name: self.sizes, "cumulative": self._cumulative},
            index=pd.RangeIndex(1, self._cumulative.size + 1, name="look"),
        )
        return card(type(self).__name__, self._options(), table.map("{:g}".format))


def process_of(design: object, null_ratio: float = 1.0) -> Process:
    """What a user's ``design`` argument states."""
    if not isinstance(design, Design):
        raise InputError(
            "design must be a design such as PoissonDesign([1, 1, 1]), "
            f"not a {type(design).__name__}."
        )
    process, planned = design._process(null_ratio), design._cumulative.size
    if null_ratio != 1:
        process = replace(process, null_ratio=null_ratio)
    if isinstance(process, StatisticProcess) and process.looks < planned:
        # Its first looks have no size yet.
        return replace(process, numbers=process.numbers + planned - process.looks)
    return process


def under_options(design: Design, option: str | None, min_events: int | None) -> Design:
    """A design with the ``min_events`` that a protocol states, and of the kind that it states."""
    if option is None and min_events is None:
        return design
    process_of(design)
    name = type(design).__name__
    if option not in (None, design._chosen_by):
        raise InputError(f'The protocol has design="{option}", which a {name} is not.')
    if min_events is None or max(min_events, 1) == max(design.min_events, 1):
        return design
    if design._chosen_by == "information":
        raise InputError(f"{name} counts no events, so cannot take the protocol's min_events.")
    if design.min_events > 1:
        raise InputError(
            f"min_events cannot be given both ways: the protocol has {min_events}, and the design "
            f"{design.min_events}."
        )
    other = copy.copy(design)
    other.min_events = min_events
    return other


def short_list(values: Floats) -> str:
    texts = [f"{value:g}" for value in values.tolist()]
    shown = texts if len(texts) <= 12 else [*texts[:6], "...", *texts[-3:]]
    return f"[{', '.join(shown)}]"


def null_share(p: ArrayLike | None, z: ArrayLike | None) -> float:
    if (p is None) == (z is None):
        raise InputError("Give either p, the exposed share under the null, or z = (1 - p) / p.")
    return check.probability("p", p) if z is None else 1 / (1 + check.positive("z", z))
