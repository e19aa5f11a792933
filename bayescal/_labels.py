"""Names and attributes that every result carries."""

from collections.abc import Mapping

import xarray as xr

from ._version import __version__
from .data.storage import FORMAT_VERSION


def labelled(result: xr.Dataset, long_names: Mapping[str, str], **settings: object) -> xr.Dataset:
    """Describe each variable and record the settings, in forms that netCDF can hold."""
    for name in result.data_vars:
        if name in long_names:
            result.variables[name].attrs["long_name"] = long_names[str(name)]
    result.attrs = {
        **{k: int(v) if isinstance(v, bool) else v for k, v in settings.items() if v is not None},
        "bayescal_version": __version__,
        "format_version": FORMAT_VERSION,
    }
    return result
