"""`update`: this month's look, added to last month's result."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from .._support import Bools, InputError, any_from_here, look_label, recorded_warnings, warn
from ..bias import Bias, BiasFit, fit_of
from ..calibration import NOT_TESTED
from ..data import (
    ACCEPT_FALLS,
    CELL,
    COUNTS,
    KEEP_EXTREME,
    Cells,
    DesignName,
    Source,
    design_of,
    excluded_by_user,
    read,
    split_groups,
)
from ..maxsprt import PLANNED_SIZE, BoundaryLike, SpendingLike, recorded_options
from . import format_1
from .analysis import fit_for, run_tests
from .falls import with_falls
from .groups import for_each_group
from .information import with_information
from .kept_out import still_excluded, with_exclusions
from .new_looks import (
    check_flags,
    check_historical,
    check_plan,
    find_revisions,
    merge_looks,
    newly_counted,
    note_final_sizes,
    warn_if_shares_forgotten,
    warn_if_strata_forgotten,
    with_same_columns,
)
from .overspending import Overspending
from .plan_history import plan_at, superseded, with_history
from .plans import KEPT_COLUMNS, size_column
from .rates import checked_result
from .settings import Settings
from .verdicts import PLANNED, conclude, with_warnings

if TYPE_CHECKING:
    from distributed import Client


def update(
    result: xr.Dataset,
    data: Source,
    *,
    bias: Bias | None = None,
    boundary: BoundaryLike | None = None,
    spending: SpendingLike | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Add new looks to a result, with the same settings. Past decisions stay as they were.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`, perhaps by way of `load`.
    data
        Cumulative data for the new looks. Earlier looks may be included, and are compared
        with those that were analysed. Planned looks that it lacks come from ``result``, and
        outcomes that ``exclude=`` left out of ``result`` stay out.
    bias : Bias, optional
        By default the bias is fitted at the new looks as before. Needed if ``result`` used a
        stated bias, one for all looks, or one fitted with ``related``, ``covariates`` or
        ``model``, which it cannot hold. A fit of the new looks alone will do.
    boundary, spending : optional
        Needed only if ``result`` used a function of yours, which it cannot hold. They must be
        what it was made with.
    client, progress
        As for `surveil`.

    Returns
    -------
    xarray.Dataset
        Like ``result``, with ``revision`` over (outcome, look): what has since changed in the
        data of a past look, or in the planned final size.

    Raises
    ------
    InputError
        For looks beyond the plan, because the earlier thresholds did not allow for them.

    Warns
    -----
    BayescalWarning
        With the true alpha, if accrual has left the plan and taken a boundary past alpha.
    """
    return update_with_fit(result, data, bias, boundary, spending, client, progress)[0]


def update_with_fit(
    result: xr.Dataset,
    data: Source,
    bias: Bias | None = None,
    boundary: BoundaryLike | None = None,
    spending: SpendingLike | None = None,
    client: "Client | None" = None,
    progress: bool = True,
) -> tuple[xr.Dataset, Bias | None]:
    """`update`, and the bias of the new looks. That is None for groups."""
    with recorded_warnings() as messages:
        out, fit = _update_all(result, data, bias, boundary, spending, client, progress)
    return with_warnings(out, messages), None if fit is None else Bias(fit)


