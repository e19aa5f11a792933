"""Refusing settings that would change a programme's protocol on the way."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._support import InputError, look_list
from ..data import design_of
from ..maxsprt import AlphaSpending, BayesianBoundary, OptimalSpending, recorded_options
from ..programme import DEFAULT
from ..surveillance import Settings
from .options import Options, picked
from .raw_tables import checked, definitions
from .record import Record
from .repeats import look_places

_WHY_TESTS = (
    "The earlier looks spent alpha under that rule, and a rule that changes does not hold it"
)
_WHY_BIAS = "The earlier looks were calibrated that way, and a choice made since has seen the data"
_WHY_NOISE = "Trying again with other random numbers or arithmetic is another chance to signal"
_WHY_COUNTS = "The new counts would not continue those that the earlier looks were decided on"
_OF_BIAS = ("inference", "sigma_scale", "sigma_distribution", "zeros", "min_controls")
_WHY = dict.fromkeys((*_OF_BIAS, "keep_extreme"), _WHY_BIAS)
_WHY |= dict.fromkeys(("seed", "method", "simulations"), _WHY_NOISE)


def protocol_of(result: xr.Dataset) -> Options:
    """A result's settings under the command line's names; None where one has no part in it."""
    chosen = recorded_options(result.attrs)
    settings = Settings.from_attributes(result.attrs, chosen)
    boundary, spending = chosen.boundary, chosen.spending
    found: Options = {
        "spending": None,
        "boundary": boundary,
        **dict.fromkeys(("rho", "gamma", "planned_size", "rate_ratio")),
        **dict.fromkeys(vars(BayesianBoundary())),
    }
    if isinstance(spending, AlphaSpending):
        found |= {"spending": spending.shape, **picked(vars(spending), *found)}
    elif isinstance(spending, OptimalSpending):
        found |= {"spending": "optimal", "rate_ratio": spending.rate_ratio}
    elif isinstance(boundary, BayesianBoundary):
        found |= {"boundary": "bayesian", **vars(boundary)}
    plain = ("alpha", "seed", "min_events", "multiplicity", "sequential_interval")
    return {
        **found,
        **picked(vars(settings), *plain, "inference", "min_controls"),
        **picked(vars(settings.prior), "sigma_scale", "sigma_distribution"),
        **vars(settings.hypothesis),
        "first_test": chosen.first_test,
        "method": result.attrs["method"],
        "simulations": settings.engine.simulations,
        "zeros": settings.model.zeros,
        "design": design_of(result),
        "keep_extreme": bool(result.attrs.get("keep_extreme")),
    }


def check_settings(options: Options, result: xr.Dataset, record: Record) -> None:
    """A setting that was never in the file, such as a seed that was drawn, need not be there."""
    then = protocol_of(result)
    if "boundary" in options and "spending" not in options and then["spending"]:
        raise _changed("spending", then["spending"], None, _WHY_TESTS)
    for key, now in picked(options, *then).items():
        if now != then[key]:
            raise _changed(key, then[key], now, _WHY.get(key, _WHY_TESTS))
    dropped = [key for key in record.options.get("in_file", ()) if key not in options]
    if "in_file" in options and (gone := picked(then, *dropped)):
        key = next(iter(gone))
        raise _changed(key, then[key], None, _WHY.get(key, _WHY_TESTS))
    if record.raw is None:
        return
    if "raw" not in options:
        raise InputError(
            "These results were counted from raw tables. Give the programme's --settings, and "
            "--as-of."
        )
    checked(options | {"design": then["design"]}, "cases")
    stated = definitions(record.options | options)
    for key in dict.fromkeys([*record.raw, *stated]):
        _check_definition(key, record.raw.get(key), stated.get(key), result["outcome"].values)


def _check_definition(key: str, was: Any, now: Any, outcomes: np.ndarray) -> None:
    """Outcome by outcome, so that one may join with a window of its own."""
    name = key if key == "strata" else f"raw.{key}"
    why = _WHY_TESTS if key == "planned_cases" else _WHY_COUNTS
    by_outcome = isinstance(was, Mapping) or isinstance(now, Mapping)
    for outcome in outcomes.astype(str).tolist():
        before, after = (
            each.get(outcome, each.get(DEFAULT)) if isinstance(each, Mapping) else each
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
