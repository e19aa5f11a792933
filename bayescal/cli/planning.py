"""What ``plan`` does: power and size, for one design or for each outcome of a programme."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._support import InputError, check, look_label, look_list
from ..bias import Bias, fit_of
from ..data import write_csv
from ..maxsprt import Design
from ..planning import power, sample_size
from ..storage import load
from ..surveillance import OPTIONS, boundary_options_of, hypothesis_of
from . import files, plan_designs, plan_tables
from .options import BOUNDARY_FLAGS, FLAGS, Options, picked, stated, without
from .protocol import protocol_of
from .settings_file import KEYS

STATED, SAVED = ("mu", "sigma", "df"), ("bias", "bias_look", "bias_outcome")
_OF_PROTOCOL = [flag for flag, name in FLAGS.items() if OPTIONS[name].in_planning]
_LISTS = ("rate_ratio", "sizes", "p", "z", "cv", "events_to_signal")
_OWN_BOUNDARY = ("cv", "events_to_signal")
_USUAL_RATIOS = np.array([1.5, 2, 3])
_DISPLACES = (
    (("size", "looks", "continuous"), ("sizes",)),
    (("size",), ("events",)),
    (("looks", "sizes"), ("continuous",)),
    (("p",), ("z",)),
    (("cv",), ("events_to_signal",)),
    (STATED, SAVED),
)
"""Two ways to say one thing. A flag of either kind overrides the file's keys of the other."""


@dataclass(frozen=True)
class PlannedBias:
    """The bias that ``plan`` allows for."""

    bias: Bias | None
    words: str

    def of_outcome(self, outcome: str) -> Bias | None:
        if self.bias is None or self.bias.outcomes is None:
            return self.bias
        if not outcome:
            raise InputError("This bias differs by outcome: choose one with --bias-outcome.")
        return _bias_of_outcome(self.bias, outcome)


def bias_of(plan: Options) -> PlannedBias:
    stated, saved = list(picked(plan, *STATED)), list(picked(plan, *SAVED))
    if stated and saved:
        raise InputError("Give a saved --bias, or state one with --mu and --sigma, not both.")
    if saved:
        return _saved(plan)
    if not stated:
        return PlannedBias(None, "no bias")
    if "sigma" not in plan:
        raise InputError("A stated bias needs --sigma, which may be 0.")
    mu, sigma = plan.get("mu", 0), plan["sigma"]
    words = f"bias mu {mu:g}, sigma {sigma:g}"
    if "df" in plan:
        return PlannedBias(Bias.student_t(mu, sigma, df=plan["df"]), f"{words}, df {plan['df']:g}")
    return PlannedBias(Bias.normal(mu, sigma), words)


def _saved(plan: Options) -> PlannedBias:
    if "bias" not in plan:
        raise InputError("--bias-look and --bias-outcome need --bias.")
    path = plan["bias"] / files.BIAS if plan["bias"].is_dir() else plan["bias"]
    bias, words = load(path), f"bias from {path}"
    if not isinstance(bias, Bias):
        raise InputError(
            f"{path} holds a Dataset. --bias takes a saved bias, such as {files.BIAS}."
        )
    if (looks := bias.looks) is not None:
        fitted = looks[fit_of(bias).fitted]
        if not fitted.size:
            raise InputError(f"The bias in {path} was not fitted at any look.")
        labels = {look_label(look): look for look in fitted}
        label = str(plan.get("bias_look", look_label(fitted[-1])))
        if label not in labels:
            raise InputError(f"The bias has no fit at look {label}; it has {look_list(fitted)}.")
        bias, words = bias.sel(look=labels[label]), f"{words} at look {label}"
    elif "bias_look" in plan:
        raise InputError(f"The bias in {path} has no looks, so leave --bias-look out.")
    if "bias_outcome" in plan:
        outcome = str(plan["bias_outcome"])
        bias, words = _bias_of_outcome(bias, outcome), f"{words} for outcome {outcome}"
    return PlannedBias(bias, words)


def _bias_of_outcome(bias: Bias, outcome: str) -> Bias:
    """By its spelling, since a flag cannot tell the id 7 from the name "7"."""
    known = np.array([]) if bias.outcomes is None else bias.outcomes
    return bias.sel(outcome={str(each): each for each in known}.get(outcome, outcome))