def _update_all(
    result: xr.Dataset,
    data: Source,
    bias: Bias | None,
    boundary: BoundaryLike | None,
    spending: SpendingLike | None,
    client: "Client | None",
    progress: bool,
) -> tuple[xr.Dataset, BiasFit | None]:
    result = checked_result(result)
    design = cast(DesignName, design_of(result))
    extreme, falls = (bool(result.attrs.get(name)) for name in (KEEP_EXTREME, ACCEPT_FALLS))
    table = read(data, keep_extreme=extreme, accept_falls=falls, design=design)
    _check_look_labels(result["look"].values, table["look"].values)
    analysed = result["llr"].notnull().any([dim for dim in result["llr"].dims if dim != "look"])
    warn_if_strata_forgotten(table, result["look"].values[any_from_here(analysed.values)])
    if "group" not in result.dims and "group" not in table.dims:
        if client is not None:
            raise InputError("client shares out groups, and this result has none.")
        return _update_one(result, table, bias, boundary, spending, progress)
    if (
        "group" not in result.dims
        or "group" not in table.dims
        or not result.indexes["group"].equals(table.indexes["group"])
    ):
        raise InputError(
            "The result and the new data must have the same groups: read with the same by=."
        )
    jobs: dict[str, tuple[Any, ...] | str] = {}
    for (label, old), new in zip(
        split_groups(result).items(), split_groups(table).values(), strict=True
    ):
        if isinstance(old, str):
            jobs[label] = old
        elif isinstance(new, str):
            # Carrying on would replace this group's past decisions with an error.
            raise InputError(f"The new data of group {label} could not be read: {new}")
        else:
            jobs[label] = old.drop_vars("warnings"), new, bias, boundary, spending, False
    axes = {dim: _union(result[dim].values, table[dim].values) for dim in CELL}
    like = xr.Dataset(
        coords={**{n: c for n, c in table.coords.items() if c.dims == ("group",)}, **axes}
    )
    out = for_each_group(_update_group, jobs, like, client, progress)
    for label, before, after in zip(jobs, result["error"].values, out["error"].values, strict=True):
        if after and not before:
            raise InputError(f"Group {label} could not be updated: {after}")
    return out, None


def _check_look_labels(old: np.ndarray, new: np.ndarray) -> None:
    kinds = {"M": "dates", "i": "numbers", "u": "numbers", "f": "numbers"}
    was, now = (kinds.get(looks.dtype.kind, "text") for looks in (old, new))
    if was != now:
        raise InputError(
            f"The result's looks are {was}, such as {look_label(old[0])}, and the new data's are "
            f"{now}, such as {look_label(new[0])}. Label them alike. A table with no column of "
            "looks is look 1."
        )


def _update_group(*job: Any) -> xr.Dataset:
    return _update_one(*job)[0]


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.concatenate([first, second[pd.Index(first).get_indexer(pd.Index(second)) < 0]])


def _update_one(
    result: xr.Dataset,
    data: xr.Dataset,
    bias: Bias | None,
    boundary: BoundaryLike | None,
    spending: SpendingLike | None,
    progress: bool,
) -> tuple[xr.Dataset, BiasFit]:
    if size_column(result) is None and "observed" in data and data["observed"].isnull().all():
        # Release 0.1 passed over a size beside an estimate, so its results go on without one.
        data = data.drop_vars(COUNTS, errors="ignore")
    if size_column(data) != size_column(result):
        raise InputError("The new data must have the same count columns as those of the result.")
    if result["outcome"].dtype.kind != data["outcome"].dtype.kind:
        result, data = (
            d.assign_coords(outcome=d["outcome"].values.astype(str)) for d in (result, data)
        )
    check_flags(result, data)
    check_historical(result, data)
    data = with_information(still_excluded(result, data))
    axes = {dim: _union(result[dim].values, data[dim].values) for dim in CELL}
    known = pd.Index(axes["outcome"]).isin(result["outcome"].values)
    rows = known | bool(result.attrs["all_outcomes"])
    result = format_1.with_planned_size(result, axes["outcome"][rows & ~known])
    options = recorded_options(result.attrs, boundary, spending)
    settings = Settings.from_attributes(result.attrs, options)
    given = _checked_fit(result, bias, settings)
    if format_1.is_format_1(result):
        result = format_1.with_alpha_spent(format_1.with_boundaries(result), settings, given)

    old, new = _widened(result, axes), _widened(data, axes)
    old, new = with_same_columns(old, new, restated=np.isin(axes["outcome"], data["outcome"]))
    last = int(np.flatnonzero(old["llr"].notnull().any("outcome")).max(initial=-1))
    past, cells = np.arange(old.sizes["look"]) <= last, Cells.of(new)
    fresh = (cells.usable | newly_counted(old, new)) & ~past
    check_plan(old, new, fresh, known, result.sizes["look"])
    revisions, plan = find_revisions(old, new, cells, past), plan_at(old, max(last, 0))
    merged = merge_looks(old, plan, new, past)
    if not options.by_accrual:
        note_final_sizes(revisions, plan, merged)

    if settings.multiplicity and (joining := rows & ~known & ~new["negative_control"].values).any():
        warn(
            f"{joining.sum()} outcomes of interest, such as {axes['outcome'][joining][0]}, join "
            "after multiplicity was allowed for among fewer. Earlier adjusted signals stand, but "
            "the error rate over all outcomes no longer holds. List them all from the start."
        )
    if given is None:
        warn_if_shares_forgotten(merged, past, rows)
    fit = given or fit_for(merged, settings, progress)
    old, plan, today = (each.isel(outcome=rows) for each in (old, plan, merged))
    history = superseded(old, plan, today, last, whole=not options.by_accrual)
    watch = None if options.spending else Overspending.of(history)
    out = _with_past(run_tests(merged, rows, fit, settings, progress, old, watch), old, past)
    newest = int(np.flatnonzero(cells.usable.any(0)).max(initial=max(last, 0)))
    out = with_history(out, history, today, newest)
    _add_revisions(out, old, revisions[rows])
    out = with_falls(out, past, new.isel(outcome=rows))
    if watch is not None:
        watch.warn(out["outcome"].values, settings.alpha)
    if PLANNED_SIZE not in result.attrs:
        out.attrs.pop(PLANNED_SIZE, None)  # Unknown, which is not the same as not given.
    return conclude(with_exclusions(out, result).assign_attrs(result.attrs | out.attrs)), fit


