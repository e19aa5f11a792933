"""Repeating a computation for each look of a bias."""

from collections.abc import Callable, Mapping

import xarray as xr

from .._support.errors import InputError, warn
from .._support.labels import labelled, look_list
from .._support.threads import thread_map
from ..bias.bias import Bias, fit_of
from ..likelihoods import Mixture
from ..maxsprt import Design

_UNBIASED = Bias.normal(0, 0)


def per_look(
    design: Design,
    bias: Bias | None,
    compute: Callable[[Mixture, int], xr.Dataset],
    long_names: Mapping[str, str],
    **settings: object,
) -> xr.Dataset:
    """Join ``compute(distribution of τ, look index)`` over looks; unfitted ones are missing."""
    given = fit_of(_UNBIASED if bias is None else bias)
    fitted = {i: points for i, points in enumerate(given.points) if points}
    if not fitted:
        raise InputError("This bias was not fitted at any of its looks, so it cannot calibrate.")
    parts = thread_map(lambda i: compute(fitted[i].mixture(given.df), i), fitted)
    out, looks = parts[0], given.looks
    if looks is not None:
        out = xr.concat(parts, "look", data_vars="all").assign_coords(look=looks[list(fitted)])
        flags = {name: False for name, variable in out.items() if variable.dtype == bool}
        out = out.reindex(look=looks, fill_value=flags)
        if missing := [i for i in range(len(looks)) if i not in fitted]:
            warn(f"No result at {look_list(looks[missing])}: the bias was not fitted there.")
    described = {} if bias is None else given.settings
    return labelled(out, long_names, design=repr(design), **described, **settings)
