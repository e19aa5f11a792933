"""Exposed cases among strata, such as risk sets, that each have their own null share."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._support import Bools, Floats, InputError, Ints, any_from_here
from ...data import CELL, REMOVED_CASES, STRATA, Cells, dims_of
from ...likelihoods import LookShares, odds_times
from ...maxsprt import NO_STRATA, StatisticProcess, Strata, stratified_process, whole_strata
from .binomial import BinomialPlans, ShareDesign
from .plans import Plans, Terms

_SPECK = 1e-6


@dataclass(frozen=True)
class Stratified(ShareDesign):
    own_columns = STRATA

    def null_columns(self, data: xr.Dataset, cells: Cells | None, ratio: Floats) -> dict[str, Any]:
        columns = super().null_columns(data, cells, ratio)
        cases, shares = data[STRATA[0]].values, odds_times(data[STRATA[1]].values, ratio[..., None])
        with np.errstate(invalid="ignore"):
            pooled = np.nansum(cases * shares, axis=2) / np.nansum(cases, axis=2)
        p = np.where(np.isnan(pooled), columns["p"][1], pooled)
        return columns | {"p": (CELL, p), STRATA[1]: (dims_of(STRATA[1]), shares)}

    def plans(
        self, data: xr.Dataset, at_margin: xr.Dataset, terms: Terms, reshared: Bools
    ) -> Plans:
        return StratifiedPlans(data, terms)


class _Split(NamedTuple):
    """Over look: the arguments of `stratified_process`, and the cases that left their share."""

    added: list[Strata]
    restated: list[Strata | None]
    gone: Floats


class StratifiedPlans(BinomialPlans):
    def __init__(self, data: xr.Dataset, terms: Terms) -> None:
        """From data at their own null: the margin is applied here, stratum by stratum."""
        totals, p = data["total"].values, data["p"].values
        super().__init__(totals, p, terms, np.zeros(totals.shape, dtype=bool))
        self.pooled, self.dwindling, self.moved = np.zeros((3, *totals.shape), dtype=bool)
        self._names = data["outcome"].values
        self._cases, self._stratum_shares = (data[name].values for name in STRATA)
        self._look_shares = LookShares.of(totals, p).own
        counted = np.isfinite(data["observed"].values)
        self._past = any_from_here(counted)
        self._split = [self._by_look(outcome, looks) for outcome, looks in enumerate(self.looks)]
        # Cases that review removed have left their share without moving to another.
        removed = (
            np.nan_to_num(data[REMOVED_CASES].values)
            if REMOVED_CASES in data
            else np.zeros(p.shape)
        )
        for outcome, looks in enumerate(self.looks):
            allowed = np.diff(removed[outcome].cumsum()[looks], prepend=0)
            self.moved[outcome, looks] = self._split[outcome].gone > allowed + _SPECK
        self.moved = np.logical_or.accumulate(self.moved, axis=1) & self.exists

    def _by_look(self, outcome: int, looks: Ints) -> _Split:
        added, restated, gone, so_far, whole = [], [], [], NO_STRATA, 0.0
        for look in looks.tolist():
            at = outcome, look
            present = self._cases[at] > 0
            now = Strata(self._cases[at][present], self._stratum_shares[at][present])
            change = now.joined(Strata(-so_far.cases, so_far.shares))
            stated = np.isclose(now.cases.sum(), self.sizes[at], rtol=1e-9)
            nested = bool(change.cases.min(initial=0) > -_SPECK)
            if not stated or not (nested or self._past[at]):
                # A planned look without strata, or one whose strata accrual has since left behind.
                more = max(self.sizes[at] - so_far.cases.sum(), 1e-9)
                change = Strata(np.array([more]), self._look_shares[at][None])
                now, nested = so_far.joined(change), True
            gone.append(0.0 if nested else -change.cases[change.cases < 0].sum())
            total = self.whole_totals[at]
            added.append(self._whole(outcome, change, total - whole))
            restated.append(None if nested else self._whole(outcome, now, total))
            so_far, whole = now, total
        return _Split(added, restated, np.array(gone))

    def _whole(self, outcome: int, strata: Strata, cases: float) -> Strata:
        shares = odds_times(strata.shares, self.null_ratios[outcome])
        return whole_strata(np.maximum(strata.cases, 0), shares, cases)

    def process(self, outcome: int, look: int) -> StatisticProcess:
        if (run := self._run(outcome, look)) not in self._by_outcome:
            added, restated, _ = self._split[outcome]
            if self._falls[outcome, -1]:
                added, restated, _ = self._by_look(outcome, self._steady(outcome, look))
            try:
                process = stratified_process(added, self.min_events, restated)
            except InputError as error:
                raise InputError(f"Outcome {self._names[outcome]}: {error}") from None
            self._by_outcome.setdefault(run, self._own(process, outcome))
        return self._by_outcome[run]
