"""`save` and `load`."""

import os

import xarray as xr

from .._support.errors import InputError
from ..bias.bias import Bias, fit_of
from ..data import read_netcdf, write_netcdf
from .bias_tree import from_tree, to_tree


def save(value: Bias | xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a bias fit, or any Dataset of data, results or a study, to a netCDF file.

    The write is atomic: if it fails or is interrupted, a file already there stays whole.
    """
    if isinstance(value, Bias):
        write_netcdf(to_tree(fit_of(value)), path, kind="bias")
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
        return Bias(from_tree(tree))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its bias fit is incomplete ({error!r}).") from None
