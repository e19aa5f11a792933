"""Boundaries as the command line names them."""

from collections.abc import Mapping
from typing import Any, get_args

import xarray as xr

from .._support import check
from .._support.errors import InputError
from ..maxsprt import AlphaSpending, BayesianBoundary, BoundaryOptions, OptimalSpending
from ..maxsprt.boundaries.options import BoundaryName
from ..maxsprt.boundaries.shapes import SHAPES
from ..surveillance.evidence import ESTIMATE, STAND_IN

_BELONGS_TO = {
    "rho": ("--spending", ["power"]),
    "gamma": ("--spending", ["gamma"]),
    "planned_size": ("--spending", SHAPES),
    "rate_ratio": ("--spending", ["optimal"]),
    "effect_location": ("--boundary", ["bayesian"]),
    "effect_scale": ("--boundary", ["bayesian"]),
}
_NAMED = ("design", "alternative", "null_ratio", "multiplicity")


def from_flags(
    boundary: str, spending: str | None, first_test: int | None, parameters: Mapping[str, Any]
) -> BoundaryOptions:
    """``parameters`` are None where their flag was not given."""
    name: Any = check.choice("--boundary", boundary.replace("-", "_"), get_args(BoundaryName))
    shape: Any = spending
    if spending is not None:
        shape = check.choice("--spending", spending.replace("-", "_"), (*SHAPES, "optimal"))
        if name != "flat":
            raise InputError("Give --boundary or --spending, not both.")
    given = {key: value for key, value in parameters.items() if value is not None}
    for key in given:
        flag, owners = _BELONGS_TO[key]
        if (shape or name) not in owners:
            raise InputError(f"--{key.replace('_', '-')} needs {flag} {' or '.join(owners)}.")
    if shape == "optimal":
        if not given:
            raise InputError("--spending optimal needs --rate-ratio, the effect to find soonest.")
        return BoundaryOptions(spending=OptimalSpending(**given), first_test=first_test)
    if shape:
        return BoundaryOptions(spending=AlphaSpending(shape=shape, **given), first_test=first_test)
    return BoundaryOptions(BayesianBoundary(**given) if given else name, first_test=first_test)


def margins_from_flag(given: list[str] | None) -> float | dict[str, float]:
    """An outcome's name may hold commas and equals signs, so each has a flag of its own."""
    pairs = [item.rpartition("=") for item in given or ["1"]]
    try:
        margins = {outcome: float(ratio) for outcome, _, ratio in pairs}
    except ValueError:
        margins = {}
    if len(margins) < len(pairs) or ("" in margins and len(pairs) > 1):
        raise InputError("--null-ratio takes one number, or is repeated with outcome=number.")
    return margins.get("", margins)


def described(attrs: Mapping[str, Any]) -> str:
    """A result's boundary in a few words."""
    text = attrs["boundary"].replace("_", " ")
    if "spending_shape" in attrs:
        text += f" ({attrs['spending_shape']})"
    text += f" from look {attrs['first_test']:g}" if "first_test" in attrs else ""
    asked = (name for name in _NAMED if name in attrs)
    return ", ".join([text, *(f"{name} {attrs[name]}".replace("_", " ") for name in asked)])


def in_events(result: xr.Dataset) -> bool:
    """Whether counts show the boundary better than an LLR does."""
    by_counts = "observed" in result and not result["decided_by"].isin([STAND_IN, ESTIMATE]).any()
    return by_counts and result.attrs["boundary"] != "flat"
