"""Repeating a computation for each look of a bias, and each outcome."""

from collections.abc import Callable, Mapping
from itertools import islice

import numpy as np
import xarray as xr

from .._support import Bools, InputError, labelled, look_list, thread_map, warn
from ..bias import Bias, BiasFit, fit_of, for_each_outcome
from ..maxsprt import Design

_UNBIASED = Bias.normal(0, 0)


def per_look(
    design: Design,
    bias: Bias | None,
    compute: Callable[[BiasFit, int], xr.Dataset],
    long_names: Mapping[str, str],
    **settings: object,
) -> xr.Dataset:
    """Join ``compute(fit, look index)`` over looks, and over outcomes if the bias differs by them.

    Unfitted ones are missing.
    """
    given = fit_of(_UNBIASED if bias is None else bias)
    outcomes, looks = given.outcomes, given.looks
    fits = [given] if outcomes is None else for_each_outcome(given, np.arange(outcomes.size))
    fitted = np.array([[points is not None for points in fit.points] for fit in fits])
    if not fitted.any():
        raise InputError("This bias was not fitted at any of its looks, so it cannot calibrate.")
    parts = iter(thread_map(lambda at: compute(fits[at[0]], at[1]), np.argwhere(fitted).tolist()))
    each = [_joined([*islice(parts, row.sum())], "look", looks, row) for row in fitted if row.any()]
    out = _joined(each, "outcome", outcomes, fitted.sum(1) > 0)
    if looks is not None and (missing := ~fitted.any(0)).any():
        warn(f"No result at {look_list(looks[missing])}: the bias was not fitted there.")
    if outcomes is not None and (lacking := ~fitted & fitted.any(0)).any():
        warn(
            f"{lacking.any(1).sum()} outcomes, such as {outcomes[lacking.any(1)][0]}, have no "
            "result where they have no bias of their own, for want of a trait or of controls."
        )
    described = {} if bias is None else given.settings
    return labelled(out, long_names, design=repr(design), **described, **settings)


def _joined(
    parts: list[xr.Dataset], dim: str, labels: np.ndarray | None, present: Bools
) -> xr.Dataset:
    if labels is None:
        return parts[0]
    out = xr.concat(parts, dim, data_vars="all").assign_coords({dim: labels[present]})
    flags = {name: False for name, variable in out.items() if variable.dtype == bool}
    return out.reindex({dim: labels}, fill_value=flags)