def _with_past(out: xr.Dataset, old: xr.Dataset, past: Bools) -> xr.Dataset:
    """The new looks' decisions after the old ones, which stand as they were made."""
    before, planned = xr.DataArray(past, dims="look"), old["status_uncalibrated"] == PLANNED
    for name, variable in list(out.items()):
        if "look" in variable.dims and name in old:
            # A look that was passed over keeps no size that the plan has since lost.
            keep = before & ~planned if name in KEPT_COLUMNS.values() else before
            out[name] = variable.where(~keep, old[name])
    over = before | out["outcome"].astype(str).isin(
        list(excluded_by_user(out) | excluded_by_user(old))
    )
    for name in ("status", "status_uncalibrated"):
        out[name] = out[name].where(~((out[name] == PLANNED) & over), NOT_TESTED)
    return out


def _add_revisions(out: xr.Dataset, old: xr.Dataset, revisions: np.ndarray) -> None:
    if changed := np.argwhere(revisions != "").tolist():
        outcome, look = changed[0]
        warn(
            f"{len(changed)} rows of history or plan were revised; past decisions stand, and the "
            f"variable 'revision' lists the changes. For outcome {out['outcome'].values[outcome]} "
            f"at look {look_label(out['look'].values[look])}: {revisions[outcome, look]}."
        )
    earlier = old["revision"].values if "revision" in old else ""
    out["revision"] = CELL, np.where(revisions != "", revisions, earlier).astype(str)


def _widened(data: xr.Dataset, axes: dict[str, np.ndarray]) -> xr.Dataset:
    fill: dict[Any, object] = {}
    for name, variable in data.items():
        if variable.dtype.kind in "biUOT":
            text = NOT_TESTED if str(name).startswith("status") else ""
            fill[name] = {"b": False, "i": 0}.get(variable.dtype.kind, text)
    return data.reindex(axes, fill_value=fill)


def _checked_fit(result: xr.Dataset, bias: Bias | None, settings: Settings) -> BiasFit | None:
    structure = result.attrs.get("bias_model", "")
    if bias is None:
        if not result.attrs["bias_per_look"]:
            raise InputError("This result used one bias for all looks: pass it again as bias=.")
        if settings.inference == "stated":
            raise InputError("This result used a stated bias: give one for the new looks as bias=.")
        if structure:
            raise InputError(
                f"This result's bias ({structure}) needs what a result cannot hold. Fit the new "
                "looks with the same related, covariates or model, and pass that as bias=."
            )
        return None
    fit = fit_of(bias)
    if fit.zeros != settings.model.zeros:
        raise InputError(f'bias must be fitted with zeros="{settings.model.zeros}", as before.')
    if fit.own is not None and result["mu"].isnull().all():
        return fit  # No look was calibrated, and a model that never ran left no description.
    if (fit.inference, fit.prior) != (settings.inference, settings.prior):
        raise InputError("bias must use the same inference and prior as the result did.")
    if fit.structure != structure:
        was, now = (text or "one mu and sigma" for text in (structure, fit.structure))
        raise InputError(f"bias must have the result's model ({was}), not another ({now}).")
    return fit
