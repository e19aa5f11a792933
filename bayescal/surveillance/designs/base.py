"""What every study design has: columns, a margin, plans, and a way to merge looks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..._support import Bools, Floats, InputError, any_from_here, look_label
from ...data import (
    ACCEPT_FALLS,
    ACCEPT_FALLS_ADVICE,
    BOUNDS,
    CELL,
    COUNT_COLUMNS,
    ESTIMATE_COLUMNS,
    OWN_COLUMN,
    Cells,
    DesignName,
    previous_values,
)
from ...maxsprt import AlphaSpending
from .plans import Plans, Terms

KEPT_COLUMNS = {n: n for n in ("observed", *BOUNDS, "expected", "total", *OWN_COLUMN.values())}
KEPT_COLUMNS |= {"p": "null_share"}
"""Input columns that a result holds, and their names there: its ``p`` is a p-value."""
Series = dict[str, tuple[Floats, Floats]]
"""Cumulative quantities by name: the least that each was a look before, and the most it is now."""


def cell_values(table: xr.Dataset, name: str, missing: object = np.nan) -> np.ndarray:
    """A variable over (outcome, look), which is all ``missing`` if the table lacks it."""
    if name in table:
        return table[name].values
    return np.full([table.sizes[dim] for dim in CELL], missing)


def count_limits(table: xr.Dataset) -> tuple[Floats, Floats]:
    """Each count, or the least that a censored one can be; and the most, of censored ones alone."""
    observed, least, most = (cell_values(table, name) for name in ("observed", *BOUNDS))
    return np.where(np.isnan(observed), least, observed), most


@dataclass(frozen=True)
class StudyDesign:
    """The base is the design of estimates without sizes, which have p-values but no boundary."""

    name: ClassVar[DesignName] = "counts"
    """The option ``design`` that chooses it."""
    size: ClassVar[str | None] = None
    """The column that says how large a look is."""
    plan_columns: ClassVar[tuple[str, ...]] = ()
    """Those that make up a plan, which may change from one look to the next."""
    own_columns: ClassVar[tuple[str, ...]] = ()
    """Further ones that its plans rest on, which stay as they were when a look was decided."""
    tests_estimates: ClassVar[bool] = False
    """An estimate is held to the boundary, and not a count."""
    size_follows_null: ClassVar[bool] = False
    """A size is multiplied by the ratio that it is tested against."""

    @property
    def counts(self) -> "StudyDesign":
        """The design of the counts that the data have, whether or not those are tested."""
        return self

    def kept_columns(self, data: xr.Dataset) -> dict[str, str]:
        """Those of `KEPT_COLUMNS` that the data have, but for any that belong to another design."""
        unused = set(OWN_COLUMN.values()) - {OWN_COLUMN.get(self.name)}
        return {old: new for old, new in KEPT_COLUMNS.items() if old in data and old not in unused}

    def prepared(self, data: xr.Dataset) -> xr.Dataset:
        """Validated data, with any size that follows from their other columns."""
        return data

    def sizes(self, table: xr.Dataset) -> Floats:
        """Cumulative, over (outcome, look)."""
        return cell_values(table, self.size or "")

    def final_sizes(self, table: xr.Dataset) -> Floats:
        """Over outcome: where its plan ends."""
        return np.fmax.reduce(self.sizes(table), axis=-1)

    def planned_sizes(
        self, data: xr.Dataset, spending: AlphaSpending | None, settled: Floats
    ) -> Floats:
        """The size at which each outcome is to end. Spending keeps to those already ``settled``."""
        outcomes, final = data["outcome"].values, self.final_sizes(data)
        if spending is None:
            return final
        stated, sizes = spending.planned_size, final
        if isinstance(stated, Mapping):
            by_name = {str(outcome): size for outcome, size in stated.items()}
            sizes = np.array(
                [by_name.get(str(outcome), np.nan) for outcome in outcomes], dtype=float
            )
        elif stated is not None:
            sizes = np.full(final.size, float(stated))
        sizes = np.where(settled > 0, settled, sizes)
        if (lacking := outcomes[np.isnan(sizes) & (final > 0)]).size:
            raise InputError(
                f"planned_size has no entry for outcome {lacking[0]} ({lacking.size} lack one)."
            )
        return sizes

    def expected_events(self, result: xr.Dataset) -> Floats:
        """Over (outcome, look): the mean count under no effect and no bias."""
        return cell_values(result, "expected")

    def against(
        self, data: xr.Dataset, cells: Cells | None, null_ratio: Floats | float
    ) -> xr.Dataset:
        """The same events against another null: higher for a margin, lower for a planted effect.

        ``cells`` are those of the data. A plan, which holds only sizes and shares, has none.
        """
        ratio = np.broadcast_to(null_ratio, data.sizes["outcome"])[:, None]
        if (ratio == 1).all():
            return data
        margin, out = np.log(ratio), data.copy()
        out.update(self.counts.null_columns(data, cells, ratio))
        if cells is not None and "log_rr" in out:
            # Those that only restate their counts are gone from these. Once shifted, their
            # rounding could no longer be told from an adjustment.
            out.update(cells.columns[list(ESTIMATE_COLUMNS)])
            out["log_rr"] = out["log_rr"] - margin
        if "point" in out:
            out["point"] = out["point"] - margin[..., None]
        return out

    def null_columns(self, data: xr.Dataset, cells: Cells | None, ratio: Floats) -> dict[str, Any]:
        """The columns that state the counts' null, once that is multiplied by the ratios."""
        return {}

    def reshared_looks(self, data: xr.Dataset) -> Bools:
        """Over look: whether the analysis as a whole has shown that its old cases change share."""
        return np.zeros(data.sizes["look"], dtype=bool)

    def plans(
        self, data: xr.Dataset, at_margin: xr.Dataset, terms: Terms, reshared: Bools
    ) -> Plans:
        """``at_margin`` are the data `against` the margins; ``reshared`` is over their cells."""
        return Plans(self.sizes(data), terms)

    def overlooked_history(self, data: xr.Dataset, ratios: Floats) -> Bools:
        """Where an expected count is taken as exact, though it rests on few historical events."""
        return np.zeros(self.sizes(data).shape, dtype=bool)

    def series(self, result: xr.Dataset, least: Floats, most: Floats) -> Series:
        """What should never fall between looks, beside the count, which has these limits."""
        return {}

    def continued(self, result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
        """New data in the form that continues a result of this design. Others are refused."""
        if "observed" in data and data["observed"].isnull().all():
            return data.drop_vars(COUNT_COLUMNS, errors="ignore")  # Sizes alone change no design.
        return data

    def merged(self, old: xr.Dataset, plan: xr.Dataset, new: xr.Dataset, past: Bools) -> xr.Dataset:
        """The new data, with today's plan at every look. All three are on the same axes.

        ``old`` is the result so far, ``plan`` its last plan, and ``past`` marks its looks.
        """
        return new.copy()

    def warn_if_fit_lacks_history(self, merged: xr.Dataset, past: Bools, tested: Bools) -> None:
        """A result holds no history of the controls that ``outcomes=`` left untested."""


@dataclass(frozen=True)
class CountDesign(StudyDesign):
    """A count that is tested against a cumulative size."""

    size: ClassVar[str]

    def series(self, result: xr.Dataset, least: Floats, most: Floats) -> Series:
        size = np.where(np.isnan(least), np.nan, self.sizes(result))
        return {self.size: (previous_values(size), size)}

    def continued(self, result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
        return data

    def merged(self, old: xr.Dataset, plan: xr.Dataset, new: xr.Dataset, past: Bools) -> xr.Dataset:
        merged, column = new.copy(), self.size
        restated = np.isfinite(count_limits(new)[0])
        for name in {"observed", *BOUNDS} & set(new):
            merged[name] = new[name].where(restated, old[name])
        merged.update({name: new[name].fillna(plan[name]) for name in plan})
        # Sizes that nothing has confirmed give way to those that have been seen.
        assumed = (new[column].isnull() & old["llr"].isnull() & old["observed"].isnull()).values
        if not (falls_accepted := bool(new.attrs.get(ACCEPT_FALLS))):
            _check_growth(merged, new, past, assumed, column)
        # A boundary belongs to the size it was set for. On a larger, restated one it would seem
        # to have been crossed already, and a first signal now would seem to cost nothing.
        decided = old["cv"].notnull()
        merged.update({name: plan[name].where(decided, merged[name]) for name in plan})
        for name in self.own_columns:
            merged[name] = old[name].where(decided | new[column].isnull(), new[name])
        # These looks keep their own size even if a later one is smaller.
        stand = np.isfinite(np.where(past, count_limits(old)[0], count_limits(merged)[0]))
        stand &= falls_accepted & ~self._giving_way(merged, past)
        merged[column] = (
            CELL,
            _accrued(self.sizes(merged), assumed, merged["observed"].values, stand),
        )
        return self._with_projection(merged, plan, assumed)

    def _giving_way(self, merged: xr.Dataset, past: Bools) -> Bools:
        """The looks whose size is capped at a later, smaller one, even where falls are accepted."""
        return np.zeros(past.shape, dtype=bool)

    def _with_projection(self, merged: xr.Dataset, plan: xr.Dataset, assumed: Bools) -> xr.Dataset:
        """With whatever else of the ``assumed`` looks must follow the sizes that really accrued."""
        return merged


def _check_growth(
    merged: xr.Dataset, new: xr.Dataset, past: Bools, assumed: Bools, column: str
) -> None:
    most = np.fmax(*count_limits(new))
    pairs = {
        "observed": (count_limits(merged)[0], most),
        column: (merged[column].values, new[column].values),
    }
    for name, (before, now) in pairs.items():
        last = pd.DataFrame(np.where(past & ~assumed, before, np.nan)).ffill(axis=1).values[:, -1:]
        if (fell := np.argwhere(~past & (now < last))).size:
            i, j = fell[0]
            raise InputError(
                f"Outcome {new['outcome'].values[i]}, look "
                f"{look_label(new['look'].values[j])}, column {name}: "
                f"{now[i, j]:g} is below the earlier {last[i, 0]:g}. "
                "Counts are cumulative; if history was revised, include the revised rows. "
                + ACCEPT_FALLS_ADVICE
            )


def _accrued(sizes: Floats, assumed: Bools, observed: Floats, stand: Bools) -> Floats:
    """A missed look leaves the plan, and sizes that later ones contradict give way to them."""
    counted_later = any_from_here(np.isfinite(observed))
    sizes = np.where(assumed & counted_later, np.nan, sizes)
    next_given = np.fmin.accumulate(np.where(assumed, np.nan, sizes)[:, ::-1], axis=1)[:, ::-1]
    sizes = np.where((sizes > next_given) & ~stand, next_given, sizes)
    floor = np.full(len(sizes), np.nan)
    for size, stands in zip(sizes.T, stand.T, strict=True):
        np.copyto(size, floor, where=(size < floor) & ~stands)
        np.copyto(floor, size, where=~np.isnan(size))
    return sizes
