"""What depends on the study design, or on the kind of count, when data are read.

A `Design` is what the user chooses with ``design=``. A `CountKind`, Poisson or binomial, follows
from the columns that the data have. Each owns its columns and the checks that only it needs.
"""

# ruff: noqa: B027 (a kind overrides only the checks that it needs)

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

from ..._support import Bools, Floats, InputError, any_from_here, warn
from ...likelihoods import LookShares
from .. import limits
from .draft import Draft
from .schema import (
    ACCEPT_FALLS_ADVICE,
    BOUNDS,
    COUNT_COLUMNS,
    ESTIMATE_COLUMNS,
    PROFILE_COLUMNS,
    STRATA,
)

DesignName = Literal["counts", "conditional", "information"]
DESIGN = "design"
"""The attribute in which data and results record any design but the default."""

Values = Mapping[str, Floats]
"""Variables over (outcome, look), by name."""


@dataclass(frozen=True)
class Design:
    """The default design, which takes any data, and the base of the others."""

    name: str
    own_column: ClassVar[str] = ""
    """The column that only this design uses, if it has one."""

    @property
    def ignored_columns(self) -> set[str]:
        """The other designs' own columns. They are kept, but nothing in them is an error."""
        return set(OWN_COLUMN.values()) - {self.own_column}

    def check_takes_strata(self) -> None:
        """Raise if rows cannot be summed over ``strata=`` in this design."""

    def check(self, draft: Draft) -> None:
        """Raise unless the data have what this design needs."""
        for design in _DESIGNS:
            if design.own_column in draft.values:
                design._blank_unusable(draft)
        self._check(draft)

    def _blank_unusable(self, draft: Draft) -> None:
        """Blank `own_column` in the cells where it can have no meaning."""

    def _check(self, draft: Draft) -> None:
        pass


class _Conditional(Design):
    """Poisson counts whose expected number was estimated from a historical count."""

    own_column = "historical_events"

    def check_takes_strata(self) -> None:
        raise InputError(
            "The conditional design takes one historical count for each outcome, so it cannot take "
            "strata=. Sum each look's strata, and give the historical events of them all."
        )

    def _blank_unusable(self, draft: Draft) -> None:
        draft.values[self.own_column][np.isnan(draft.values["expected"])] = np.nan

    def _check(self, draft: Draft) -> None:
        values, name = draft.values, self.own_column
        if name not in values:
            raise InputError(
                'design="conditional" needs the columns observed, expected and historical_events: '
                "the events from which each outcome's expected number was estimated."
            )
        historical, counted = values[name], draft.holds(("observed", *BOUNDS))
        draft.refuse(
            counted & np.isnan(historical),
            name,
            "it is missing or no number, and the design needs it.",
        )
        draft.refuse(
            (historical < 1) | (historical > limits.MAX_COUNT),
            name,
            f"{{value}} is not from 1 to {limits.MAX_COUNT:,}. Without a historical event there is "
            "no rate to compare with: leave the outcome out with exclude=.",
        )
        first = np.take_along_axis(historical, np.isfinite(historical).argmax(1)[:, None], 1)
        draft.refuse(
            np.abs(historical - first) > 1e-9 * first,
            name,
            "{value} differs from the {other} of an earlier look. It is the whole historical "
            "count, which stays as it is while new data accrue.",
            first,
        )
        np.copyto(historical, first, where=~np.isnan(values["expected"]))
        draft.refuse(
            draft.holds(BOUNDS),
            "observed",
            "it is censored, which the conditional design cannot take.",
        )
        if draft.holds(ESTIMATE_COLUMNS + PROFILE_COLUMNS).any():
            warn("The conditional design uses the counts alone, not the estimates or profiles.")
        unused = {*ESTIMATE_COLUMNS, *PROFILE_COLUMNS, *self.ignored_columns}
        draft.values = {n: v for n, v in values.items() if n not in unused}


class _Information(Design):
    """Estimates or profiles, with looks placed by their statistical information, 1 / se²."""

    own_column = "information"
    _RESULTS = ("observed", "log_rr", "point")

    def _blank_unusable(self, draft: Draft) -> None:
        estimated = draft.holds(self._RESULTS)
        passed_over = any_from_here(estimated) & ~estimated
        draft.values[self.own_column][passed_over] = np.nan

    def _check(self, draft: Draft) -> None:
        name = self.own_column
        if not draft.values.keys() & {"log_rr", "point"}:
            raise InputError(
                'The information is missing: design="information" needs log_rr and se_log_rr, or '
                "profiles. Counts have a design of their own, which is the default."
            )
        if (information := draft.values.get(name)) is not None:
            draft.refuse(
                (information <= 0) | np.isinf(information),
                name,
                "it is 1 / se², which must be above 0 and finite, unlike {value}.",
            )
        to_come = ~any_from_here(np.asarray(draft.holds(self._RESULTS).any(0)))
        draft.refuse(
            draft.unlisted() & to_come & ~draft.holds([name]),
            name,
            "it is missing. A look that no outcome has an estimate for is a planned one, and needs "
            "the 1 / se² that is expected by then.",
            shown=np.zeros(draft.given.shape),
        )


