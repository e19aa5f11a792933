"""Null outcomes whose cases review may remove, as each look saw them."""

import numpy as np
import xarray as xr

CELL = ("outcome", "look")


def standing(rng, rate, shape, removed, wait):
    """Cumulative cases over (..., look). A share of them is ``removed``, ``wait`` looks later."""
    added = rng.poisson(rate, shape)
    gone = rng.binomial(added, removed).cumsum(-1)
    counts = added.cumsum(-1)
    counts[..., wait:] -= gone[..., :-wait]
    return counts.astype(float)


def counted(rng, rate, shape, removed, wait, false):
    """``false`` cases come on top of the null's ``rate``; true ones are part of it."""
    return standing(rng, rate / (1 - removed) if false else rate, shape, removed, wait)


def on_axes(**values):
    outcomes, looks = np.shape(values["observed"])
    variables = {n: (CELL, np.broadcast_to(x, (outcomes, looks)) * 1.0) for n, x in values.items()}
    variables["negative_control"] = "outcome", np.zeros(outcomes, dtype=bool)
    return xr.Dataset(variables, {"outcome": np.arange(outcomes), "look": np.arange(1, looks + 1)})


def poisson(rng, shape, size, removed, wait=2, false=False):
    rate = size / shape[1]
    observed = counted(rng, rate, shape, removed, wait, false)
    return on_axes(observed=observed, expected=rate * np.arange(1, shape[1] + 1))


def arms(rng, shape, size, p, removed, wait, false):
    """Exposed cases and all cases. False ones come in the exposed arm alone, the worst case."""
    rate = size / shape[1]
    exposed = counted(rng, rate * p, shape, removed, wait, false)
    return exposed, exposed + standing(rng, rate * (1 - p), shape, 0 if false else removed, wait)


def binomial(rng, shape, size, removed, wait=2, false=False):
    observed, total = arms(rng, shape, size, 0.3, removed, wait, false)
    return on_axes(observed=observed, total=total, p=0.3)
