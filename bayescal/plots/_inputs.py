"""Checking what a plot was given, and picking the look or outcome to show."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from .._support import InputError, look_label, look_list


def checked(
    result: object, source: str, variables: Iterable[str], dims: tuple[str, ...]
) -> xr.Dataset:
    """One group's result with ``dims`` first, restoring any that a selection made scalar."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"This plot needs a result of {source}, not a {type(result).__name__}.")
    if "group" in result.dims:
        raise InputError(
            f"This result holds {result.sizes['group']} groups. Choose one, as in "
            f"result.sel(group={str(result['group'].values[0])!r})."
        )
    if "error" in result and (error := result["error"].item()):
        raise InputError(f"This group failed, so there is nothing to plot: {error}")
    variables = list(variables)
    if missing := [name for name in (*variables, *dims) if name not in result.variables]:
        raise InputError(
            f"This plot needs a result of {source}; this one has no {', '.join(missing)}."
        )
    if empty := [dim for dim in dims if result[dim].size == 0]:
        raise InputError(f"This result has no {empty[0]} to plot.")
    return result.expand_dims([dim for dim in dims if dim not in result.dims]).transpose(*dims, ...)


def setting(result: xr.Dataset, name: str) -> float:
    if name not in result.attrs:
        raise InputError(f"This result has lost its attribute {name!r}, which the plot needs.")
    return float(result.attrs[name])


def at_look(result: xr.Dataset, look: object, variable: str, lacks: str = "no data") -> xr.Dataset:
    """The look asked for, or else the last one at which ``variable`` has a value."""
    looks = result["look"].values
    present = result[variable].notnull()
    filled = present.any([dim for dim in present.dims if dim != "look"]).values
    if not filled.any():
        raise InputError(f"This result has {lacks} at any look.")
    if look is None:
        return result.isel(look=np.flatnonzero(filled)[-1])
    look = look.values[()] if isinstance(look, xr.DataArray) else look
    labels = [look_label(each) for each in looks]
    try:
        index = result.indexes["look"].get_loc(look)
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        index = labels.index(str(look)) if str(look) in labels else None
    if not isinstance(index, int | np.integer):
        raise InputError(f"There is no look {look_label(look)}; there are {look_list(looks)}.")
    if not filled[index]:
        raise InputError(
            f"This result has {lacks} at look {labels[index]}; try {look_list(looks[filled])}."
        )
    return result.isel(look=index)


def outcome_index(result: xr.Dataset, outcome: object, hint: str = "") -> int:
    """Names are compared as text, so that a numeric id may be given either way."""
    name = str(outcome.values if isinstance(outcome, xr.DataArray) else outcome)
    names = [str(each) for each in result["outcome"].values]
    if name not in names:
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        raise InputError(
            f"There is no outcome {name!r}; this result has "
            f"{', '.join(map(repr, names[:5]))}{more}.{hint}"
        )
    return names.index(name)
