"""Rules to compare, each a dict of the options of `surveil` and `fit_bias`."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any, get_args

import xarray as xr

from .._support import InputError, check
from ..bias import NAMES, BiasFit, ModelOptions, Sampler, family_only, fit_of, to_json
from ..data import DESIGN, DesignName, read
from ..maxsprt import BoundaryOptions
from ..surveillance import (
    NEEDS_DESIGN,
    Settings,
    check_bias,
    fit_for,
    size_column,
    with_information,
)

Rules = Mapping[str, Mapping[str, Any]]
_BOUNDARY = ("boundary", "spending", "first_test")
_SAMPLER = tuple(asdict(Sampler()))
_DEFAULTS: dict[str, Any] = {
    "inference": None,
    "prior": None,
    "method": "exact",
    "simulations": None,
    "leave_one_out": True,
    "min_controls": None,
    "min_events": 1,
    "null_ratio": 1.0,
    "alternative": "greater",
    "multiplicity": None,
    "sequential_interval": None,
}
_OPTIONS = ("bias", "design", "alpha", "seed", *_BOUNDARY, *_DEFAULTS, *NAMES, *_SAMPLER)


@dataclass(frozen=True, eq=False)
class StudyRule:
    name: str
    settings: Settings
    given: BiasFit | None
    """Its ``bias``, if it does not fit one."""
    design: DesignName | None
    """None for that of the data."""

    def prepared(self, data: xr.Dataset) -> xr.Dataset:
        """The data under this rule's design, which must give them sizes."""
        data = with_information(data if self.design is None else read(data, design=self.design))
        if size_column(data) is None:
            raise InputError(NEEDS_DESIGN)
        self.settings.hypothesis.check_outcomes(data["outcome"].values)
        if self.given is not None:
            check_bias(self.given, data)
        return data

    @property
    def fit_key(self) -> object:
        """Rules with the same key can share a fit."""
        settings = self.settings
        sampling = (settings.sampler, settings.seed) if settings.inference == "nuts" else None
        fitted = (settings.inference, settings.prior, settings.min_controls, settings.model)
        return self.design, self.given or (*fitted, sampling)

    def fit(self, data: xr.Dataset) -> BiasFit:
        return self.given or fit_for(data, self.settings, progress=False)

    def described(self) -> dict[str, object]:
        settings = self.settings
        fitted: dict[str, object] = {
            "inference": settings.inference,
            "prior": to_json(settings.prior),
        }
        fitted |= (
            asdict(settings.sampler) if settings.sampler else {}
        ) | settings.model.described()
        design = {} if self.design is None else {DESIGN: self.design}
        return settings.attributes() | design | (self.given.settings if self.given else fitted)


def checked_rules(rules: Rules, **defaults: Any) -> list[StudyRule]:
    """``defaults`` are the caller's own options, which a rule may override."""
    example = '{"paper": {}, "early": {"boundary": "constant_p"}}'
    if not isinstance(rules, Mapping) or not rules:
        raise InputError(f"rules must map names to dicts of options, such as {example}.")
    checked = []
    models: dict[object, ModelOptions] = {}
    for name, options in rules.items():
        if not isinstance(name, str) or not isinstance(options, Mapping):
            raise InputError(
                f"rules must map names to dicts of options, such as {example}; {name!r} does not."
            )
        with naming(name):
            checked.append(_checked(name, dict(options), defaults, models))
    return checked


@contextmanager
def naming(rule: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Rule {rule!r}: {error}") from None


def described(rules: list[StudyRule]) -> str:
    return json.dumps({rule.name: rule.described() for rule in rules}, default=float)


def _model(given: dict[str, Any], known: dict[object, ModelOptions]) -> ModelOptions:
    """Rules that name the same tables get the same object, and so can share a fit."""

    def identity(value: object) -> object:
        if isinstance(value, dict):
            return frozenset((key, identity(each)) for key, each in value.items())
        if isinstance(value, list | tuple):
            return tuple(map(identity, value))
        return value if isinstance(value, str) else id(value)

    if (key := identity(given)) not in known:
        known[key] = ModelOptions.checked(**given)
    return known[key]


def _checked(
    name: str,
    options: dict[str, Any],
    defaults: Mapping[str, Any],
    models: dict[object, ModelOptions],
) -> StudyRule:
    if unknown := [key for key in options if key not in _OPTIONS]:
        raise InputError(f"{unknown[0]!r} is no option of a rule. Use {', '.join(_OPTIONS)}.")
    if options.get("leave_one_out", True) not in (True, False):
        raise InputError(f"leave_one_out must be True or False, not {options['leave_one_out']!r}.")
    if (design := options.pop("design", None)) is not None:
        check.choice("design", design, get_args(DesignName))
    boundary = BoundaryOptions(**{key: options.pop(key) for key in _BOUNDARY if key in options})
    sampler = {key: value for key in _SAMPLER if (value := options.pop(key, None)) is not None}
    given = None if (bias := options.pop("bias", None)) is None else fit_of(bias)
    model = _model({key: options.pop(key) for key in NAMES if key in options}, models)
    usual: dict[str, Any] = _DEFAULTS | dict(defaults) | {"prior": None, "model": model}
    if given is None:
        options["inference"] = options.get("inference") or (
            "nuts" if model.needs_sampling else "grid"
        )
        if (prior := defaults.get("prior")) and model.model is None:
            usual["prior"] = family_only(prior) if options["inference"] == "mle" else prior
    settings = Settings.checked(given, boundary, **(usual | options))
    if sampler and (given or settings.inference != "nuts"):
        raise InputError(f'{", ".join(sampler)} can be set only with inference="nuts".')
    return StudyRule(
        name, replace(settings, sampler=Sampler(**sampler) if sampler else None), given, design
    )
