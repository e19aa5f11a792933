"""Exposed cases among all cases, each look with a null share ``p``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logit

from ..._support import Bools, Floats, any_from_here, warn
from ...data import CELL, CENSORED_COLUMNS, Cells, previous_values
from ...likelihoods import LookShares, odds_times, profile_is_own, same_excess
from ...maxsprt import (
    MAX_TABULATED_CASES,
    ROUNDED,
    StatisticProcess,
    binomial_process,
    whole_totals,
)
from .base import KEPT_COLUMNS, CountDesign, Series
from .plans import Plans, Terms

UNEXPOSED = "unexposed cases"
_MANY = 0.05


@dataclass(frozen=True)
class ShareDesign(CountDesign):
    """What the binomial and the stratified design have in common."""

    size = "total"
    plan_columns = ("total", "p")

    def expected_events(self, result: xr.Dataset) -> Floats:
        return self.sizes(result) * result[KEPT_COLUMNS["p"]].values

    def null_columns(self, data: xr.Dataset, cells: Cells | None, ratio: Floats) -> dict[str, Any]:
        shares = _shares_against(data, cells, ratio)
        columns: dict[str, Any] = {"p": (CELL, shares)}
        if CENSORED_COLUMNS[0] in data:  # These points hold the null's log odds.
            moved = logit(shares) - logit(data["p"].values) - np.log(ratio)
            columns[CENSORED_COLUMNS[0]] = data[CENSORED_COLUMNS[0]] + moved[..., None]
        return columns

    def series(self, result: xr.Dataset, least: Floats, most: Floats) -> Series:
        series = super().series(result, least, most)
        total = series[self.size][1]
        return series | {
            UNEXPOSED: (previous_values(np.floor(total - most)), np.ceil(total - least))
        }

    def _with_projection(self, merged: xr.Dataset, plan: xr.Dataset, assumed: Bools) -> xr.Dataset:
        merged["p"] = CELL, _projected_shares(plan, self.sizes(merged), merged["p"].values, assumed)
        return merged


@dataclass(frozen=True)
class Binomial(ShareDesign):
    def reshared_looks(self, data: xr.Dataset) -> Bools:
        """That belongs to the study. It shows in some outcomes only, and biases the others too."""
        # Only the newest counts may be at hand, but the sizes of earlier looks are real too.
        seen = any_from_here(np.asarray(np.isfinite(data["observed"].values).any(0)))
        counted = seen & (data["total"].values > 0)
        shares = LookShares.of(data["total"].values, data["p"].values)
        shown = np.logical_or.accumulate(counted & ~shares.fixed, axis=1).sum(0)
        started = np.logical_or.accumulate(counted, axis=1).sum(0)
        return np.logical_or.accumulate((shown >= 2) & (shown >= _MANY * started))

    def plans(
        self, data: xr.Dataset, at_margin: xr.Dataset, terms: Terms, reshared: Bools
    ) -> Plans:
        return BinomialPlans(self.sizes(data), at_margin["p"].values, terms, reshared)

    def _giving_way(self, merged: xr.Dataset, past: Bools) -> Bools:
        # We do not know a removed case's null share. So the earlier totals are capped at the new
        # total, and the pooled share is used.
        return past & LookShares.of(self.sizes(merged), merged["p"].values).varies[:, -1:]

    def warn_if_fit_lacks_history(self, merged: xr.Dataset, past: Bools, tested: Bools) -> None:
        totals = merged["total"].values
        no_history = merged["negative_control"].values & ~tested & np.isnan(totals[:, past]).all(1)
        if no_history.any() and LookShares.of(totals, merged["p"].values).varies[tested].any():
            warn(
                "Shares change between looks, and neither the result nor the new data have the "
                f"earlier looks of {no_history.sum()} controls, so the fit pools their shares. "
                "Give the whole table."
            )


def _shares_against(data: xr.Dataset, cells: Cells | None, ratio: Floats) -> Floats:
    """It is each case's odds that move by the ratio, and not those of the pooled share."""
    totals, p = data["total"].values, data["p"].values
    shares = LookShares.of(totals, p)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_look = np.cumsum(shares.cases * odds_times(shares.own, ratio), axis=1) / totals
    split = shares.varies & shares.fixed[:, -1:] & (totals > 0)
    moved = np.where(split, by_look, odds_times(p, ratio))
    if cells is not None and "observed" in data and (cells.families == "profile").any():
        # Where cases have shares of their own, the profile's slope is observed less expected.
        by_case, step = profiles_of_counts(cells)[1], 1e-4
        margin = np.broadcast_to(np.log(ratio), totals.shape)[cells.usable][:, None]
        around = cells.likelihoods.log_likelihood(margin + np.array([-step, step]))
        slope = cells.spread(np.diff(around)[:, 0] / (2 * step))
        own = (data["observed"].values - slope) / np.where(by_case, totals, np.nan)
        moved = np.where((own > 0) & (own < 1), own, moved)
    return np.where(ratio == 1, p, moved)