@dataclass(frozen=True)
class _Question:
    plan: Options
    options: Options
    bias: PlannedBias

    def arguments(self, outcome: str, *, searching: bool) -> Options:
        options = _of_outcome(self.options, outcome)
        if searching:  # Each size that is tried is its own planned size.
            options = without(options, "planned_size")
        if "events_to_signal" in self.plan and options.get("boundary") == "flat":
            options = without(options, "boundary")  # The events take its place.
        protocol = protocol_of(picked(options, *_OF_PROTOCOL))
        given: Options = {"protocol": protocol, "bias": self.bias.of_outcome(outcome)}
        given |= picked(self.plan, "cv")
        if "events_to_signal" in self.plan:
            if not boundary_options_of(protocol).is_flat:
                raise InputError("Give only one of --boundary, --spending and --events-to-signal.")
            given["boundary"] = np.atleast_1d(self.plan["events_to_signal"])
        margin, side = hypothesis_of(protocol).margins[0], max(hypothesis_of(protocol).sides)
        return given | {"rate_ratio": self.plan.get("rate_ratio", margin * _USUAL_RATIOS**side)}


def show_plan(settings: Path | None, flags: Options, out: Path | None) -> None:
    plan, options = _asked(settings, flags)
    question = _Question(plan, options, bias_of(plan))
    designs: dict[str, Design]
    if "raw" in options and not picked(plan, *plan_designs.OF_DESIGN):
        designs, notes = plan_designs.raw_designs(options | picked(plan, "design"))
        sized = True
        if not designs:
            raise InputError("Every outcome is a negative control, so there is nothing to plan.")
    else:
        designs, notes = {"": plan_designs.stated_design(plan, options)}, []
        sized = bool(picked(plan, *plan_designs.SIZES))
    searching = "power" in plan or not sized
    if searching and picked(plan, *_OWN_BOUNDARY):
        raise InputError("A boundary of your own is for one size: give --size, and no --power.")
    if out is not None:
        files.prepare(out)
    powers, sizes = {}, {}
    for name, design in designs.items():
        if sized:
            powers[name] = power(design, **question.arguments(name, searching=False))
        if searching:
            given = question.arguments(name, searching=True) | picked(plan, "power")
            sizes[name] = sample_size(design, **given)
    if "multiplicity" in options:
        notes.append("This is each outcome's own power. Allowing for multiplicity lowers it.")
    if question.bias.bias is None:
        notes.append("Bias lowers power: allow for it with --mu and --sigma, or a saved --bias.")
    if out is not None:
        _write(powers, out / "power.csv")
        _write(sizes, out / "sample_size.csv")
    plan_tables.show(designs, powers, sizes, question.bias.words, notes)


def _asked(settings: Path | None, flags: Options) -> tuple[Options, Options]:
    """The table ``[plan]``, and the protocol."""
    own = picked(flags, *KEYS["plan"])
    own |= {name: _numbers(name, own[name]) for name in _LISTS if name in own}
    shared = without(flags, *own, "optimal_ratio")
    if "optimal_ratio" in flags:  # In run and at the top of the file, that is rate_ratio.
        shared["rate_ratio"] = flags["optimal_ratio"]
    options = stated(settings, shared)
    if (options.get("spending") == "optimal") != ("rate_ratio" in options):
        raise InputError(
            "--spending optimal and --optimal-ratio, the effect to find soonest, need each other."
        )
    options["seed"] = check.seed_or_fresh(options.get("seed"))
    plan = options.get("plan", {})
    for first, second in _DISPLACES:
        plan = without(plan, *(second if picked(own, *first) else ()))
        plan = without(plan, *(first if picked(own, *second) else ()))
    if picked(shared, "boundary", "spending"):
        plan = without(plan, *_OWN_BOUNDARY)
    elif picked(own, *_OWN_BOUNDARY):
        options = without(options, *BOUNDARY_FLAGS)
    return plan | own, options


def _numbers(name: str, given: str | list[str]) -> Any:
    """Looks are parted by commas, and a look's strata by slashes."""
    text = given if isinstance(given, str) else ",".join(given)
    try:
        rows = [[float(x) for x in look.split("/")] for look in text.split(",")]
    except ValueError:
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} takes numbers joined by commas, not {text!r}.") from None
    if "/" in text:
        return rows
    return rows[0][0] if len(rows) == 1 else [row[0] for row in rows]


def _of_outcome(options: Options, outcome: str) -> Options:
    """With this outcome's entry of any setting that is by outcome."""
    chosen = dict(options)
    for name in ("null_ratio", "planned_size"):
        if outcome and isinstance(options.get(name), dict):
            del chosen[name]
            if outcome in options[name]:
                chosen[name] = options[name][outcome]
    return chosen


def _write(results: dict[str, xr.Dataset], path: Path) -> None:
    if not results:
        return
    tables = {
        name: result.drop_dims("planned_look", errors="ignore").to_dataframe()
        for name, result in results.items()
    }
    write_csv(tables[""] if "" in tables else pd.concat(tables, names=["outcome"]), path)