DEFAULT_DESIGN = Design("counts")
_DESIGNS = (DEFAULT_DESIGN, _Conditional("conditional"), _Information("information"))
OWN_COLUMN = {design.name: design.own_column for design in _DESIGNS if design.own_column}
"""By a design's name, the column that only it uses."""


def design_named(name: str) -> Design:
    """The design of that name. An unknown name, from a Dataset's attribute, has no checks."""
    return next((design for design in _DESIGNS if design.name == name), Design(name))


def design_of(data: xr.Dataset) -> str:
    """The name of the design that data were read with, or that a result was decided by."""
    return data.attrs.get(DESIGN, DEFAULT_DESIGN.name)


def design_attribute(design: str) -> dict[str, str]:
    """The attributes that record a design on a Dataset. The default needs none."""
    return {} if design == DEFAULT_DESIGN.name else {DESIGN: design}


class CountKind(ABC):
    """How an observed count is distributed, and the rules that follow from that.

    `check_counts` applies the rules that all counts share, and calls the methods that take a draft
    in the order in which they stand here. They do nothing unless a kind overrides them.
    """

    size: str
    """The column that says how much has been observed: expected events, or all cases."""

    @abstractmethod
    def share(self, values: Values) -> Floats | None:
        """The probability under the null that a case is exposed, if this kind has one."""

    @abstractmethod
    def arms(self, values: Values) -> list[Floats]:
        """The cases in each group that is counted: the exposed, and then any unexposed."""

    @abstractmethod
    def largest_count(self, values: Values) -> Floats:
        """The most that ``observed`` can be."""

    @abstractmethod
    def crude_log_ratio(self, values: Values) -> Floats:
        """The log rate ratio that the counts give without adjustment."""

    @abstractmethod
    def uninformative_strata(
        self, values: Values, cumulative: bool, accept_falls: bool
    ) -> dict[str, Bools]:
        """Masks over (stratum, look) of counts that say nothing of the effect, by cause."""

    def check_removals(self, draft: Draft) -> None:
        """Check increments that may be negative."""

    def check_rows(self, draft: Draft, signed: bool) -> None:
        """Check the counts as given. If `signed`, they are increments that may be negative."""

    def accumulate(self, draft: Draft) -> None:
        """Make this kind's other columns cumulative, before counts and sizes are summed."""

    def check_cumulative(self, draft: Draft, signed: bool) -> None:
        """Check the counts once they are cumulative."""

    def refuse_falls(self, draft: Draft) -> None:
        """Raise if a case must have been removed, though neither count nor size has fallen."""

    def check_accepted_falls(self, draft: Draft) -> None:
        """Raise for a fall that the likelihood cannot allow for, even with ``accept_falls``."""

    @staticmethod
    def _always_empty(observed: Floats, size: Floats) -> Bools:
        return (size == 0) & (observed == 0) & ~(size > 0).any(1, keepdims=True)


class _Poisson(CountKind):
    """``observed`` events against the number ``expected`` under the null."""

    size = "expected"

    def share(self, values: Values) -> None:
        return None

    def arms(self, values: Values) -> list[Floats]:
        return [values["observed"]]

    def largest_count(self, values: Values) -> Floats:
        return np.where(values["expected"] == 0, 0, np.inf)

    def crude_log_ratio(self, values: Values) -> Floats:
        return np.log(values["observed"] / values["expected"])

    def uninformative_strata(
        self, values: Values, cumulative: bool, accept_falls: bool
    ) -> dict[str, Bools]:
        return {"no event is expected": self._always_empty(values["observed"], values["expected"])}

    def check_cumulative(self, draft: Draft, signed: bool) -> None:
        least = draft.least_count()
        draft.refuse(
            (least > 0) & (draft.values["expected"] == 0),
            "expected",
            "it is 0 although observed is {other}; no rate ratio explains that.",
            least,
        )