def _projected_shares(plan: xr.Dataset, totals: Floats, p: Floats, assumed: Bools) -> Floats:
    """A cumulative share rests on the looks before it, so planned ones follow the real data.

    A planned look keeps the share of its own cases. If it only held the last share, it still does.
    """
    was_total, was_p = plan["total"].values, plan["p"].values
    was, p = LookShares.of(was_total, was_p), np.where(np.isnan(totals), np.nan, p)
    moved = (totals > 0) & ((totals != was_total) | (p != was_p))
    follows = assumed & (totals > 0) & np.logical_or.accumulate(moved, axis=1) & was.fixed
    for i, j in np.argwhere(follows).tolist():
        if (earlier := np.flatnonzero(totals[i, :j] > 0)).size:
            last = earlier[-1]
            p[i, j] = p[i, last]
            if was.own[i, j] != was.pooled[i, j]:
                p[i, j] += (was.own[i, j] - p[i, last]) * (1 - totals[i, last] / totals[i, j])
    return p


def profiles_of_counts(cells: Cells) -> tuple[Bools, Bools, Floats]:
    """Where a profile says only what the counts beside it say, and so gives way to them.

    Also where it does so with a share for each case, as in a self-controlled series; and the
    counts' own LLR.
    """
    columns = cells.columns
    counts = Cells.of_counts(columns)
    both = counts.usable & (cells.families == "profile")
    same, reshared = np.zeros((2, *both.shape), dtype=bool)
    if both.any():
        own, given = (x.likelihoods.take(x.position[both]) for x in (counts, cells))
        same[both] = profile_is_own(
            own, *(columns[n].values[both] for n in ("point", "log_likelihood"))
        )
        if "total" in columns:
            reshared[both] = ~same[both] & same_excess(own, given)
    return same | reshared, reshared, counts.spread(counts.likelihoods.llr)


class BinomialPlans(Plans):
    def __init__(self, totals: Floats, p: Floats, terms: Terms, reshared: Bools) -> None:
        """``p`` already allows for the margins.

        ``reshared`` marks looks at which old cases are known to have changed their share.
        """
        super().__init__(whole_totals(totals), terms)
        self.sizes, self.whole_totals = totals, self.sizes
        self._shares = shares = LookShares.of(self.whole_totals, p)
        self._tabulated = shares.varies & shares.fixed & (self.whole_totals <= MAX_TABULATED_CASES)
        self._reshared = np.logical_or.accumulate(reshared, axis=1)
        self.pooled = self.exists & (self._reshared | (shares.varies & ~self._tabulated))
        never_rose = np.logical_and.accumulate(np.diff(shares.pooled, prepend=1) <= 0, axis=1)
        halved = shares.pooled < shares.pooled[:, :1] / 2
        self.dwindling = self.exists & ~self.pooled & never_rose & halved & (self.place >= 3)

    def process(self, outcome: int, look: int) -> StatisticProcess:
        reshared = bool(self._reshared[outcome, look])
        if (run := (*self._run(outcome, look), reshared)) not in self._by_outcome:
            at, shares = (outcome, self.exists[outcome]), self._shares
            totals = self.whole_totals[outcome, self._steady(outcome, look)]
            pooled, own = shares.pooled[at], shares.own[at]
            tabulated = ~self.pooled[at] & shares.varies[at] if reshared else self._tabulated[at]
            numbers, ratio = self.looks[outcome] + 1, self.null_ratios.item(outcome)
            key = np.r_[totals, pooled, tabulated, numbers, ratio].tobytes()
            if key not in self._processes:
                process = binomial_process(totals, pooled, own, tabulated, self.min_events)
                self._processes[key] = self._own(process, outcome)
            self._by_outcome[run] = self._processes[key]
        return self._by_outcome[run]

    def information(self, outcome: int) -> Floats:
        p = self._shares.pooled[outcome]
        return np.fmax.accumulate(self.whole_totals[outcome] * p * (1 - p))

    def warn_if_rounded(self) -> None:
        if (np.abs(self.sizes - self.whole_totals) > 1e-6).any():
            warn(ROUNDED)
