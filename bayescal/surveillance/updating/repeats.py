"""Data with no new look: a harmless repeat, or a change that would go unheeded."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..._support import Ints, look_label, places_in
from ...data import CELL, Cells
from ..designs.base import cell_values
from ..groups import groups_of
from ..state import State
from .exclusions import still_excluded
from .merge import named_as_text
from .revisions import find_revisions


def look_places(known: np.ndarray, looks: np.ndarray) -> Ints:
    """By value, as `update` matches them: -1 for a look that is not known."""
    return np.asarray(pd.Index(known).get_indexer(pd.Index(looks)), dtype=np.int64)


def has_new_look(result: xr.Dataset, data: xr.Dataset) -> bool:
    if (pairs := _pairs(result, data)) is None:
        return True
    for state, new in pairs:
        with_data = new["look"].values[Cells.of(new).usable.any(0)]
        places = look_places(state.table["look"].values, with_data)
        if ((places < 0) | (places > state.latest)).any():
            return True
    return False


def first_change(result: xr.Dataset, data: xr.Dataset) -> str:
    """In words, one way in which data with no new look differ from those analysed; or ""."""
    return next(filter(None, (_change(*pair) for pair in _pairs(result, data) or [])), "")


def _pairs(result: xr.Dataset, data: xr.Dataset) -> list[tuple[State, xr.Dataset]] | None:
    """The groups that can be compared. None if they do not match, which `update` explains."""
    olds, news = groups_of(result), groups_of(data)
    if list(olds) != list(news):
        return None
    pairs = []
    for old, new in zip(olds.values(), news.values(), strict=True):
        if isinstance(old, str):
            continue
        if isinstance(new, str):
            return None
        pairs.append((State.of(old), still_excluded(old, new)))
    return pairs


def _change(state: State, new: xr.Dataset) -> str:
    old, new = named_as_text(state.table), named_as_text(new)
    usable = Cells.of(new).usable
    known = places_in(old["outcome"].values, new["outcome"].values) >= 0
    if state.only is None and (joined := ~known & usable.any(1)).any():
        return f"outcome {new['outcome'].values[joined][0]} is new"
    if not usable[known].any():
        return ""
    new = new.isel(outcome=known, look=usable.any(0))
    old, cells = old.sel({dim: new[dim].values for dim in CELL}), Cells.of(new)
    changes = find_revisions(
        replace(state, table=old), new, cells, np.ones(new.sizes["look"], dtype=bool)
    )
    # The latest first, since that is where a wrong label shows.
    for j, i in np.argwhere(((changes != "") & cells.usable).T)[::-1].tolist():
        if changes[i, j] not in cell_values(old, "revision", "")[i, j]:
            outcome, look = new["outcome"].values[i], look_label(new["look"].values[j])
            return f"for outcome {outcome} at look {look}, {changes[i, j]}"
    return ""
