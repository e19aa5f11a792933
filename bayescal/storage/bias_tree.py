"""A bias fit as a tree of Datasets."""

import numpy as np
import xarray as xr

from ..bias.fit import BiasFit
from ..bias.points import Points
from ..bias.prior import from_json, to_json

_FIELDS = ("mu", "sigma", "log_weight")


def to_tree(bias: BiasFit) -> xr.DataTree:
    """Looks have different numbers of points, so all are stored end to end with their shapes."""
    fitted = [points for points in bias.points if points]
    shapes = [points.mu.shape if points else (0, 0) for points in bias.points]
    flat = {
        name: ("point", np.concatenate([np.empty(0), *(getattr(p, name).ravel() for p in fitted)]))
        for name in _FIELDS
    }
    attrs = {
        "inference": bias.inference,
        "prior": to_json(bias.prior),
        "min_controls": bias.min_controls,
        "by_look": int(bias.by_look),
    }
    groups = {
        "/": xr.Dataset(attrs=attrs if bias.seed is None else attrs | {"seed": bias.seed}),
        "points": xr.Dataset({**flat, "points_shape": (("fit", "axis"), np.array(shapes))}),
        "controls": bias.controls,
        "sampling": bias.sampling,
    }
    return xr.DataTree.from_dict({k: group for k, group in groups.items() if group is not None})


def from_tree(tree: xr.DataTree) -> BiasFit:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    stored, attrs = groups["points"], tree.attrs
    shapes = stored["points_shape"].values
    pieces = [np.split(stored[name].values, np.cumsum(shapes.prod(1))[:-1]) for name in _FIELDS]
    return BiasFit(
        inference=attrs["inference"],
        prior=from_json(attrs["prior"]),
        points=tuple(
            Points(*(piece[i].reshape(shape) for piece in pieces)) if shape.all() else None
            for i, shape in enumerate(shapes)
        ),
        seed=int(attrs["seed"]) if "seed" in attrs else None,
        controls=groups.get("controls"),
        min_controls=int(attrs["min_controls"]),
        sampling=groups.get("sampling"),
        by_look=bool(attrs["by_look"]),
    )
