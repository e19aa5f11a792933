"""Traits of the outcomes: read from tables, and standardised among each look's controls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._support import Bools, Floats, InputError, look_label
from ..data import (
    Source,
    Table,
    TableOptions,
    cell_text,
    find_header,
    header_key,
    load_tables,
    look_names,
    order_looks,
)

Covariates: TypeAlias = Source | pd.Series | xr.DataArray
"""A table, "log_expected", or a list of those."""
LOG_EXPECTED = "log_expected"
_MAX_LEVELS = 30
_RESULTS = ("observed", "total", "log_rr", "se_log_rr", "negative_control", "true_log_rr")


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    values: pd.Series | None
    """Numbers or categories, by outcome or by (outcome, look). None for `LOG_EXPECTED`."""

    def over(self, data: xr.Dataset, sources: np.ndarray) -> np.ndarray:
        """Over (outcome, look). An outcome without a row takes that of its ``sources`` entry."""
        if self.values is None:
            return _log_expected(data)
        names = data["outcome"].values.astype(str)
        names = np.where(np.isin(names, self.values.index.get_level_values(0)), names, sources)
        values, wanted = self.values, look_names(data["look"].values)
        if values.index.nlevels == 1:
            return np.repeat(values.reindex(names).to_numpy()[:, None], len(wanted), axis=1)
        written = values.index.levels[1].tolist()
        if not set(wanted) <= set(written):
            values = values.set_axis(values.index.set_levels(_as_read(written, wanted), level=1))
        found = values.reindex(pd.MultiIndex.from_product([names, wanted]))
        return found.to_numpy().reshape(names.size, len(wanted))


def _as_read(written: list[str], wanted: list[str]) -> list[str]:
    """Look labels in the spelling that `read` gives them."""
    try:
        axis, positions = order_looks(written, lambda _: "covariates", None, None)
    except InputError:
        axis, positions = np.array(written), np.arange(len(written))
    spelled = look_names(axis[positions])
    if len(set(spelled)) < len(spelled) or not set(spelled) & set(wanted):
        raise InputError(
            f"covariates, column 'look': {written[0]!r} and the rest cannot be matched to the "
            f"data's looks. Write them as those are, such as {wanted[0]!r}."
        )
    return spelled


def _log_expected(data: xr.Dataset) -> Floats:
    if "expected" not in data:
        raise InputError(
            f"{LOG_EXPECTED} needs a column expected. A binomial total will not do: it holds the "
            "outcome's own events, so would explain its effect away. Give a table of sizes instead."
        )
    expected = data["expected"].values
    return np.log(np.where(expected > 0, expected, np.nan))


def read_covariates(given: Covariates) -> tuple[Covariate, ...]:
    found: list[Covariate] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, str) and item == LOG_EXPECTED:
            found.append(Covariate(LOG_EXPECTED, None))
        else:
            found += _from_table(_as_table(item))
    names = [covariate.name for covariate in found]
    if not names:
        raise InputError("covariates holds no trait: it needs a column beside outcome.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"covariates has {repeated[0]!r} more than once.")
    return tuple(found)


def _as_table(item: Covariates) -> Table:
    if isinstance(item, xr.DataArray | pd.Series):
        name = "covariate" if item.name is None else item.name
        item = item.to_frame(name) if isinstance(item, pd.Series) else item.to_dataset(name=name)
    if isinstance(item, xr.Dataset):
        item = item.reset_coords(drop=True).to_dataframe().dropna(how="all")
    try:
        loaded = load_tables(item, TableOptions())
    except InputError as error:
        raise InputError(f'covariates must be a table or "{LOG_EXPECTED}". {error}') from None
    if isinstance(loaded, xr.Dataset):
        return _as_table(loaded)
    if len(loaded) > 1:
        raise InputError(f"covariates: {item} holds {len(loaded)} tables, not one.")
    return loaded[0]


def _from_table(table: Table) -> list[Covariate]:
    frame = table.frame
    outcome, look = (find_header(list(frame), name) for name in ("outcome", "look"))
    outcome = outcome or find_header(list(frame), "outcome_id")
    if outcome is None:
        raise InputError(
            f"covariates needs a column or index named outcome, and has {list(frame)}."
        )
    index = pd.Index(table.ids(outcome))
    if look is not None:
        index = pd.MultiIndex.from_arrays([index, table.texts(look)])
    if (again := np.flatnonzero(index.duplicated())).size:
        raise InputError(
            f"covariates, {table.place(again[0])}, column {outcome!r}: "
            f"{frame[outcome].iloc[again[0]]} already has a row."
        )
    traits = [header for header in frame if header not in (outcome, look)]
    if numbering := [name for name in traits if header_key(name) in ("", "index", "unnamed0")]:
        raise InputError(
            f"covariates, column {numbering[0]!r}: it looks like row numbers, and every column "
            "beside outcome and look is a trait. Drop it, or give it a name."
        )
    if results := [found for name in _RESULTS if (found := find_header(traits, name))]:
        raise InputError(
            f"covariates, column {results[0]!r}: a trait must not rest on the outcome's own events "
            "or effect, which it would explain away. Drop the column, or rename it if it does not."
        )
    return [Covariate(name, pd.Series(_parsed(table, name), index)) for name in traits]


def _parsed(table: Table, name: str) -> np.ndarray:
    """Numbers, or else categories as text. Blank cells are NaN."""
    column = table.frame[name]
    blank = table.ids(name) == ""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        numbers, unreadable = table.numbers(name, percent=True)
        # One slip among numbers must not turn them all into categories.
        if unreadable.sum() <= (~blank).sum() / 2:
            if (bad := np.flatnonzero(unreadable | np.isinf(numbers))).size:
                raise InputError(
                    f"covariates, {table.place(bad[0])}, column {name!r}: "
                    f"{cell_text(column.iloc[bad[0]])!r} is not a finite number. For "
                    "categories, give a pandas categorical."
                )
            return numbers
    return np.where(blank, np.array(np.nan, dtype=object), table.texts(name))


def standardised(
    covariates: Sequence[Covariate],
    data: xr.Dataset,
    sources: np.ndarray,
    needed: Bools,
    controls: Bools,
) -> xr.Dataset:
    """Terms over (outcome, look, term): a number in the controls' standard deviations from their
    mean, or each category's centred indicator. ``needed`` and ``controls`` are masks of cells."""
    terms: list[Floats] = []
    labels: list[str] = []
    owners: list[str] = []
    for covariate in covariates:
        values = covariate.over(data, sources)
        missing = pd.isna(values)
        if covariate.values is not None:
            _check_complete(covariate.name, data, needed & missing)
        if values.dtype.kind == "f":
            new = {covariate.name: _centred(values, controls) / _spread(values, controls)}
        else:
            new = {
                f"{covariate.name}={level}": _centred(
                    np.where(missing, np.nan, values == level), controls
                )
                for level in _levels(covariate.name, values, missing)
            }
        terms += new.values()
        labels += new
        owners += [covariate.name] * len(new)
    return xr.Dataset(
        {
            "terms": (("outcome", "look", "term"), np.stack(terms, axis=-1)),
            "covariate": ("term", np.array(owners, dtype=str)),
        },
        {"term": labels},
    )


