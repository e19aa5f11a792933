"""Labels for results: their names and attributes, looks in words, and tables for notebooks."""

from collections.abc import Mapping
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from .._version import FORMAT_VERSION, __version__
from .arrays import Ints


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


def look_label(look: object) -> str:
    """A look as a person would write it."""
    if isinstance(look, np.datetime64):
        return str(np.datetime_as_string(look, unit="auto"))
    return str(look)


def look_list(looks: np.ndarray) -> str:
    """Looks for a message, such as "looks 1, 2, 3". A long list is cut short."""
    shown = ", ".join(look_label(look) for look in looks[:8])
    more = f" and {len(looks) - 8} more" if len(looks) > 8 else ""
    return f"look{'s' if len(looks) > 1 else ''} {shown}{more}"


def places_in(known: np.ndarray, names: np.ndarray) -> Ints:
    """Where each name is among the known ones, or -1.

    As text, since adding one named outcome turns a file's numeric ids into text.
    """
    places = {name: i for i, name in enumerate(known.astype(str).tolist())}
    return np.array([places.get(name, -1) for name in names.astype(str).tolist()], dtype=np.int64)


def card(title: str, subtitle: str, table: pd.DataFrame) -> str:
    """A heading and a table as HTML. All text is escaped, as labels come from users' files."""
    body = table.to_html(
        escape=True, float_format="{:.3f}".format, na_rep="–", max_rows=30, border=0
    )
    return f"<div><strong>{escape(title)}</strong><br><small>{escape(subtitle)}</small>{body}</div>"
