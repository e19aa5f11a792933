"""`Protocol`: the statistical options as one value, and how calls and results take it up."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, ClassVar, ParamSpec, Self, TypeVar, get_args

import pandas as pd
import xarray as xr

from .._support import InputError, card, check
from ..bias import (
    MIN_CONTROLS,
    BiasFit,
    ModelOptions,
    Prior,
    Sampler,
    Zeros,
    checked_prior,
    describe_family,
    fit_controls,
    from_json,
)
from ..data import DesignName, design_of
from ..maxsprt import (
    PLANNED_SIZE,
    SIMULATIONS,
    BoundaryLike,
    BoundaryOptions,
    Engine,
    Hypothesis,
    SpendingLike,
    boundary_attributes,
    checked_engine,
    recorded_options,
    with_functions,
)
from . import migrations
from .options import OPTIONS, DeclaredOptions, Saved
from .results import checked_result

_P = ParamSpec("_P")
_R = TypeVar("_R")
_USUAL = {
    "simulations": SIMULATIONS,
    "inference": "nuts",
    "prior": Prior(),
    "min_controls": MIN_CONTROLS,
    "design": "counts",
}
"""What None comes to for these options, unless the bias or the data settle it."""
NEEDS_POSTERIOR = 'threshold_draws needs a posterior: inference="nuts" or "grid".'
_OPEN = (*_USUAL, "seed")


class _Stating:
    """Remembers which options were given, so that one given twice is known even at its default."""

    _stated: frozenset[str]

    def __new__(cls, *_: object, **options: object) -> Self:
        self = super().__new__(cls)
        stated = {name for name, x in options.items() if x is not None or name not in _OPEN}
        object.__setattr__(self, "_stated", frozenset(stated))
        return self


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Protocol(DeclaredOptions, _Stating):
    """The statistical options of a surveillance, as one value that cannot be changed.

    It has the options of `surveil`, with the same names and defaults, and checks them when it is
    made. Give it as ``protocol=`` to `surveil`, `update`, `sensitivity`, `critical_value`, `power`
    or `sample_size`, or as a rule to `evaluate` or `run_study`. Those calls take the options that
    it states. The rest keep the call's own defaults, or can be given as keywords. An option that
    is given both ways is refused.

    Two protocols are equal if they have no `differences`.

    Parameters
    ----------
    alpha, boundary, spending, first_test, method, simulations, seed
        The test, as for `surveil`.
    inference, prior, zeros, leave_one_out, min_controls
        The fit of the bias.
    design, null_ratio, alternative, min_events, multiplicity
        What is tested.
    sequential_interval, threshold_draws
        What is reported beside the decisions.

    Examples
    --------
    >>> protocol = Protocol(boundary="constant_p", alpha=0.01)
    >>> protocol
    Protocol(alpha=0.01, boundary='constant_p')
    >>> protocol.differences(Protocol(alpha=0.01))
    {'boundary': ('constant_p', 'flat')}
    """

    _boundary: ClassVar[BoundaryOptions]
    _hypothesis: ClassVar[Hypothesis]

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        for name, option in OPTIONS.items():
            if option.checked and (value := getattr(self, name)) is not option.default:
                keep(name, option.checked(name, value))
        check.choice("zeros", self.zeros, get_args(Zeros))
        if self.design is not None:
            check.choice("design", self.design, get_args(DesignName))
        if self.inference is not None or self.prior is not None:
            checked_prior(self.prior, "nuts" if self.inference is None else self.inference)
        # Planning and studies default to the exact method, so one that is not stated must not
        # refuse an alpha that is too small to simulate.
        method = self.method if self._stated & {"method", "simulations"} else "exact"
        if self.threshold_draws and self.inference == "mle":
            raise InputError(NEEDS_POSTERIOR)
        engine = checked_engine(method, self.simulations, self.seed or 0, self.alpha)
        options = BoundaryOptions(self.boundary, self.spending, self.first_test)
        hypothesis = Hypothesis(self.null_ratio, self.alternative)
        if not options.lacks_function:
            options.at(self.alpha)  # A fault in a spending function should show before any fit.
        options.check_target(hypothesis)
        hypothesis.check_min_events(self.min_events)
        keep("simulations", self.simulations and engine.simulations)
        keep("boundary", options.boundary)
        keep("null_ratio", hypothesis.null_ratio)
        keep("_boundary", options)
        keep("_hypothesis", hypothesis)

    @classmethod
    def of(cls, result: xr.Dataset) -> "Protocol":
        """The protocol that a result of `surveil` or `update` was made under.

        It states every option as it was used, the seed too. With a stated bias, ``inference`` and
        ``prior`` are None. A function of your own cannot be saved, so must be put back before
        the protocol is used again.
        """
        attrs = migrations.complete_attributes(checked_result(result))
        values = {name: attrs.get(each.saved_as, each.default) for name, each in OPTIONS.items()}
        values |= vars(recorded_options(attrs))
        values |= {"prior": from_json(values["prior"]), "design": design_of(result)}
        if values["inference"] == "stated":
            values |= {"inference": None, "prior": None}
        if isinstance(values["null_ratio"], str):
            values["null_ratio"] = json.loads(values["null_ratio"])
        if values["first_test"] is not None:
            values["first_test"] = int(values["first_test"])
        return cls(**values)

    def replace(self, **changes: Any) -> "Protocol":
        """A copy with these options changed. It states them, and those that this one states."""
        return Protocol(**stated_options(self) | changes)

    def differences(self, other: "Protocol") -> dict[str, tuple[Any, Any]]:
        """The options that differ, each with its value here and in ``other``.

        None is the same as the value that it stands for, such as "nuts" for ``inference``. A
        protocol without a seed agrees with any seed.
        """
        mine, theirs = _comparable(self), _comparable(checked_protocol(other))
        names = [name for name in OPTIONS if mine[name] != theirs[name]]
        if self.seed is None or other.seed is None:
            names = [name for name in names if name != "seed"]
        return {name: (getattr(self, name), getattr(other, name)) for name in names}

    def __eq__(self, other: object) -> bool:
        return not self.differences(other) if isinstance(other, Protocol) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.alpha, self.method, self.alternative, self.min_events))

    def __repr__(self) -> str:
        stated = (f"{name}={value!r}" for name, value in stated_options(self).items())
        return f"Protocol({', '.join(stated)})"

    def __str__(self) -> str:
        width = max(map(len, OPTIONS))
        lines = (f"  {name:<{width}}  {text}" for name, text in _in_words(self).items())
        return "\n".join(("Protocol", *lines))

    def _repr_html_(self) -> str:
        table = pd.Series(_in_words(self), name="value").to_frame()
        return card("Protocol", "The statistical options of a surveillance", table)


def _with_usual(protocol: Protocol) -> dict[str, Any]:
    values = {name: getattr(protocol, name) for name in OPTIONS}
    return values | {name: usual for name, usual in _USUAL.items() if values[name] is None}


def _comparable(protocol: Protocol) -> dict[str, Any]:
    """Boundaries are compared as they are saved, by which a user's function is known too."""
    boundary = boundary_attributes(BoundaryOptions(protocol.boundary))
    spending = boundary_attributes(BoundaryOptions(spending=protocol.spending))
    spending[PLANNED_SIZE] = json.loads(str(spending.get(PLANNED_SIZE, "null")))
    saved = {"boundary": boundary, "spending": spending, "first_test": protocol.first_test or 1}
    return _with_usual(protocol) | saved


