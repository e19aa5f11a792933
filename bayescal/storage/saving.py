"""`save` and `load`."""

import os

import numpy as np
import xarray as xr

from .._support.errors import InputError
from ..bias import Bias
from ..bias.points import Points
from ..bias.prior import from_json, to_json
from ..data import read_netcdf, write_netcdf

_FIELDS = ("mu", "sigma", "log_weight")


def save(value: Bias | xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a bias fit, or any Dataset of data, results or a study, to a netCDF file.

    The write is atomic: if it fails or is interrupted, a file already there stays whole.
    """
    if isinstance(value, Bias):
        write_netcdf(_bias_to_tree(value), path, kind="bias")
    elif isinstance(value, xr.Dataset):
        write_netcdf(value, path, kind="dataset")
    else:
        raise InputError(f"save takes a Bias or an xarray Dataset, not a {type(value).__name__}.")


def load(path: str | os.PathLike[str]) -> Bias | xr.Dataset:
    """Read what `save` wrote, in this or any earlier release. Nothing in the file is executed."""
    kind, tree = read_netcdf(path)
    if kind == "dataset":
        return tree.to_dataset()
    if kind != "bias":
        raise InputError(f"{path} holds a {kind}, which this version cannot load.")
    try:
        return _bias_from_tree(tree)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its bias fit is incomplete ({error!r}).") from None


def _bias_to_tree(bias: Bias) -> xr.DataTree:
    """Looks have different numbers of points, so all are stored end to end with their shapes."""
    fitted = [points for points in bias._points if points]
    shapes = [points.mu.shape if points else (0, 0) for points in bias._points]
    flat = {
        name: ("point", np.concatenate([np.empty(0), *(getattr(p, name).ravel() for p in fitted)]))
        for name in _FIELDS
    }
    attrs = {
        "inference": bias.inference,
        "prior": to_json(bias.prior),
        "min_controls": bias._min_controls,
        "by_look": int(bias._by_look),
    }
    groups = {
        "/": xr.Dataset(attrs=attrs if bias.seed is None else attrs | {"seed": bias.seed}),
        "points": xr.Dataset({**flat, "points_shape": (("fit", "axis"), np.array(shapes))}),
        "controls": bias._controls,
        "sampling": bias._sampling,
    }
    return xr.DataTree.from_dict({k: group for k, group in groups.items() if group is not None})


def _bias_from_tree(tree: xr.DataTree) -> Bias:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    stored, attrs = groups["points"], tree.attrs
    shapes = stored["points_shape"].values
    pieces = [np.split(stored[name].values, np.cumsum(shapes.prod(1))[:-1]) for name in _FIELDS]
    return Bias(
        inference=attrs["inference"],
        prior=from_json(attrs["prior"]),
        _points=tuple(
            Points(*(piece[i].reshape(shape) for piece in pieces)) if shape.all() else None
            for i, shape in enumerate(shapes)
        ),
        seed=int(attrs["seed"]) if "seed" in attrs else None,
        _controls=groups.get("controls"),
        _min_controls=int(attrs["min_controls"]),
        _sampling=groups.get("sampling"),
        _by_look=bool(attrs["by_look"]),
    )
