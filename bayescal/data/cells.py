"""The likelihood of each cell of a validated Dataset. A cell is one outcome at one look."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, Ints
from ..likelihoods import (
    ADDED_KNOTS,
    FAMILIES,
    Likelihoods,
    LookShares,
    condensed,
    continued,
    cumulative_knots,
    estimate_is_own,
    null_level,
    profile_is_own,
    rising_side,
)
from .reader import read
from .sources import Source
from .tables.designs import DesignName, count_kind, design_named, design_of
from .tables.schema import (
    BOUNDS,
    CELL,
    CENSORED_COLUMNS,
    COUNT_COLUMNS,
    ESTIMATE_COLUMNS,
    PROFILE_COLUMNS,
    STRATA,
    VALUE_COLUMNS,
    dims_of,
)

_COLUMNS = tuple(dict.fromkeys(c for f in FAMILIES for c in f.columns + f.optional_columns))
_FEW_STRATA = 12


def one_analysis(source: Source, design: DesignName | None = None) -> xr.Dataset:
    """`read`, for callers that cannot take data with a ``group`` dimension."""
    data = read(source, design=design)
    if "group" in data.dims:
        raise InputError(
            f"These data hold {data.sizes['group']} groups, each with its own bias. Choose one, "
            f"as in data.sel(group={str(data['group'].values[0])!r}), or pass them to surveil."
        )
    return data


def likelihood_columns(data: xr.Dataset) -> xr.Dataset:
    """The variables from which each cell's likelihood follows, without the other cells.

    If the null share differs between looks, each look's new cases become a stratum. An estimate
    that only restates the counts beside it is dropped, because its normal approximation overstates
    the evidence of a few events.
    """
    unused = {"information", *design_named(design_of(data)).ignored_columns}
    columns = data[[n for n in VALUE_COLUMNS if n in data and n not in unused]].transpose(
        *CELL, ...
    )
    values = {name: columns.variables[name].values for name in COUNT_COLUMNS if name in columns}
    if kind := count_kind(values):
        size, share = values[kind.size], kind.share(values)
        if STRATA[0] in columns:
            columns = _with_fewer_strata(columns)
        elif share is not None:
            _add_strata_of_looks(columns, size, share)
        if BOUNDS[0] in columns:
            columns = _with_censored_knots(columns, size, share)
    if "point" in columns:
        columns = _with_peaks_beyond_grids(columns)
    if "observed" in columns and "log_rr" in columns:
        counts, own = Cells.of_counts(columns), np.zeros(columns["log_rr"].shape, dtype=bool)
        if counts.usable.any():
            beside = {
                n: columns[n].values[counts.usable]
                for n in COUNT_COLUMNS + ESTIMATE_COLUMNS
                if n in columns
            }
            own[counts.usable] = estimate_is_own(counts.likelihoods, beside)
        for name in ESTIMATE_COLUMNS:
            columns[name] = columns[name].copy(data=np.where(own, np.nan, columns[name].values))
    return columns


def _add_strata_of_looks(columns: xr.Dataset, total: Floats, share: Floats) -> None:
    """Where the null share has changed between looks, make a stratum of each look's new cases."""
    counted = columns["observed"].fillna(columns.get(BOUNDS[0], np.nan))
    if strata := LookShares.of(total, share).strata(np.isfinite(counted.values)):
        for name, values in zip(STRATA, strata, strict=True):
            columns[name] = dims_of(name), values


def _with_fewer_strata(columns: xr.Dataset) -> xr.Dataset:
    """Condense each cell's strata, if the data have more than a few."""
    cases, shares = (columns[name].values for name in STRATA)
    present = (cases > 0) & np.isfinite(columns["observed"].values)[..., None]
    if cases.shape[2] <= _FEW_STRATA:
        return columns
    found = {
        (i, j): condensed(cases[i, j, present[i, j]], shares[i, j, present[i, j]])
        for i, j in np.argwhere(present.any(2)).tolist()
    }
    width = max((strata[0].size for strata in found.values()), default=1)
    fewer = np.full((2, *cases.shape[:2], width), np.nan)
    for (i, j), strata in found.items():
        fewer[:, i, j, : strata[0].size] = strata
    variables = {name: (dims_of(name), x) for name, x in zip(STRATA, fewer, strict=True)}
    return columns.drop_vars(STRATA).assign(variables)


def _with_censored_knots(columns: xr.Dataset, size: Floats, share: Floats | None) -> xr.Dataset:
    """Add each censored count's likelihood, as a profile over the log rate ratio.

    A sum of censored increments brings its own from `read`. Any other follows from the count's
    limits.
    """
    low, high = (columns[name].values for name in BOUNDS)
    kept = (
        np.array([columns[n].values for n in CENSORED_COLUMNS])
        if CENSORED_COLUMNS[0] in columns
        else None
    )
    if kept is None:
        knots = cumulative_knots(low, high, size, share)
    else:
        has_own = np.isfinite(kept[0, ..., 0])
        knots = cumulative_knots(np.where(has_own, np.nan, low), high, size, share)
        knots[:, has_own] = kept[:, has_own]
    knots[0] -= null_level(size, share)[..., None]
    return columns.assign(
        {n: (dims_of(n), x) for n, x in zip(CENSORED_COLUMNS, knots, strict=True)}
    )


