"""The designs that ``plan`` was asked about."""

from typing import Any

import numpy as np
import pandas as pd

from .._support import InputError, check, collected_warnings
from ..data import read
from ..maxsprt import (
    MAX_DESIGN_LOOKS,
    BinomialDesign,
    ConditionalPoissonDesign,
    ContinuousConditionalDesign,
    ContinuousPoissonDesign,
    Design,
    Hypothesis,
    InformationDesign,
    PoissonDesign,
    PoissonRegressionDesign,
)
from ..programme import DEFAULT_KEY, option_by_outcome, window_pairs
from . import raw_tables
from .options import Options, picked, without

SIZES = ("size", "sizes", "events")
OF_DESIGN = (*SIZES, "looks", "p", "z", "historical_events", "continuous")
_TAKES = {
    "poisson": ("continuous",),
    "binomial": ("p", "z"),
    "conditional": ("historical_events", "continuous", "events"),
    "information": (),
    "regression": ("p", "z"),
}
_ANY_SIZE = 100
"""For a design that only lends its shape to the search for a size."""


def stated_design(plan: Options, options: Options) -> Design:
    kind, fewest = _kind(plan, options), picked(options, "min_events")
    if len(given := list(picked(plan, *SIZES))) > 1:
        raise InputError(f"Give --{given[0]} or --{given[1]}, not both.")
    historical = picked(plan, "historical_events")
    if plan.get("continuous"):
        if "looks" in plan or "sizes" in plan:
            raise InputError("A continuous design has no looks: give it only a --size.")
        size = None if "events" in plan else plan.get("size", _ANY_SIZE)
        if kind == "poisson":
            return ContinuousPoissonDesign(plan.get("size", _ANY_SIZE), **fewest)
        return ContinuousConditionalDesign(size, **picked(plan, "events"), **historical, **fewest)
    if "events" in plan:
        raise InputError("--events needs --continuous.")
    sizes, shares = _sizes(plan, whole=kind == "binomial"), picked(plan, "p", "z")
    if kind == "information":
        if fewest.get("min_events", 1) > 1:
            raise InputError("The information design counts no events, so takes no --min-events.")
        return InformationDesign(sizes)
    kinds: dict[str, Any] = {
        "poisson": PoissonDesign,
        "binomial": BinomialDesign,
        "conditional": ConditionalPoissonDesign,
        "regression": PoissonRegressionDesign,
    }
    design: Design = kinds[kind](sizes, **shares, **historical, **fewest)
    return design


def _kind(plan: Options, options: Options) -> str:
    implied = "conditional" if "historical_events" in plan else "counts"
    kind = str(plan.get("design", options.get("design", implied)))
    if kind == "counts":
        kind = "binomial" if picked(plan, "p", "z") else "poisson"
    check.choice("--design", kind, tuple(_TAKES))
    for key, value in picked(plan, "p", "z", "historical_events", "continuous", "events").items():
        if key not in _TAKES[kind] and value is not False:
            raise InputError(f"--{key.replace('_', '-')} has no part in the {kind} design.")
    if kind == "conditional" and "historical_events" not in plan:
        raise InputError("The conditional design needs --historical-events.")
    if "p" in _TAKES[kind] and len(picked(plan, "p", "z")) != 1:
        raise InputError(f"The {kind} design needs either --p or --z.")
    return kind


def _sizes(plan: Options, *, whole: bool) -> Any:
    if "sizes" in plan:
        if "looks" in plan:
            raise InputError("--sizes has a size for each look, so leave --looks out.")
        return plan["sizes"] if isinstance(plan["sizes"], list) else [plan["sizes"]]
    if "looks" not in plan:
        raise InputError(
            "Say how the data will arrive: --looks 10 with perhaps --size 40, or --sizes 2,4,4, "
            "or --continuous, or --settings with raw tables."
        )
    looks = check.whole("--looks", plan["looks"], minimum=1, maximum=MAX_DESIGN_LOOKS)
    size = check.positive("--size", plan.get("size", looks))
    if whole:
        totals = np.linspace(0, check.whole("--size", size), looks + 1)
        return np.diff(np.ceil(totals.round(9)))
    return np.full(looks, size / looks)


