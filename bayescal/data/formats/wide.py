"""Likelihood grids in wide form: a row for each profile, and the points as column names."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from . import entries
from .table import Table

_MIN_POINTS = 5


def grid_point(name: object) -> float:
    """A column name as a number, or NaN. R's check.names writes -0.5 as X.0.5."""
    written = entries.text(name)
    if mangled := re.fullmatch(r"X(\.?)(\d[\d.]*)(?:e\.(\d+))?", written):
        written = f"{'-' * len(mangled[1])}{mangled[2]}e-{mangled[3] or 0}"
    point = entries.number(written, "," if "," in written else ".")
    return np.nan if point is None else point


def is_grid(names: Iterable[object]) -> bool:
    """Whether the numbers among these names rise through 0, as log ratios do."""
    points = np.array([grid_point(name) for name in names])
    points = points[np.isfinite(points)]
    rising = len(points) >= _MIN_POINTS and (np.diff(points) > 0).all()
    return bool(rising and points[0] < 0 < points[-1])


def packed(table: Table) -> Table:
    """A wide grid with each row's knots as lists under point and value. Other tables stay."""
    frame = table.frame
    if not is_grid(frame.columns):
        return table
    points = np.array([grid_point(name) for name in frame.columns])
    on_grid = np.isfinite(points)
    # Rows that were bound together from different grids are blank at each other's points.
    cells = frame.loc[:, on_grid].to_numpy(dtype=object)
    filled = ~np.vectorize(entries.is_blank, otypes=[bool])(cells)
    rest = frame.loc[:, ~on_grid]
    if list(rest.columns) in ([], [""]):
        row_names = rest.iloc[:, 0] if rest.shape[1] else np.arange(1, len(frame) + 1)
        rest = pd.DataFrame({"outcome": row_names}, index=frame.index)
    knots = {
        "point": [points[on_grid][kept].tolist() for kept in filled],
        "value": [row[kept].tolist() for row, kept in zip(cells, filled, strict=True)],
    }
    return replace(table, frame=rest.assign(**knots))