def _check_complete(name: str, data: xr.Dataset, lacking: Bools) -> None:
    if lacking.any():
        outcome, look = np.argwhere(lacking)[0]
        raise InputError(
            f"covariates, column {name!r}: outcome {data['outcome'].values[outcome]} has no value "
            f"at look {look_label(data['look'].values[look])}, where it has data "
            f"({lacking.any(1).sum()} outcomes lack one). Give each a value, or exclude it."
        )


def _levels(name: str, values: np.ndarray, missing: Bools) -> list[str]:
    levels = sorted(set(values[~missing].tolist()))
    if len(levels) > min(_MAX_LEVELS, max(int((~missing).any(1).sum()) - 1, 2)):
        raise InputError(
            f"covariates, column {name!r}: its {len(levels)} categories are too many to learn "
            "from. Every column beside outcome and look is a trait: drop it if it is a label."
        )
    return levels


def _mean(values: Floats, among: Bools) -> Floats:
    among = among & np.isfinite(values)
    return values.sum(0, where=among) / np.maximum(among.sum(0), 1)


def _centred(values: Floats, controls: Bools) -> Floats:
    return values - _mean(values, controls)


def _spread(values: Floats, controls: Bools) -> Floats:
    """Over look. If the controls are all alike, the farthest outcome sets the unit."""
    gaps, rounding = _centred(values, controls), 1e-9 * np.abs(_mean(values, controls))
    spread, farthest = np.sqrt(_mean(gaps**2, controls)), np.fmax.reduce(np.abs(gaps), axis=0)
    return np.select([spread > rounding, farthest > rounding], [spread, farthest], 1.0)
