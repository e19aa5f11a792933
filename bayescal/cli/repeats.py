"""Data with no new look: a harmless repeat, or a change that would go unheeded."""

import numpy as np
import pandas as pd
import xarray as xr

from .._support import InputError, Ints, look_label, places_in
from ..data import CELL, Cells, split_groups
from ..surveillance import find_revisions, still_excluded


def analysed_looks(result: xr.Dataset) -> np.ndarray:
    tested = result["llr"].notnull()
    return result["look"].values[tested.any([d for d in tested.dims if d != "look"]).values]


def look_places(known: np.ndarray, looks: np.ndarray) -> Ints:
    """By value, as `update` matches them: -1 for a look that is not known."""
    return np.asarray(pd.Index(known).get_indexer(pd.Index(looks)), dtype=np.int64)


def _pairs(result: xr.Dataset, data: xr.Dataset) -> list[tuple[xr.Dataset, xr.Dataset]] | None:
    """The groups that can be compared. None if they do not match, which `update` explains."""
    olds, news = (split_groups(d) if "group" in d.dims else {"": d} for d in (result, data))
    if list(olds) != list(news):
        return None
    pairs = []
    for old, new in zip(olds.values(), news.values(), strict=True):
        if isinstance(old, str):
            continue
        if isinstance(new, str):
            return None
        pairs.append((old, still_excluded(old, new)))
    return pairs


def has_new_look(result: xr.Dataset, data: xr.Dataset) -> bool:
    if (pairs := _pairs(result, data)) is None:
        return True
    for old, new in pairs:
        last = look_places(old["look"].values, analysed_looks(old)).max(initial=-1)
        given = look_places(old["look"].values, new["look"].values[Cells.of(new).usable.any(0)])
        if ((given < 0) | (given > last)).any():
            return True
    return False


def check_is_repeat(result: xr.Dataset, data: xr.Dataset) -> None:
    """New counts under an old look's label must not pass for a quiet week."""
    for old, new in _pairs(result, data) or []:
        if change := _first_change(old, new):
            raise InputError(
                f"The data have no new look, but differ from those that were analysed: {change}. "
                "Nothing was changed. Past decisions stand, and revisions are listed with the next "
                "look. If these are a new look's data, label them so; a file without a column of "
                "looks needs --look."
            )


def _first_change(old: xr.Dataset, new: xr.Dataset) -> str:
    old, new = (d.assign_coords(outcome=d["outcome"].values.astype(str)) for d in (old, new))
    usable = Cells.of(new).usable
    known = places_in(old["outcome"].values, new["outcome"].values) >= 0
    if old.attrs["all_outcomes"] and (joined := ~known & usable.any(1)).any():
        return f"outcome {new['outcome'].values[joined][0]} is new"
    if not usable[known].any():
        return ""
    new = new.isel(outcome=known, look=usable.any(0))
    old, cells = old.sel({dim: new[dim].values for dim in CELL}), Cells.of(new)
    changes = find_revisions(old, new, cells, np.ones(new.sizes["look"], dtype=bool))
    # The latest first, since that is where a wrong label shows.
    for j, i in np.argwhere(((changes != "") & cells.usable).T)[::-1].tolist():
        if "revision" not in old or changes[i, j] not in old["revision"].values[i, j]:
            outcome, look = new["outcome"].values[i], look_label(new["look"].values[j])
            return f"for outcome {outcome} at look {look}, {changes[i, j]}"
    return ""
