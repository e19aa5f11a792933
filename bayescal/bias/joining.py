"""One fit of all looks, from last week's fit and that of the new looks."""

from dataclasses import replace

import numpy as np
import xarray as xr

from .._support import InputError, places_in
from .api import Bias, fit_of
from .fit import BiasFit, over_looks


def joined(earlier: Bias, later: Bias) -> Bias:
    """One fit of all looks.

    ``later`` has every look on its axis, and controls only at those that `update` added.
    """
    old, new = fit_of(earlier), fit_of(later)
    if old.structure or new.structure or _model(old) != _model(new):
        raise InputError("Only fits of one mu and sigma, made in the same way, can be joined.")
    looks = new.data["look"].values
    places = places_in(old.data["look"].values, looks)
    is_new = new.cells.usable.any(0) | (places < 0)
    draws = [
        new.weighted_draws[look] if is_new[look] else old.weighted_draws[place]
        for look, place in enumerate(places)
    ]
    return Bias(
        replace(
            new,
            # Kept marginals follow the order of their own fit's controls.
            weighted_draws=tuple(each and replace(each, marginals=None) for each in draws),
            controls=_look_by_look(*_on_same_axes(old.data, new.data), looks, is_new),
            sampling=_sampling(old, new, looks, is_new),
        )
    )


def _model(fit: BiasFit) -> tuple[object, ...]:
    return fit.inference, fit.prior, fit.zeros, fit.min_controls, fit.by_look


def _on_same_axes(old: xr.Dataset, new: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Both sets of controls over the same outcomes, and padded to as many knots and strata."""
    if old["outcome"].dtype.kind != new["outcome"].dtype.kind:
        old, new = (d.assign_coords(outcome=d["outcome"].values.astype(str)) for d in (old, new))
    added = places_in(old["outcome"].values, new["outcome"].values) < 0
    outcomes = np.concatenate([old["outcome"].values, new["outcome"].values[added]])
    old, new = old.reindex(outcome=outcomes), new.reindex(outcome=outcomes)
    for dim in (set(old.dims) & set(new.dims)) - {"outcome", "look"}:
        width = max(old.sizes[dim], new.sizes[dim])
        old, new = (each.pad({dim: (0, width - each.sizes[dim])}) for each in (old, new))
    return old, new


def _look_by_look(
    old: xr.Dataset, new: xr.Dataset, looks: np.ndarray, is_new: np.ndarray
) -> xr.Dataset:
    old, chosen = over_looks(old, looks), xr.DataArray(is_new, dims="look")
    out = new.copy()
    for name in dict.fromkeys([*old, *new]):
        like = new[name] if name in new else old[name]
        both = xr.where(chosen, new.get(name, np.nan), old.get(name, np.nan))
        out[name] = both.transpose(*like.dims)
    return out


def _sampling(
    old: BiasFit, new: BiasFit, looks: np.ndarray, is_new: np.ndarray
) -> xr.Dataset | None:
    if old.sampling is None:
        return new.sampling
    if new.sampling is None:
        return over_looks(old.sampling, looks)
    return _look_by_look(old.sampling, new.sampling, looks, is_new)
