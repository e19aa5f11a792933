"""Boundaries as the command line names them."""

from collections.abc import Mapping
from typing import Any, get_args

import xarray as xr

from .._support import InputError, check
from ..maxsprt import (
    SHAPES,
    AlphaSpending,
    BayesianBoundary,
    BoundaryName,
    BoundaryOptions,
    OptimalSpending,
)
from ..surveillance import ESTIMATE, STAND_IN
from .options import BOUNDARY_PARAMETERS, Options, picked

_BELONGS_TO = {
    "rho": ("--spending", ["power"]),
    "gamma": ("--spending", ["gamma"]),
    "planned_size": ("--spending", SHAPES),
    "rate_ratio": ("--spending", ["optimal"]),
    "effect_location": ("--boundary", ["bayesian"]),
    "effect_scale": ("--boundary", ["bayesian"]),
}
_NAMED = ("design", "alternative", "null_ratio", "multiplicity")


def boundary_of(options: Options) -> BoundaryOptions:
    boundary, spending = options.get("boundary", "flat"), options.get("spending")
    first_test, given = options.get("first_test"), picked(options, *BOUNDARY_PARAMETERS)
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
        return BoundaryOptions(spending=OptimalSpending(**given), first_test=first_test)
    if shape:
        return BoundaryOptions(spending=AlphaSpending(shape=shape, **given), first_test=first_test)
    return BoundaryOptions(BayesianBoundary(**given) if given else name, first_test=first_test)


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
