"""Results as pandas tables."""

import pandas as pd
import xarray as xr

from .rates import checked_result
from .verdicts import NO_SIGNAL, SIGNAL


def to_frame(result: xr.Dataset) -> pd.DataFrame:
    """A result of `surveil` as a long table, with one row for each outcome and look.

    Where no decision was made, the signal columns are missing rather than False.
    """
    result = checked_result(result).drop_dims(["exclusion", "stratum"], errors="ignore")
    order = [dim for dim in ("group", "outcome", "look") if dim in result.dims]
    frame = result.to_dataframe(order).reset_index()
    for suffix, status in (("", "status_uncalibrated"), ("_calibrated", "status")):
        decided = frame[status].isin([SIGNAL, NO_SIGNAL])
        for name in (f"signal{suffix}", f"borderline{suffix}"):
            frame[name] = frame[name].astype("boolean").where(decided)
        if f"signal_decrease{suffix}" in frame:
            frame[f"signal_decrease{suffix}"] = (
                frame[f"signal_decrease{suffix}"].astype("boolean").where(decided)
            )
        if (name := f"signal_adjusted{suffix}") in frame:
            frame[name] = frame[name].astype("boolean").where(frame[f"p_adjusted{suffix}"].notna())
        if result["look"].dtype.kind == "i":
            frame[f"first_signal{suffix}"] = frame[f"first_signal{suffix}"].astype("Int64")
    front = [
        *order,
        "negative_control",
        "status",
        "llr",
        "cv_calibrated",
        "status_uncalibrated",
        "cv",
    ]
    return frame[front + [name for name in frame if name not in front]]


def exclusions(data: xr.Dataset) -> pd.DataFrame:
    """The rows left out of data or a result: ``row``, ``outcome``, ``look`` and ``reason``."""
    names = ["row", "outcome", "look", "reason"]
    if "excluded_group" in data:
        names.insert(0, "group")
    if "excluded_reason" not in data:
        return pd.DataFrame(columns=names, dtype=str)
    return pd.DataFrame({name: data[f"excluded_{name}"].values for name in names})