def _in_words(protocol: Protocol) -> dict[str, str]:
    words = {name: "none" if x is None else str(x) for name, x in _with_usual(protocol).items()}
    instead = {
        "boundary": (protocol.spending is not None, "set by spending"),
        "simulations": (protocol.method == "exact", "none"),
        "seed": (protocol.seed is None, "drawn afresh"),
        "prior": (protocol.inference == "mle", describe_family(protocol.prior or Prior())),
        "design": (protocol.design is None, "that of the data"),
    }
    words |= {name: text for name, (applies, text) in instead.items() if applies}
    for name in OPTIONS.keys() - protocol._stated:
        fitted = OPTIONS[name].saved is Saved.BY_FIT
        words[name] += " (default, unless a bias is given)" if fitted else " (default)"
    return words


# What the rest of the package asks of a protocol.


def boundary_options_of(protocol: Protocol) -> BoundaryOptions:
    return protocol._boundary


def hypothesis_of(protocol: Protocol) -> Hypothesis:
    return protocol._hypothesis


def engine_of(protocol: Protocol) -> Engine:
    """Without a seed, each call draws a fresh one."""
    return checked_engine(protocol.method, protocol.simulations, protocol.seed, protocol.alpha)


def stated_options(protocol: Protocol | None) -> dict[str, Any]:
    """The options that it was made with."""
    if protocol is None:
        return {}
    stated = checked_protocol(protocol)._stated
    return {name: getattr(protocol, name) for name in OPTIONS if name in stated}


def checked_protocol(protocol: object) -> Protocol:
    if not isinstance(protocol, Protocol):
        raise InputError(f"protocol must be a bayescal.Protocol, not a {type(protocol).__name__}.")
    return protocol


def saved_options(protocol: Protocol, *names: str) -> dict[str, object]:
    """These options as a result's attributes. Those that others save are left out."""
    attrs: dict[str, object] = {}
    for name in names:
        option, value = OPTIONS[name], getattr(protocol, name)
        changed = option.saved is Saved.UNLESS_DEFAULT and value != option.default
        if changed or option.saved is Saved.ALWAYS:
            attrs[option.saved_as] = json.dumps(value) if isinstance(value, Mapping) else value
    return attrs