class _Binomial(CountKind):
    """``observed`` exposed cases among a ``total``, of which the null expects the share ``p``."""

    size = "total"

    def share(self, values: Values) -> Floats:
        return values["p"]

    def arms(self, values: Values) -> list[Floats]:
        return [values["observed"], values["total"] - values["observed"]]

    def largest_count(self, values: Values) -> Floats:
        return np.floor(values["total"])

    def crude_log_ratio(self, values: Values) -> Floats:
        return logit(values["observed"] / values["total"]) - logit(values["p"])

    def uninformative_strata(
        self, values: Values, cumulative: bool, accept_falls: bool
    ) -> dict[str, Bools]:
        observed, total, share = values["observed"], values["total"], values["p"]
        certain = ((share == 0) & (observed == 0)) | ((share == 1) & (observed == total))
        if cumulative:  # Earlier cases that had a share contradict this one, which is refused.
            certain &= ~np.logical_or.accumulate(~certain & (total > 0), axis=1)
        certain &= (total > 0) | (accept_falls & (total < 0))
        return {
            "it has no cases": self._always_empty(observed, total),
            "everyone in it is exposed, or no one": certain,
        }

    def check_removals(self, draft: Draft) -> None:
        draft.refuse(
            (draft.values["total"] < 0) & np.isnan(draft.values["p"]),
            "p",
            "it is missing. A removal needs the share that its case was added with.",
        )

    def check_rows(self, draft: Draft, signed: bool) -> None:
        share, total = draft.values["p"], draft.values["total"]
        counted = draft.holds(("observed", *BOUNDS))
        draft.refuse(
            (share < 0) | (share > 1) | (((share == 0) | (share == 1)) & (total > 0)),
            "p",
            "the share of cases exposed under the null must lie between 0 and 1, not at {value}.",
        )
        if not signed:
            self._check_within_total(draft)
        # A planned look without a share takes the last one given.
        planned = (total > 0) & ~draft.holds(("observed", *BOUNDS, "p", "log_rr", "point"))
        last = pd.DataFrame(np.where((share > 0) & (share < 1), share, np.nan)).ffill(axis=1)
        share[planned] = last.to_numpy()[planned]
        draft.drop(np.isnan(share) & (total > 0), COUNT_COLUMNS, "the null share p is missing")
        share[np.isnan(total) & ~counted] = np.nan

    def accumulate(self, draft: Draft) -> None:
        share, added = draft.values["p"], draft.values["total"]
        totals = np.nancumsum(added, axis=1)
        # A share that never changes must not pick up rounding error.
        varies = np.fmax.accumulate(share, axis=1) != np.fmin.accumulate(share, axis=1)
        pool = ~np.isnan(added) & (totals > 0) & (varies | np.isnan(share))
        np.divide(np.nancumsum(share * added, axis=1), totals, out=share, where=pool)

    def check_cumulative(self, draft: Draft, signed: bool) -> None:
        if signed:
            share = draft.values["p"]
            self._check_within_total(draft)
            draft.refuse(
                ((share <= 0) | (share >= 1)) & (draft.values["total"] > 0),
                "p",
                "the cases that remain would have a share of {value}. A removal needs the share "
                "that its case was added with.",
            )

    def refuse_falls(self, draft: Draft) -> None:
        total, least, most = draft.values["total"], draft.least_count(), draft.greatest_count()
        # A fractional total may lag by less than one case.
        draft.refuse(
            total - least <= np.fmax.accumulate(total - most, axis=1) - 1,
            "observed",
            "at {value}, it rises by more than the total does, so the unexposed cases would "
            f"fall. {ACCEPT_FALLS_ADVICE}",
            shown=least,
        )

    def check_accepted_falls(self, draft: Draft) -> None:
        # Each case keeps the null share of the look that added it. Only strata say which is gone.
        if STRATA[0] in draft.values:
            return
        shares = LookShares.of(draft.values["total"], draft.values["p"])
        draft.refuse(
            np.logical_or.accumulate(shares.cases < 0, axis=1) & shares.varies & shares.fixed,
            "total",
            "the total has fallen and the share p differs between looks, so the shares of the "
            "cases that remain are unknown. Name the risk set, or the look that added each case, "
            "in strata=; or take the removed case out of the earlier looks too.",
        )

    @staticmethod
    def _check_within_total(draft: Draft) -> None:
        least, total = draft.least_count(), draft.values["total"]
        cause = "{value} is above the total of {other}."
        draft.refuse(least > total, "observed", cause, total, least)


_COUNT_KINDS = (_Binomial(), _Poisson())


def count_kind(columns: Container[str]) -> CountKind | None:
    """The kind of count that data with these columns hold; None if they hold no counts."""
    return next((kind for kind in _COUNT_KINDS if kind.size in columns), None)
