"""The bias that ``plan`` allows for."""

from dataclasses import dataclass

import numpy as np

from .._support import InputError, look_label, look_list
from ..bias import Bias, fit_of
from ..storage import load
from .files import BIAS
from .options import Options, picked

STATED, SAVED = ("mu", "sigma", "df"), ("bias", "bias_look", "bias_outcome")


@dataclass(frozen=True)
class PlannedBias:
    bias: Bias | None
    words: str

    def of_outcome(self, outcome: str) -> Bias | None:
        if self.bias is None or self.bias.outcomes is None:
            return self.bias
        if not outcome:
            raise InputError("This bias differs by outcome: choose one with --bias-outcome.")
        return _of_outcome(self.bias, outcome)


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
    path = plan["bias"] / BIAS if plan["bias"].is_dir() else plan["bias"]
    bias, words = load(path), f"bias from {path}"
    if not isinstance(bias, Bias):
        raise InputError(f"{path} holds a Dataset. --bias takes a saved bias, such as {BIAS}.")
    if (looks := bias.looks) is not None:
        fitted = looks[[points is not None for points in fit_of(bias).points]]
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
        bias, words = _of_outcome(bias, outcome), f"{words} for outcome {outcome}"
    return PlannedBias(bias, words)


def _of_outcome(bias: Bias, outcome: str) -> Bias:
    """By its spelling, since a flag cannot tell the id 7 from the name "7"."""
    known = np.array([]) if bias.outcomes is None else bias.outcomes
    return bias.sel(outcome={str(each): each for each in known}.get(outcome, outcome))
