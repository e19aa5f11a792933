"""Every statistical option, declared once: its default, its range, its saved name, its flags, and
whether a running programme may change it.

`Protocol`, a result's attributes, the settings file and the command line are all made from these
declarations. This file imports nothing heavy, since ``bayescal --help`` reads it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

from .. import _support

if TYPE_CHECKING:
    from ..bias import Inference, Prior, Zeros
    from ..data import DesignName
    from ..maxsprt import Alternative, BoundaryLike, Method, NullRatio, SpendingLike

Multiplicity = Literal["holm", "benjamini_hochberg"]

WHY_RULE_IS_FIXED = (
    "The earlier looks spent alpha under that rule, and a rule that changes does not hold it"
)
WHY_BIAS_IS_FIXED = (
    "The earlier looks were calibrated that way, and a choice made since has seen the data"
)
_WHY_NOISE_IS_FIXED = (
    "Trying again with other random numbers or arithmetic is another chance to signal"
)


class Saved(Enum):
    """When a result records an option among its attributes."""

    ALWAYS = auto()
    UNLESS_DEFAULT = auto()
    BY_BOUNDARY = auto()
    """As several attributes: see `boundary_attributes`."""
    BY_FIT = auto()
    """By the fit of the bias, which may have been made apart."""
    BY_DATA = auto()


class Flag(NamedTuple):
    """A flag of the command line, and the key of the same name in a settings file."""

    kind: Any
    """The type that the command line parses."""
    help: str
    name: str = ""
    """The option's own, unless the flag sets only a part of its value."""
    by_outcome: bool = False
    """A settings file may give one number, or a table of them by outcome."""


@dataclass(frozen=True)
class Option:
    default: Any
    flags: tuple[Flag, ...]
    checked: Callable[[str, Any], Any] | None
    """(name, value) -> the value, cleaned. Options that depend on others are checked together."""
    saved: Saved
    saved_as: str
    """The attribute's name. It must never change, or saved results would lose the option."""
    fixed_because: str | None
    """Why an update may not change it; None if it can be amended."""
    in_planning: bool
    """It bears on the boundary and power of a single design."""


