"""`save` and `load`."""

import os

import xarray as xr

from .._support import InputError
from ..bias import Bias, ModelFunction, fit_of, with_function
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


def load(path: str | os.PathLike[str], *, model: ModelFunction | None = None) -> Bias | xr.Dataset:
    """Read what `save` wrote, in this or any earlier release. Nothing in the file is executed.

    A fit of your own model opens and calibrates without its function. Give that as ``model`` to
    get its PyMC model back, or to leave out a control that takes a refit.
    """
    kind, tree = read_netcdf(path)
    if kind == "dataset":
        if model is not None:
            raise InputError(f"model applies only to a bias fit, and {path} holds a Dataset.")
        return tree.to_dataset()
    if kind != "bias":
        raise InputError(f"{path} holds a {kind}, which this version cannot load.")
    try:
        fit = from_tree(tree)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its bias fit is incomplete ({error!r}).") from None
    return Bias(fit if model is None else with_function(fit, model))
