"""A `Protocol` from flags and settings, and back; and refusing settings that would change one."""

import json
from collections.abc import Mapping
from typing import Any, get_args

import numpy as np
import xarray as xr

from .._support import InputError, check, look_list
from ..bias import Prior
from ..data import design_of
from ..maxsprt import SHAPES, AlphaSpending, BayesianBoundary, BoundaryName, OptimalSpending
from ..programme import DEFAULT_KEY
from ..surveillance import (
    OPTIONS,
    WHY_BIAS_IS_FIXED,
    WHY_RULE_IS_FIXED,
    Protocol,
    look_places,
    reading_of,
)
from .options import FLAGS, Options, picked
from .raw_tables import checked, definitions
from .record import FolderRecord

_BELONGS_TO = {
    "rho": ("--spending", ["power"]),
    "gamma": ("--spending", ["gamma"]),
    "planned_size": ("--spending", SHAPES),
    "rate_ratio": ("--spending", ["optimal"]),
    "effect_location": ("--boundary", ["bayesian"]),
    "effect_scale": ("--boundary", ["bayesian"]),
}
_WHY_COUNTS = "The new counts would not continue those that the earlier looks were decided on"


def protocol_of(options: Options) -> Protocol:
    """It states the options that were stated. Most have one flag, of their own name."""
    values = picked(options, *OPTIONS) | _boundary_of(options)
    if of_prior := picked(options, *(flag.name for flag in OPTIONS["prior"].flags)):
        values["prior"] = Prior(**of_prior)
    return Protocol(**values)


def _boundary_of(options: Options) -> Options:
    """``boundary`` or ``spending`` as an object, where flags give it parameters."""
    boundary, spending = options.get("boundary", "flat"), options.get("spending")
    given = picked(options, *_BELONGS_TO)
    name: Any = check.choice("--boundary", boundary, get_args(BoundaryName))
    shape: Any = spending
    if spending is not None:
        shape = check.choice("--spending", spending, (*SHAPES, "optimal"))
        if name != "flat":
            raise InputError("Give --boundary or --spending, not both.")
    for key in given:
        flag, owners = _BELONGS_TO[key]
        if (shape or name) not in owners:
            raise InputError(f"--{key.replace('_', '-')} needs {flag} {' or '.join(owners)}.")
    if shape == "optimal":
        if not given:
            raise InputError("--spending optimal needs --rate-ratio, the effect to find soonest.")
        return {"spending": OptimalSpending(**given)}
    if shape:
        return {"spending": AlphaSpending(shape=shape, **given)}
    return {"boundary": BayesianBoundary(**given)} if given else {}


def flags_of(protocol: Protocol) -> Options:
    """A result's protocol under the command line's names; None where a flag has no part in it."""
    found = dict.fromkeys(FLAGS) | picked(vars(protocol), *FLAGS)
    boundary, spending = protocol.boundary, protocol.spending
    for part in (protocol.prior, boundary, spending):
        found |= picked(getattr(part, "__dict__", {}), *FLAGS)
    if isinstance(spending, AlphaSpending):
        found["spending"] = spending.shape
    elif isinstance(spending, OptimalSpending):
        found["spending"] = "optimal"
    elif isinstance(boundary, BayesianBoundary):
        found["boundary"] = "bayesian"
    return found


def amended_protocol(options: Options, result: xr.Dataset, record: FolderRecord) -> Protocol | None:
    """The result's protocol, if the settings amend it. Any change that is not allowed is refused.

    A setting that was never in the file, such as a seed that was drawn, need not be there.
    """
    protocol = Protocol.of(result)
    then = flags_of(protocol) | picked(reading_of(result), "keep_extreme")
    why = {flag: OPTIONS[name].fixed_because for flag, name in FLAGS.items()}
    why["keep_extreme"] = WHY_BIAS_IS_FIXED
    now = picked(options, *then)
    if "boundary" in options and "spending" not in options:
        now = {"spending": None} | now
    changes = {key: value for key, value in now.items() if value != then[key]}
    if "in_file" in options:
        dropped = [key for key in record.options.get("in_file", ()) if key not in options]
        changes |= dict.fromkeys(picked(then, *dropped))
    for key, value in changes.items():
        if (reason := why[key]) is not None:
            raise _changed(key, then[key], value, reason)
    _check_definitions(options, result, record)
    values = {key: OPTIONS[key].default if x is None else x for key, x in changes.items()}
    return protocol.replace(**values) if values else None


def _check_definitions(options: Options, result: xr.Dataset, record: FolderRecord) -> None:
    """Raw tables must be counted as they were."""
    if record.raw is None:
        return
    if "raw" not in options:
        raise InputError(
            "These results were counted from raw tables. Give the programme's --settings, and "
            "--as-of."
        )
    checked(options | {"design": design_of(result)}, "cases")
    stated = definitions(record.options | options)
    for key in dict.fromkeys([*record.raw, *stated]):
        _check_definition(key, record.raw.get(key), stated.get(key), result["outcome"].values)


def _check_definition(key: str, was: Any, now: Any, outcomes: np.ndarray) -> None:
    """Outcome by outcome, so that one may join with a window of its own."""
    name = key if key == "strata" else f"raw.{key}"
    why = WHY_RULE_IS_FIXED if key == "planned_cases" else _WHY_COUNTS
    by_outcome = isinstance(was, Mapping) or isinstance(now, Mapping)
    for outcome in outcomes.astype(str).tolist():
        before, after = (
            each.get(outcome, each.get(DEFAULT_KEY)) if isinstance(each, Mapping) else each
            for each in (was, now)
        )
        if before != after:
            raise _changed(name + f" of outcome {outcome}" * by_outcome, before, after, why)


def _changed(name: str, was: object, now: object, why: str) -> InputError:
    before, after = ("not set" if x is None else json.dumps(x, default=float) for x in (was, now))
    return InputError(
        f"The protocol has changed: {name} was {before} and is now {after}. {why}. Put it back, or "
        "make a separate analysis with bayescal run and another --out."
    )


def check_looks(options: Options, result: xr.Dataset, data: xr.Dataset, past: np.ndarray) -> None:
    """Where leaving looks out of the data would go wrong unnoticed."""
    if "raw" in options:
        if (gone := _lacking(result["look"].values, data)).size:
            raise InputError(
                f"The protocol has changed: raw.looks no longer has {look_list(gone)}. The "
                "earlier boundaries rest on the planned looks, so put them back."
            )
    elif not options.get("cumulative", True) and (gone := _lacking(past, data)).size:
        raise InputError(
            f"Incremental counts are summed from the first look, and the new data lack "
            f"{look_list(gone)}. Give the whole table, or cumulative counts with --cumulative."
        )


def _lacking(looks: np.ndarray, data: xr.Dataset) -> np.ndarray:
    return looks[look_places(data["look"].values, looks) < 0]
