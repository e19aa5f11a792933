"""A model's variables as labelled arrays."""

import numpy as np
import pymc as pm
import xarray as xr

from ..._support import Floats, exclusive


def constant_data(model: pm.Model) -> xr.Dataset:
    """The values of its ``pm.Data``, as a trace holds them."""
    variables = {}
    for data in model.data_vars:
        values = data.get_value() if hasattr(data, "get_value") else data.data
        variables[data.name] = dims_of(model, data.name, values.ndim), values
    return with_labels(xr.Dataset(variables), model)


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    named = model.named_vars_to_dims.get(name) or [None] * ndim
    return [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]


def with_labels(data: xr.Dataset, model: pm.Model) -> xr.Dataset:
    labels = {dim: model.coords.get(str(dim)) for dim in data.dims}
    return data.assign_coords({dim: np.array(x) for dim, x in labels.items() if x is not None})


@exclusive
def draw_prior(
    model: pm.Model, names: list[str], shape: tuple[int, int], rng: np.random.Generator
) -> dict[str, Floats]:
    """Joint draws of these variables, over (chain, draw, ...)."""
    drawn = pm.draw([model[name] for name in names], shape[0] * shape[1], random_seed=rng)
    return {name: x.reshape(*shape, *x.shape[1:]) for name, x in zip(names, drawn, strict=True)}
