"""What OHDSI's columns mean, in an export or in any table made from one."""

import numpy as np
import pandas as pd

from ..formats import entries
from ..formats.columns import key
from ..formats.table import Table

# Power says nothing of bias, and the others are computed from the controls or across databases.
_NOT_FOR_CALIBRATION = ("mdrr", "ease", "i2", "tau")


def has_ohdsi_keys(table: Table) -> bool:
    keys = set(map(key, table.frame.columns))
    return bool(keys & {"databaseid", "analysisid", "outcomeofinterest"})


def verdict_columns(table: Table) -> list[str]:
    """The diagnostics that bar a control from calibration."""
    return [
        header
        for header in table.frame.columns
        if key(header).endswith("diagnostic")
        and key(header).removesuffix("diagnostic") not in _NOT_FOR_CALIBRATION
    ]


def failures(frame: pd.DataFrame, headers: list[str]) -> np.ndarray:
    """For each row, the names of those of these columns that say FAIL; or ""."""
    failed = np.full(len(frame), "", dtype=object)
    for header, cells in frame.loc[:, frame.columns.isin(headers)].items():
        fails = entries.each(cells, lambda cell: entries.text(cell).upper() == "FAIL", bool)
        failed[fails] += np.where(failed[fails] == "", "", ", ").astype(object) + header
    return failed
