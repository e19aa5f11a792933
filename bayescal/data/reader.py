"""`read`, through which all data enter the package."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

import xarray as xr

from .._support import InputError, check, look_label
from .formats.columns import check_mapping
from .formats.table import TableOptions
from .sources import Source, load_tables
from .tables.designs import DEFAULT_DESIGN, DesignName, design_attribute, design_named, design_of
from .tables.draft import warn_of_exclusions
from .tables.from_dataset import from_dataset
from .tables.from_tables import from_tables
from .tables.request import Request
from .tables.schema import ACCEPT_FALLS, KEEP_EXTREME, STRATA_LISTED_FROM, without_empty_exclusions


def read(
    source: Source,
    *,
    negative_controls: Iterable[int | str] | str | os.PathLike[str] | None = None,
    cumulative: bool = True,
    columns: Mapping[str, str | None] | None = None,
    by: str | Sequence[str] | None = None,
    exclude: Iterable[int | str] | Mapping[Any, str] | int | str | None = None,
    look_order: Iterable[object] | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    keep_extreme: bool = False,
    strata: str | Sequence[str] | None = None,
    design: DesignName | None = None,
    accept_falls: bool = False,
) -> xr.Dataset:
    """Read counts, estimates or likelihood profiles into one validated Dataset.

    Parameters
    ----------
    source : path, list of paths, dict of them, DataFrame or xarray.Dataset
        A long table with the columns ``outcome``, ``look`` (optional), ``negative_control`` and
        those of a likelihood family: ``observed, expected``; ``observed, total, p``;
        ``log_rr, se_log_rr``; or ``point, log_likelihood[, gradient]``. A path may be delimited
        text, Excel, Parquet, R, Stata or SAS data, SQLite, a saved netCDF file, or an OHDSI
        export as a file, folder or zip. Frames may be pandas or polars. A Dataset is checked again.
        A dict gives each look its own source, as for a series of exports.
    negative_controls : list of ids, path or "all", optional
        The negative controls, in place of what the source says. ``[]`` states that there are none.
        A file's own flags count, and so do its keys, such as ``target_id``.
    cumulative : bool, default True
        False if each row counts only the events since the previous look.
    columns : mapping, optional
        Our column names to yours, such as ``{"observed": "n_cases"}``. None ignores a column.
    by : str or list of str, optional
        Columns that tell analyses apart; the result gains a ``group`` dimension. ``[]`` states
        that all rows belong to one analysis. "auto" takes those that an error would suggest.
    exclude : list of ids or mapping of id to reason, optional
        Outcomes to leave out. They stay on the outcome axis, without values.
    look_order : list, optional
        The look labels in time order, where their spelling does not show it.
    date_format : str, optional
        The ``strptime`` format of looks that are dates, such as ``"%d/%m/%Y"``.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    encoding : str, optional
        The encoding of text files that are neither UTF-8 nor marked.
    sheet : str, optional
        The sheet of a workbook, the object of an ``.rda`` file, or the table of a database or
        export, that holds the data.
    keep_extreme : bool, default False
        Keep controls' estimates that are wrong by a factor of over 100, which are otherwise
        excluded as failed fits. The Dataset remembers this.
    strata : str or list of str, optional
        Columns that tell apart the rows of one outcome and look, such as risk sets. Binomial
        strata each keep their own share; Poisson ones are summed. A stratum without a row at a
        look stays as it last was.
    design : {"counts", "conditional", "information"}, optional
        As for `surveil`. The Dataset remembers this, so that every call on it uses that design.
    accept_falls : bool, default False
        Accept counts and sizes that fall between looks, as when review removes a case; with
        ``cumulative=False``, negative increments. The Dataset remembers this. `surveil` and
        `update` list each fall in ``revision``.

    Returns
    -------
    xarray.Dataset
        The family's variables over ``(outcome, look)``, cumulative and NaN where there is no row;
        ``negative_control`` over ``outcome``; and, if rows were left out, each with its reason
        over ``exclusion`` (see `exclusions`). A Dataset keeps its ``doses`` and
        ``doses_followed``. Strata that lost cases add ``removed_cases``, which a Dataset keeps too.

    Raises
    ------
    InputError
        If the source is unreadable, ambiguous or contradicts itself. The message names the row,
        the column and the cause.

    Warns
    -----
    BayescalWarning
        If rows are unusable, controls are left out, or some groups cannot be read.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"outcome": ["a", "b"], "observed": [3, 0], "expected": [1.2, 0.8]})
    >>> read(table, negative_controls=["b"]).negative_control.values.tolist()
    [False, True]
    """
    if cumulative not in (True, False):
        raise InputError(f"cumulative= must be True or False, not {cumulative!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal= must be '.' or ',', not {decimal!r}.")
    if look_order is not None and date_format is not None:
        raise InputError("Give look_order= or date_format=, not both.")
    if isinstance(negative_controls, Iterator):  # It is gone through more than once.
        negative_controls = list(negative_controls)
    if by is not None:
        by = [str(name) for name in ([by] if isinstance(by, str | int) else by)]
    choices = {KEEP_EXTREME: keep_extreme, ACCEPT_FALLS: accept_falls}
    for name, choice in choices.items():
        if choice not in (True, False):
            raise InputError(f"{name}= must be True or False, not {choice!r}.")
    mapping = {} if columns is None else check_mapping(columns)
    looks_stated = look_order is not None or date_format is not None
    strata = [str(name) for name in ([strata] if isinstance(strata, str) else strata or ())]
    if design is not None:
        check.choice("design", design, get_args(DesignName))
    options = TableOptions(mapping, encoding, decimal, sheet, looks_stated)

    loaded = source if isinstance(source, xr.Dataset) else load_tables(source, options)
    before = loaded.attrs if isinstance(loaded, xr.Dataset) else {}
    made = {name: 1 for name, choice in choices.items() if choice or before.get(name)}
    chosen = design or (
        design_of(loaded) if isinstance(loaded, xr.Dataset) else DEFAULT_DESIGN.name
    )
    request = Request(
        negative_controls=negative_controls,
        cumulative=cumulative,
        by=by,
        exclude=exclude,
        look_order=look_order,
        date_format=date_format,
        keep_extreme=KEEP_EXTREME in made,
        design=design_named(chosen),
        strata=strata,
        accept_falls=ACCEPT_FALLS in made,
    )
    if isinstance(loaded, xr.Dataset):
        for_tables = {"columns": columns, "by": by, "date_format": date_format, "strata": strata}
        for name, value in (for_tables | {"decimal": decimal, "sheet": sheet}).items():
            if value:
                raise InputError(f"{name}= applies to tables, and this source is a Dataset.")
        data, unusable = from_dataset(loaded, request, encoding)
        if STRATA_LISTED_FROM in loaded.attrs:
            data.attrs[STRATA_LISTED_FROM] = loaded.attrs[STRATA_LISTED_FROM]
    else:
        data, unusable = from_tables(loaded, options, request)
        if strata:
            data.attrs[STRATA_LISTED_FROM] = look_label(data["look"].values[0])
    warn_of_exclusions(unusable)
    return without_empty_exclusions(data).assign_attrs(made | design_attribute(chosen))
