"""The table ``[raw]`` of a settings file: from doses, rates and cases to counts."""

from datetime import date, timedelta
from typing import Any

import xarray as xr

from .._support import InputError, check
from ..data import limits, read
from ..programme import (
    expected_counts,
    observed_counts,
    option_by_outcome,
    reporting_delay,
    risk_sets,
)
from .options import Options, picked

_OF_FILES = ("columns", "date_format", "encoding", "sheet")
_OF_CASES = ("as_of", "negative_controls", "accept_falls")
_ONLY_WITH_RATES = ("rates", "projected", "per", "historical_events")
_ONLY_WITH_WINDOW = ("comparator", "outcomes", "planned_cases")


def counts(options: Options) -> xr.Dataset:
    raw = checked(options, "cases")
    if "data" in options:
        raise InputError("Give a file of counts or raw tables under [raw], not both.")
    if "as_of" not in options:
        raise InputError(
            "Raw tables need --as-of DATE: the last day that they are complete for. Later looks "
            "are planned ones."
        )
    if "comparison_window" in raw:
        data = risk_sets(
            _source(raw, "cases"),
            _source(raw, "doses"),
            looks=looks_of(raw),
            planned_size=raw.get("planned_cases"),
            delay=_delay(options),
            **picked(raw, "risk_window", "comparison_window", "comparator", "outcomes"),
            **picked(options, *_OF_FILES, *_OF_CASES, "decimal", "strata"),
        )
    else:
        given = picked(options, *_OF_FILES, *_OF_CASES)
        data = observed_counts(_source(raw, "cases"), expected(options), **given)
    return read(data, **picked(options, "exclude", "design", "keep_extreme"))


def checked(options: Options, *also_needed: str) -> Options:
    """The table, once its keys are known to go together."""
    raw: Options = options["raw"]
    compared = "comparison_window" in raw
    for key in ("risk_window", "looks", *also_needed, *(() if compared else ("rates", "doses"))):
        if key not in raw:
            instead = ", or raw.comparison_window for a design without rates" * (key == "rates")
            raise InputError(f"The settings lack raw.{key}{instead}.")
    if unused := list(picked(raw, *(_ONLY_WITH_RATES if compared else _ONLY_WITH_WINDOW))):
        relation = "has no use beside" if compared else "needs"
        raise InputError(f"raw.{unused[0]} {relation} raw.comparison_window.")
    if "historical_events" in raw and options.get("design") != "conditional":
        raise InputError('raw.historical_events needs design = "conditional".')
    if "delay" in raw and "delay_from" in raw:
        raise InputError("Give raw.delay or raw.delay_from, not both.")
    if "delay_as_of" in raw and "delay_from" not in raw:
        raise InputError("raw.delay_as_of needs raw.delay_from.")
    unused = [name for name in ("by", "look_order", "look") if options.get(name)]
    if unused := unused + ["cumulative"] * (not options.get("cumulative", True)):
        raise InputError(f"The option {unused[0]} is for a table of counts, not for raw tables.")
    return raw


def expected(options: Options) -> xr.Dataset:
    raw = options["raw"]
    out = expected_counts(
        _source(raw, "doses"),
        _source(raw, "rates"),
        looks=looks_of(raw),
        delay=_delay(options),
        projected=_source(raw, "projected"),
        **picked(raw, "risk_window", "per"),
        **picked(options, *_OF_FILES, "decimal", "strata"),
    )
    if "historical_events" in raw:
        names = out["outcome"].values.astype(str).tolist()
        events = option_by_outcome(
            "raw.historical_events", raw["historical_events"], names, check.positive
        )
        out["historical_events"] = "outcome", events
    if options.get("design") == "conditional" and "historical_events" not in out:
        raise InputError(
            "The conditional design needs one historical count for each outcome: give "
            "raw.historical_events. A column of the rates serves only if strata share a rate."
        )
    return out


def _source(raw: Options, key: str) -> Any:
    paths = raw.get(key)
    return paths[0] if paths and len(paths) == 1 else paths


def looks_of(raw: Options) -> list[date | str]:
    looks = raw["looks"]
    if isinstance(looks, list):
        return looks
    every = check.whole("raw.looks.every", looks["every"], minimum=1)
    count = check.whole("raw.looks.count", looks["count"], minimum=1, maximum=limits.MAX_LOOKS)
    try:
        return [looks["first"] + timedelta(every * i) for i in range(count)]
    except OverflowError:
        raise InputError("raw.looks runs past the end of the calendar; every is in days.") from None


def _delay(options: Options) -> Any:
    raw = options["raw"]
    if "delay_from" not in raw:
        return raw.get("delay")
    if (as_of := raw.get("delay_as_of", options.get("as_of"))) is None:
        raise InputError("raw.delay_from needs raw.delay_as_of, the day that list is complete for.")
    return reporting_delay(_source(raw, "delay_from"), as_of=as_of, **picked(options, *_OF_FILES))


def definitions(options: Options) -> Options:
    """What decides which cases count, and against what. It may not change on the way."""
    raw = options["raw"]
    usual = {"comparator": "concurrent"} if "comparison_window" in raw else {"per": 100_000}
    keys = ("risk_window", "comparison_window", "comparator", "per", "planned_cases")
    strata = options.get("strata")
    return usual | picked(raw, *keys) | ({} if strata is None else {"strata": sorted(strata)})