def _with_peaks_beyond_grids(columns: xr.Dataset) -> xr.Dataset:
    """Complete the profiles whose grid ends before the likelihood peaks.

    If the cell's counts give the same curve, the profile is dropped and they are used. Otherwise it
    is extended towards the cell's estimate, if it has one.
    """
    names = [name for name in PROFILE_COLUMNS if name in columns]
    point, value, *gradient = (columns[name].values for name in names)
    side = rising_side(point, value, *gradient)
    if not side.any() or not ("observed" in columns or "log_rr" in columns):
        return columns
    knots = np.array([point, value, *gradient])
    if "observed" in columns:
        counts = Cells.of_counts(columns)
        if counts.usable.any():
            both = (side != 0) & np.isfinite(counts.spread(counts.likelihoods.mode))
            if both.any():
                own = counts.likelihoods.take(counts.position[both])
                both[both] = profile_is_own(own, point[both], value[both])
                knots[:, both], side[both] = np.nan, 0
    if "log_rr" in columns:
        estimate, error = (columns[name].values for name in ESTIMATE_COLUMNS)
        if (cells := np.argwhere((side != 0) & np.isfinite(estimate))).size:
            knots = np.pad(knots, [(0, 0)] * 3 + [(0, ADDED_KNOTS)], constant_values=np.nan)
        for i, j in cells.tolist():
            given = knots[:, i, j, np.isfinite(knots[0, i, j])]
            if (longer := continued(given, side[i, j], estimate[i, j], error[i, j])) is not None:
                knots[:, i, j, : longer.shape[1]] = longer
    profiles = {name: ((*CELL, "knot"), values) for name, values in zip(names, knots, strict=True)}
    return columns.drop_vars(names).assign(profiles)


@dataclass(frozen=True, eq=False)
class Cells:
    """The likelihoods of all cells that can be tested, and where each lies in (outcome, look)."""

    likelihoods: Likelihoods
    position: Ints
    """Over (outcome, look): the index into ``likelihoods``, or -1 if nothing can be tested."""
    columns: xr.Dataset
    """The `likelihood_columns` that they came from."""

    @classmethod
    def of(cls, data: xr.Dataset) -> "Cells":
        """The cells of a validated Dataset."""
        return cls.of_columns(likelihood_columns(data))

    @classmethod
    def of_counts(cls, columns: xr.Dataset) -> "Cells":
        """From `likelihood_columns`, using only the counts that were published in full."""
        return cls.of_columns(
            columns.drop_vars(
                ESTIMATE_COLUMNS + PROFILE_COLUMNS + CENSORED_COLUMNS, errors="ignore"
            )
        )

    @classmethod
    def of_columns(cls, data: xr.Dataset) -> "Cells":
        """From `likelihood_columns`, or any selection of their outcomes and looks."""
        shape = data.sizes["outcome"], data.sizes["look"]
        columns = {}
        for name in _COLUMNS:
            if name in data:
                values = data[name].transpose("outcome", "look", ...).values
                columns[name] = values.reshape(shape[0] * shape[1], *values.shape[2:])
        likelihoods, usable = Likelihoods.from_columns(columns)
        return cls(likelihoods, np.where(usable, np.cumsum(usable) - 1, -1).reshape(shape), data)

    @property
    def usable(self) -> Bools:
        """Over (outcome, look): whether the cell has a likelihood."""
        return self.position >= 0

    @cached_property
    def families(self) -> np.ndarray:
        """Over (outcome, look): the name of the likelihood's family, or ""."""
        return self.spread(self.likelihoods.family_names.astype(str), "")

    @cached_property
    def censored(self) -> Bools:
        """Over (outcome, look): whether the likelihood is that of a censored count."""
        if BOUNDS[0] not in self.columns:
            return np.zeros(self.position.shape, dtype=bool)
        return self.families == "censored"

    @cached_property
    def firm(self) -> Bools:
        """The usable cells, except censored counts that may be 0.

        Such a count only bounds the ratio from above, so its posterior would rest on the prior's
        tail.
        """
        if not self.censored.any():
            return self.usable
        return self.usable & ~(self.censored & (self.columns[BOUNDS[0]].values == 0))

    @cached_property
    def limits(self) -> tuple["Cells", "Cells"]:
        """These cells with each censored count set to its lower limit, and to its upper limit."""
        if not self.censored.any():
            return self, self
        observed = self.columns["observed"]
        least, most = (observed.where(~self.censored, self.columns[name]) for name in BOUNDS)
        return (
            Cells.of_columns(self.columns.assign(observed=least)),
            Cells.of_columns(self.columns.assign(observed=most)),
        )

    def at(self, look: int, outcomes: Ints | None = None) -> Likelihoods:
        """One look's likelihoods: of the outcomes given, or of all that have one."""
        position = self.position[:, look]
        return self.likelihoods.take(position[position >= 0 if outcomes is None else outcomes])

    def spread(self, values: np.ndarray, missing: object = np.nan) -> Floats:
        """Lay out one value for each likelihood over (outcome, look)."""
        out = np.full(self.position.shape, missing, dtype=values.dtype)
        out[self.usable] = values
        return out
