"""Risk and comparison windows, and options that may differ by outcome."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._support import Bools, InputError, Ints, check
from ..data import cell_text

WindowLike: TypeAlias = Sequence[int] | Mapping[Any, Sequence[int]]
DEFAULT_KEY = "default"
"""In a mapping by outcome, the key for all the outcomes that it does not name."""

_LONGEST = 36_525  # days
_T = TypeVar("_T")


class Window(NamedTuple):
    """A range of days after the dose, which is on day 0. Both ends count."""

    first: int
    last: int

    @property
    def length(self) -> int:
        return self.last - self.first + 1


@dataclass(frozen=True)
class WindowPair:
    """An outcome's risk window and comparison window."""

    risk: Window
    comparison: Window

    @property
    def share(self) -> float:
        """The risk window's share of the days in both windows.

        If doses are given at a steady rate, it is also its share of the vaccinees in either window.
        """
        return self.risk.length / (self.risk.length + self.comparison.length)

    @property
    def last(self) -> int:
        return max(self.risk.last, self.comparison.last)


def windows_of(
    name: str, given: WindowLike, outcomes: Sequence[str], *, before_dose: bool = False
) -> list[Window]:
    """Each outcome's window, from the option of this name."""

    def window(label: str, value: Any) -> Window:
        if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
            raise InputError(
                f"{label} must be its first and last day, such as (1, 21), not {value!r}."
            )
        least = -_LONGEST if before_dose else 0
        first, last = (check.whole(label, day, minimum=least, maximum=_LONGEST) for day in value)
        if last < first:
            raise InputError(f"{label} ends on day {last}, before it starts on day {first}.")
        return Window(first, last)

    return option_by_outcome(name, given, outcomes, window)


def window_pairs(
    risk: WindowLike, comparison: WindowLike, names: Sequence[str], concurrent: bool
) -> list[WindowPair]:
    """Each outcome's two windows, which may not overlap."""
    pairs = list(
        map(
            WindowPair,
            windows_of("risk_window", risk, names),
            windows_of("comparison_window", comparison, names, before_dose=True),
        )
    )
    for name, pair in zip(names, pairs, strict=True):
        if pair.risk.first <= pair.comparison.last and pair.comparison.first <= pair.risk.last:
            raise InputError(
                f"The risk window {tuple(pair.risk)} and the comparison window "
                f"{tuple(pair.comparison)} of outcome {name!r} overlap. Both ends of each count."
            )
        if concurrent and pair.comparison.first < 0:
            raise InputError(
                "A concurrent comparison_window cannot start before the dose: who will be "
                'vaccinated is not yet known. Use comparator="self_controlled".'
            )
    return pairs


def option_by_outcome(
    name: str, given: object, outcomes: Sequence[str], checked: Callable[[str, Any], _T]
) -> list[_T]:
    """Each outcome's value of an option, which is one value for all or a mapping by outcome.

    `checked` validates one value, given its name for messages.
    """
    if not isinstance(given, Mapping):
        return [checked(name, given)] * len(outcomes)
    values = {cell_text(k): checked(f"{name} of outcome {k}", v) for k, v in given.items()}
    if DEFAULT_KEY not in values:
        if lacking := [outcome for outcome in outcomes if outcome not in values]:
            raise InputError(
                f"{name} has no entry for outcome {lacking[0]!r} ({len(lacking)} lack one). Add "
                f"it, or the key {DEFAULT_KEY!r} for all that are not named."
            )
    # A misspelt outcome would take the default unnoticed.
    elif unknown := sorted(values.keys() - {DEFAULT_KEY, *outcomes}):
        raise InputError(f"{name} names {unknown[0]!r}, which is not among the outcomes.")
    return [values[outcome if outcome in values else DEFAULT_KEY] for outcome in outcomes]


def within(windows: Sequence[Window] | Ints, outcome: Ints, since_dose: Ints) -> Bools:
    """Whether each event is in the window of its own outcome."""
    first, last = np.asarray(windows)[outcome].T
    return (first <= since_dose) & (since_dose <= last)