def _switch(name: str, value: object) -> bool:
    if value not in (True, False, None):
        raise _support.InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _option(
    default: Any,
    *flags: Flag,
    checked: Callable[[str, Any], Any] | None = None,
    saved: Saved = Saved.UNLESS_DEFAULT,
    saved_as: str = "",
    fixed_because: str | None = WHY_RULE_IS_FIXED,
    in_planning: bool = False,
) -> Any:
    option = Option(default, flags, checked, saved, saved_as, fixed_because, in_planning)
    return field(default=default, metadata={"option": option})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DeclaredOptions:
    """The fields of `Protocol`, in the order in which they are saved and shown."""

    alpha: float = _option(
        0.05,
        Flag(float, "Chance of a false signal per outcome."),
        checked=lambda name, x: _support.check.probability(name, x),
        saved=Saved.ALWAYS,
        in_planning=True,
    )
    boundary: BoundaryLike = _option(
        "flat",
        Flag(str, "flat, constant_p (signals sooner under bias) or bayesian."),
        Flag(float, "Prior mean log ratio, for the Bayesian boundary (0).", "effect_location"),
        Flag(float, "Its prior SD (1).", "effect_scale"),
        saved=Saved.BY_BOUNDARY,
        in_planning=True,
    )
    spending: SpendingLike | None = _option(
        None,
        Flag(str, "Instead of a boundary: power, pocock, obrien_fleming, gamma, wald or optimal."),
        Flag(float, "Of power spending (1).", "rho"),
        Flag(float, "Of gamma spending (1).", "gamma"),
        Flag(
            float,
            "Size at which all of alpha is spent (the last look's).",
            "planned_size",
            by_outcome=True,
        ),
        Flag(float, "Optimal spending's target.", "rate_ratio"),
        saved=Saved.BY_BOUNDARY,
        in_planning=True,
    )
    first_test: float | None = _option(
        None,
        Flag(int, "Make no test before this look, counted from 1."),
        saved=Saved.BY_BOUNDARY,
        in_planning=True,
    )
    method: Method = _option(
        "monte_carlo",
        Flag(str, "How to find thresholds: monte_carlo or exact."),
        saved=Saved.ALWAYS,
        fixed_because=_WHY_NOISE_IS_FIXED,
        in_planning=True,
    )
    simulations: int | None = _option(
        None,
        Flag(int, "Monte Carlo paths (a million)."),
        fixed_because=_WHY_NOISE_IS_FIXED,
        in_planning=True,
    )
    seed: int | None = _option(
        None,
        Flag(int, "Makes the run repeatable."),
        checked=lambda _, x: _support.check.seed_or_fresh(x),
        fixed_because=_WHY_NOISE_IS_FIXED,
        in_planning=True,
    )
    inference: Inference | None = _option(
        None,
        Flag(str, "How to fit the bias: nuts (the default), grid or mle."),
        saved=Saved.BY_FIT,
        fixed_because=WHY_BIAS_IS_FIXED,
    )
    prior: Prior | None = _option(
        None,
        Flag(float, "Of the prior on the bias's spread (0.5).", "sigma_scale"),
        Flag(
            str, "Of that prior (half_normal); reference suits few controls.", "sigma_distribution"
        ),
        saved=Saved.BY_FIT,
        fixed_because=WHY_BIAS_IS_FIXED,
    )
    zeros: Zeros = _option(
        "included",
        Flag(str, "included, or omitted if controls appear from their first event."),
        saved=Saved.BY_FIT,
        fixed_because=WHY_BIAS_IS_FIXED,
    )
    leave_one_out: bool = _option(
        True,
        Flag(bool, "Whether each control is tested against a fit without its own data."),
        checked=_switch,
        saved=Saved.ALWAYS,
        fixed_because=WHY_BIAS_IS_FIXED,
    )
    min_controls: int | None = _option(
        None,
        Flag(int, "Fewest controls that may calibrate (5)."),
        checked=lambda name, x: _support.check.whole(name, x, minimum=1),
        fixed_because=WHY_BIAS_IS_FIXED,
    )
    min_events: int = _option(
        1,
        Flag(int, "Fewest events that may signal."),
        checked=lambda name, x: _support.check.whole(name, x),
        saved=Saved.ALWAYS,
        in_planning=True,
    )
    threshold_draws: int = _option(
        0,
        Flag(int, "Posterior draws whose own thresholds show how uncertain the threshold is."),
        checked=lambda name, x: _support.check.whole(name, x, maximum=100_000),
        saved=Saved.ALWAYS,
        fixed_because=None,
    )
    design: DesignName | None = _option(
        None,
        Flag(str, "counts, conditional (reads historical_events) or information (estimates)."),
        saved=Saved.BY_DATA,
    )
    null_ratio: NullRatio = _option(
        1.0,
        Flag(list[str], "A margin to test against: 1.5, or outcome=1.5.", by_outcome=True),
        in_planning=True,
    )
    alternative: Alternative = _option(
        "greater", Flag(str, "greater, less or two_sided."), in_planning=True
    )
    multiplicity: Multiplicity | None = _option(
        None,
        Flag(str, "Over the outcomes of interest: holm or benjamini_hochberg."),
        checked=lambda name, x: _support.check.choice(name, x, get_args(Multiplicity)),
    )
    sequential_interval: float | None = _option(
        None,
        Flag(float, "Level of intervals that allow for stopping, as in 0.95."),
        checked=lambda name, x: _support.check.between(name, x, 0.5, 0.9999),
        fixed_because="The intervals of the outcomes that have stopped were given at that level",
    )


def _named(name: str, option: Option) -> Option:
    flags = tuple(flag._replace(name=flag.name or name) for flag in option.flags)
    return replace(option, flags=flags, saved_as=option.saved_as or name)


OPTIONS = {
    each.name: _named(each.name, each.metadata["option"]) for each in fields(DeclaredOptions)
}
