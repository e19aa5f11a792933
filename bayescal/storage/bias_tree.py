"""A bias fit as a tree of Datasets."""

import numpy as np
import xarray as xr

from ..bias import BiasFit, OwnModel, Points, from_json, to_json

_FIELDS = ("mu", "sigma", "log_weight")
_PARTS = ("controls", "sampling", "traits", "parameters")


def to_tree(bias: BiasFit) -> xr.DataTree:
    """Looks have different numbers of points, so all are stored end to end with their shapes."""
    fitted = [points for points in bias.points if points]
    shapes = [points.mu.shape if points else (0, 0) for points in bias.points]
    flat = {
        name: ("point", np.concatenate([np.empty(0), *(getattr(p, name).ravel() for p in fitted)]))
        for name in _FIELDS
    }
    attrs: dict[str, object] = {
        "inference": bias.inference,
        "prior": to_json(bias.prior),
        "min_controls": bias.min_controls,
        "by_look": int(bias.by_look),
    }
    if bias.seed is not None:
        attrs["seed"] = bias.seed
    if bias.zeros == "omitted":
        attrs["zeros"] = bias.zeros
    if bias.own is not None:
        attrs["own_variables"] = bias.own.variables
        flat["fingerprint"] = "fingerprinted", np.array(bias.own.fingerprints)
    labels = {"look": bias.stated_looks, "outcome": bias.outcomes}
    labels = {dim: values for dim, values in labels.items() if values is not None}
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "points": xr.Dataset({**flat, "points_shape": (("fit", "axis"), np.array(shapes))}),
        "labels": xr.Dataset(coords=labels) if labels else None,
        **{name: getattr(bias, name) for name in _PARTS},
    }
    return xr.DataTree.from_dict({k: group for k, group in groups.items() if group is not None})


def from_tree(tree: xr.DataTree) -> BiasFit:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    stored, attrs = groups["points"], tree.attrs
    shapes = stored["points_shape"].values
    pieces = [np.split(stored[name].values, np.cumsum(shapes.prod(1))[:-1]) for name in _FIELDS]
    labels, own = groups.get("labels", xr.Dataset()), None
    if "own_variables" in attrs:
        own = OwnModel(None, attrs["own_variables"], tuple(stored["fingerprint"].values.tolist()))
    return BiasFit(
        inference=attrs["inference"],
        prior=from_json(attrs["prior"]),
        points=tuple(
            Points(*(piece[i].reshape(shape) for piece in pieces)) if shape.all() else None
            for i, shape in enumerate(shapes)
        ),
        seed=int(attrs["seed"]) if "seed" in attrs else None,
        min_controls=int(attrs["min_controls"]),
        by_look=bool(attrs["by_look"]),
        zeros=attrs.get("zeros", "included"),
        stated_looks=labels["look"].values if "look" in labels else None,
        outcomes=labels["outcome"].values if "outcome" in labels else None,
        own=own,
        **{name: groups.get(name) for name in _PARTS},
    )