def raw_designs(options: Options) -> tuple[dict[str, Design], list[str]]:
    """Each outcome of interest's, and notes on what they rest on."""
    raw, fewest = raw_tables.checked(_with_doses(options)), picked(options, "min_events")
    kind = options.get("design", "counts")
    kinds = ("binomial",) if "comparison_window" in raw else ("poisson", "conditional")
    check.choice("To plan from these raw tables, design", kind, ("counts", *kinds))
    if "comparison_window" in raw:
        note = "Cases arrive evenly, with the risk window's share of the days as their null share."
        return _compared(raw, options), [note]
    expected = raw_tables.expected(_with_doses(options))
    names = expected["outcome"].values.astype(str)
    Hypothesis(options.get("null_ratio", 1.0)).check_outcomes(names)
    skipped = _left_out(options, names)
    if "negative_control" in expected and "negative_controls" not in options:
        skipped |= set(names[expected["negative_control"].values])
    designs: dict[str, Design] = {}
    for i, name in enumerate(names.tolist()):
        sizes = np.diff(expected["expected"].values[i], prepend=0)
        if name in skipped:
            continue
        if not sizes.any():
            raise InputError(f"No event of outcome {name} is expected by the last look.")
        if kind == "conditional":
            events = expected["historical_events"].values[i]
            designs[name] = ConditionalPoissonDesign(sizes, historical_events=events, **fewest)
        else:
            designs[name] = PoissonDesign(sizes, **fewest)
    doses = expected["doses"].values[:, -1].max()
    source = "the projection alone" if raw is not options["raw"] else "the tables"
    return designs, [f"{doses:,.0f} doses by the last look, from {source}."]


def _with_doses(options: Options) -> Options:
    """Before a programme starts, there is only the projection."""
    raw = options["raw"]
    if "projected" not in raw or any(path.exists() for path in raw.get("doses", [])):
        return options
    return options | {"raw": without(raw, "projected") | {"doses": raw["projected"]}}


def _left_out(options: Options, names: np.ndarray) -> set[str]:
    """The controls and exclusions that the settings name, as `read` understands them."""
    table = pd.DataFrame({"outcome": names, "observed": 1, "expected": 1.0})
    with collected_warnings():
        data = read(table, negative_controls=options.get("negative_controls", []))
    controls = data["outcome"].values[data["negative_control"].values]
    return {*map(str, controls), *map(str, options.get("exclude", ()))}


def _compared(raw: Options, options: Options) -> dict[str, Design]:
    if "planned_cases" not in raw:
        raise InputError("To plan with a comparison window, the settings need raw.planned_cases.")
    parts = [raw[key] for key in ("risk_window", "comparison_window", "planned_cases")]
    has_default = all(DEFAULT_KEY in part for part in parts if isinstance(part, dict))
    parts += picked(options, "null_ratio", "planned_size").values()
    named = [name for part in parts if isinstance(part, dict) for name in part]
    if "outcomes" in raw:
        names = list(map(str, raw["outcomes"]))
        skipped = _left_out(options, np.array(names))
    else:
        names, skipped = list(dict.fromkeys(named + [DEFAULT_KEY] * has_default)), set()
    concurrent = raw.get("comparator", "concurrent") == "concurrent"
    pairs = window_pairs(raw["risk_window"], raw["comparison_window"], names, concurrent)
    cases = option_by_outcome("raw.planned_cases", raw["planned_cases"], names, check.positive)
    looks, fewest = len(raw_tables.looks_of(raw)), picked(options, "min_events")
    return {
        name: BinomialDesign(_sizes({"size": n, "looks": looks}, whole=True), pair.share, **fewest)
        for name, pair, n in zip(names, pairs, cases, strict=True)
        if name not in skipped
    }
