"""Rules to compare: each is a `Protocol`, or a dict of the options of `surveil` and `fit_bias`."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import xarray as xr

from .._support import InputError
from ..bias import NAMES, BiasFit, ModelOptions, Prior, Sampler, family_only, fit_of, to_json
from ..data import DESIGN
from ..surveillance import (
    OPTIONS,
    Protocol,
    attributes_of,
    check_agrees,
    check_bias,
    fit_under,
    prepared_for_study,
    settled,
    with_keywords,
)

Rules = Mapping[str, Protocol | Mapping[str, Any]]
_SAMPLER = tuple(asdict(Sampler()))
_OF_MODEL = tuple(name for name in NAMES if name not in OPTIONS)
_OF_PROTOCOL = tuple(name for name in OPTIONS if name != "threshold_draws")
_KEYS = ("protocol", "bias", *_OF_PROTOCOL, *_OF_MODEL, *_SAMPLER)


@dataclass(frozen=True, eq=False)
class StudyRule:
    name: str
    protocol: Protocol
    given: BiasFit | None
    """Its ``bias``, if it does not fit one."""
    model: ModelOptions
    sampler: Sampler | None

    def prepared(self, data: xr.Dataset) -> xr.Dataset:
        """The data under this rule's design."""
        data = prepared_for_study(self.protocol, data)
        if self.given is not None:
            check_bias(self.given, data)
        return data

    @property
    def fit_key(self) -> object:
        """Rules with the same key can share a fit."""
        protocol = self.protocol
        sampling = (self.sampler, protocol.seed) if protocol.inference == "nuts" else None
        fitted = (protocol.inference, protocol.prior, protocol.min_controls, self.model)
        return protocol.design, self.given or (*fitted, sampling)

    def fit(self, data: xr.Dataset) -> BiasFit:
        return self.given or fit_under(self.protocol, data, model=self.model, sampler=self.sampler)

    def described(self) -> dict[str, object]:
        protocol = self.protocol
        found = attributes_of(protocol) | ({DESIGN: protocol.design} if protocol.design else {})
        if self.given is not None:
            return found | self.given.settings
        found |= {"inference": protocol.inference, "prior": to_json(protocol.prior or Prior())}
        return found | (asdict(self.sampler) if self.sampler else {}) | self.model.described()


def checked_rules(rules: Rules, **defaults: Any) -> list[StudyRule]:
    """``defaults`` are the caller's own options, which a rule may override."""
    example = '{"paper": {}, "early": {"boundary": "constant_p"}}'
    if not isinstance(rules, Mapping) or not rules:
        raise InputError(
            f"rules must map names to protocols or dicts of options, such as {example}."
        )
    checked = []
    models: dict[object, ModelOptions] = {}
    for name, options in rules.items():
        options = {"protocol": options} if isinstance(options, Protocol) else options
        if not isinstance(name, str) or not isinstance(options, Mapping):
            raise InputError(
                f"rules must map names to protocols or dicts of options, such as {example}; "
                f"{name!r} does not."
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
    if unknown := [key for key in options if key not in _KEYS]:
        raise InputError(f"{unknown[0]!r} is no option of a rule. Use {', '.join(_KEYS)}.")
    sampler = {key: value for key in _SAMPLER if (value := options.pop(key, None)) is not None}
    given = None if (bias := options.pop("bias", None)) is None else fit_of(bias)
    of_model = {key: options.pop(key) for key in _OF_MODEL if key in options}
    check_agrees(options.get("protocol"), given)
    options = with_keywords(options.pop("protocol", None), options) | {"threshold_draws": 0}
    model = _model(of_model | {"zeros": options.get("zeros", Protocol.zeros)}, models)
    usual: dict[str, Any] = {"method": "exact", **defaults, "prior": None}
    if given is None:
        sampled = model.needs_sampling
        options["inference"] = options.get("inference") or ("nuts" if sampled else "grid")
        if (prior := defaults.get("prior")) and model.model is None:
            usual["prior"] = family_only(prior) if options["inference"] == "mle" else prior
    elif model.needs_sampling:
        raise InputError("Give either bias, or the options to fit one here, such as related.")
    protocol = settled(Protocol(**usual | options), given)
    model.check_fit(str(protocol.inference), protocol.prior or Prior())
    if sampler and (given or protocol.inference != "nuts"):
        raise InputError(f'{", ".join(sampler)} can be set only with inference="nuts".')
    return StudyRule(name, protocol, given, model, Sampler(**sampler) if sampler else None)