def attributes_of(protocol: Protocol) -> dict[str, object]:
    """All that a result records of a `settled` protocol, beside its fit's and its data's own."""
    of_test = engine_of(protocol).attributes() | boundary_attributes(protocol._boundary)
    return of_test | saved_options(protocol, *OPTIONS)


# Calls that take both a protocol and keywords.


def with_keywords(protocol: Protocol | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the protocol states, and the keywords. None may be given both ways."""
    stated = stated_options(protocol)
    if twice := [name for name in stated if name in keywords]:
        both = ", ".join(f"{name}={stated[name]!r}" for name in twice)
        raise InputError(
            f"{', '.join(twice)} cannot be given both ways: the protocol already has {both}. "
            "Leave out the keyword, or change the protocol."
        )
    return stated | dict(keywords)


def takes_protocol(*own: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Fill in a call's keywords from its ``protocol``. The ``own`` ones mean something else there.

    Only a wrapper can see that a keyword was given at its default.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        shared = (OPTIONS.keys() & inspect.signature(function).parameters) - set(own)

        @wraps(function)
        def call(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
            if (protocol := keywords.get("protocol")) is not None:
                given = {name: keywords[name] for name in shared & keywords.keys()}
                options = with_keywords(checked_protocol(protocol), given)
                keywords.update({name: options[name] for name in shared & options.keys()})
            return function(*arguments, **keywords)

        return call

    return decorate


def protocol_from(arguments: Mapping[str, Any], *own: str) -> Protocol:
    """One protocol from all the arguments of a call that `takes_protocol`, but for its ``own``."""
    keywords = {name: arguments[name] for name in OPTIONS if name in arguments and name not in own}
    return Protocol(**stated_options(arguments["protocol"]) | keywords)


# Starting and continuing a programme.


def settled(protocol: Protocol, fit: BiasFit | None = None) -> Protocol:
    """With a seed, and with the options of the bias as they will be used.

    ``fit`` is a bias that the user gave, with which those options must agree.
    """
    values = {name: _with_usual(protocol)[name] for name in ("inference", "prior", "min_controls")}
    if fit is not None:
        # Calls fill in their defaults, which do not count as asked for.
        changed = {n: x for n, x in stated_options(protocol).items() if x != OPTIONS[n].default}
        _check_agreement(changed, fit)
        fewest = protocol.min_controls or fit.min_controls or MIN_CONTROLS
        if fewest < fit.min_controls:
            raise InputError(
                f"This bias was fitted with min_controls={fit.min_controls}; refit to lower it."
            )
        values = {"zeros": fit.zeros, "min_controls": fewest}
        if fit.inference != "stated":
            values |= {"inference": fit.inference, "prior": fit.prior}
    return protocol.replace(
        **values, method=protocol.method, seed=check.seed_or_fresh(protocol.seed)
    )


def check_agrees(protocol: Protocol | None, fit: BiasFit | None) -> None:
    """Refuse a user's bias that was not fitted as the user's protocol states."""
    if fit is not None:
        _check_agreement(stated_options(protocol), fit)


def _check_agreement(asked: Mapping[str, Any], fit: BiasFit) -> None:
    for name, option in OPTIONS.items():
        if option.saved is Saved.BY_FIT and name in asked and asked[name] != getattr(fit, name):
            raise InputError(
                "Give either bias, or the options to fit one here, unless they agree. This bias "
                f"has {name} {getattr(fit, name)}, not {asked[name]}."
            )


def fit_under(
    protocol: Protocol,
    data: xr.Dataset,
    *,
    model: ModelOptions | None = None,
    sampler: Sampler | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> BiasFit:
    """Fit the bias as a protocol says. The keywords are the options that only `fit_bias` has."""
    values = _with_usual(protocol)
    return fit_controls(
        data,
        values["inference"],
        values["prior"],
        values["min_controls"],
        protocol.seed if seed is None else seed,
        sampler,
        progress,
        model or ModelOptions(zeros=protocol.zeros),
    )


def restored(
    recorded: Protocol, boundary: BoundaryLike | None, spending: SpendingLike | None
) -> Protocol:
    """A result's protocol, with the user's function given again if it had one."""
    options = with_functions(recorded._boundary, boundary, spending)
    return recorded.replace(boundary=options.boundary, spending=options.spending)


def amended(recorded: Protocol, proposed: Protocol) -> Protocol:
    """A result's protocol with the changes that another states. Those not allowed are refused."""
    changes = {
        n: pair for n, pair in recorded.differences(proposed).items() if n in proposed._stated
    }
    if fixed := [name for name in changes if OPTIONS[name].fixed_because is not None]:
        listed = "; ".join(f"{n} was {changes[n][0]!r} and is now {changes[n][1]!r}" for n in fixed)
        reasons = dict.fromkeys(f"{OPTIONS[name].fixed_because}." for name in fixed)
        raise InputError(
            f"The protocol has changed: {listed}. {' '.join(reasons)} Put it back, or make a "
            "separate analysis with surveil."
        )
    return recorded.replace(**{name: now for name, (_, now) in changes.items()})
