"""Exclusions, carried from a result to the looks that follow it."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._support import Bools
from ...data import excluded_by_user, read
from ..designs.base import cell_values

_EXCLUSION = "exclusion"


def still_excluded(result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """The new data without the outcomes that the user left out of the result."""
    again = set(data["outcome"].values.astype(str)) - set(excluded_by_user(data))
    reasons = {name: reason for name, reason in excluded_by_user(result).items() if name in again}
    return read(data, exclude=reasons) if reasons else data


def with_exclusions(out: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """List the rows left out then as well as now."""
    names = [
        name for name in {**result.data_vars, **out.data_vars} if str(name).startswith("excluded_")
    ]
    lists = [d[names].to_dataframe() for d in (result, out) if d.sizes.get(_EXCLUSION)]
    if not lists:
        return out
    table = pd.concat(lists).drop_duplicates([name for name in names if name != "excluded_row"])
    joined = {
        name: (
            _EXCLUSION,
            table[name].to_numpy(dtype=str),
            (result if name in result else out)[name].attrs,
        )
        for name in names
    }
    return out.drop_vars(names, errors="ignore").assign(joined)


def of_interest(data: xr.Dataset, earlier: xr.Dataset) -> Bools:
    """Over outcome: neither a negative control, nor left out by the user before any test."""
    excluded = list(excluded_by_user(data) | excluded_by_user(earlier))
    left_out = np.isin(data["outcome"].values.astype(str), excluded)
    left_out &= np.isnan(cell_values(earlier, "llr")).all(1)
    return ~data["negative_control"].values & ~left_out
