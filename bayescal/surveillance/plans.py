"""Each outcome's design, read from the sizes and shares in its rows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, Ints, any_from_here, warn
from ..data import BOUNDS, OWN_COLUMN, STRATA, design_of, previous
from ..likelihoods import LookShares
from ..maxsprt import (
    MAX_TABULATED_CASES,
    ROUNDED,
    AlphaSpending,
    CountProcess,
    binomial_process,
    conditional_process,
    whole_totals,
)

KEPT_COLUMNS = {n: n for n in ("observed", *BOUNDS, "expected", "total", *OWN_COLUMN.values())}
KEPT_COLUMNS |= {"p": "null_share"}
"""Input columns that a result holds, and their names there: its ``p`` is a p-value."""
_MANY = 0.05


def kept_columns(data: xr.Dataset) -> dict[str, str]:
    """Those of `KEPT_COLUMNS` that the data have, but for any that belong to another design."""
    unused = set(OWN_COLUMN.values()) - {OWN_COLUMN.get(design_of(data))}
    return {old: new for old, new in KEPT_COLUMNS.items() if old in data and old not in unused}


def size_column(data: xr.Dataset) -> str | None:
    if design_of(data) == "information":
        return "information"
    return next((name for name in ("total", "expected") if name in data), None)


def steady_looks(sizes: Floats, place: int) -> Ints:
    """For each look, the one whose size it has in a process that never falls, seen from ``place``.

    That look keeps its own. An earlier one keeps only as many cases as have lasted, which makes
    its boundary harder to have reached, and a later one has no fewer than the look before.
    """
    source = np.arange(sizes.size)
    for look in range(place - 1, -1, -1):
        if sizes[look] > sizes[source[look + 1]]:
            source[look] = source[look + 1]
    for look in range(place + 1, sizes.size):
        if sizes[look] < sizes[source[look - 1]]:
            source[look] = source[look - 1]
    return source


class Plans:
    """Poisson designs over outcomes. Equal designs are one object, so their work can be shared."""

    def __init__(
        self, sizes: Floats, min_events: int, ratios: Floats, historical: Floats | None = None
    ) -> None:
        """``sizes`` are as the data have them. The ``ratios`` are each outcome's margin."""
        self.sizes, self.min_events, self.null_ratios = sizes, min_events, ratios
        self.historical_events = np.full(len(sizes), np.inf) if historical is None else historical
        self.exists: Bools = sizes >= np.finfo(float).tiny
        """Over (outcome, look): whether there is a size to test against."""
        self.place: Ints = np.cumsum(self.exists, axis=1) - 1
        """A look's place in its outcome's process."""
        self.looks: list[Ints] = [np.flatnonzero(row) for row in self.exists]
        """The other way round: each outcome's looks."""
        self.pooled: Bools = np.zeros(sizes.shape, dtype=bool)
        """Where one pooled share has to stand for shares that differ."""
        self.dwindling: Bools = np.zeros(sizes.shape, dtype=bool)
        """Where each look has its own share, but they fall as those of an SCCS would."""
        self.moved: Bools = np.zeros(sizes.shape, dtype=bool)
        """Where the earlier cases of some stratum have changed their share."""
        tested = np.where(self.exists, sizes, np.nan)
        self._falls: Ints = np.cumsum(tested < previous(tested), axis=1)
        """How often the size has fallen. The looks between two falls share a process."""
        self._processes: dict[bytes, CountProcess] = {}
        self._by_outcome: dict[object, CountProcess] = {}

    def process(self, outcome: int, look: int) -> CountProcess:
        """The whole plan, as far as it is known at this look."""
        if (run := self._run(outcome, look)) not in self._by_outcome:
            looks = self.looks[outcome]
            ratio, historical = self.null_ratios.item(outcome), self.historical_events.item(outcome)
            sizes = ratio * self.sizes[outcome, self._steady(outcome, look)]
            process = conditional_process(sizes, historical, self.min_events)
            process = replace(process, numbers=looks + 1, null_ratio=ratio)
            key = np.r_[sizes, looks, ratio, historical].tobytes()
            self._by_outcome[run] = self._processes.setdefault(key, process)
        return self._by_outcome[run]

    def _run(self, outcome: int, look: int) -> tuple[int, int]:
        return outcome, self._falls.item(outcome, look)

    def _steady(self, outcome: int, look: int) -> Ints:
        """`steady_looks`, as positions among all the looks."""
        looks = self.looks[outcome]
        if not self._falls[outcome, -1]:
            return looks
        return looks[steady_looks(self.sizes[outcome, looks], max(self.place[outcome, look], 0))]

    def information(self, outcome: int) -> Floats:
        """Over look: the count's variance under no effect, as a guide to how precision grows."""
        return np.fmax.accumulate(self.sizes[outcome])

    def warn_if_rounded(self) -> None:
        """Expected events need not be whole."""


class BinomialPlans(Plans):
    def __init__(
        self, totals: Floats, p: Floats, min_events: int, ratios: Floats, reshared: Bools
    ) -> None:
        """``p`` already allows for the margins.

        ``reshared`` marks looks at which old cases are known to have changed their share.
        """
        super().__init__(whole_totals(totals), min_events, ratios)
        self.sizes, self.whole_totals = totals, self.sizes
        self._shares = shares = LookShares.of(self.whole_totals, p)
        self._tabulated = shares.varies & shares.fixed & (self.whole_totals <= MAX_TABULATED_CASES)
        self._reshared = np.logical_or.accumulate(reshared, axis=1)
        self.pooled = self.exists & (self._reshared | (shares.varies & ~self._tabulated))
        never_rose = np.logical_and.accumulate(np.diff(shares.pooled, prepend=1) <= 0, axis=1)
        halved = shares.pooled < shares.pooled[:, :1] / 2
        self.dwindling = self.exists & ~self.pooled & never_rose & halved & (self.place >= 3)

    def process(self, outcome: int, look: int) -> CountProcess:
        reshared = bool(self._reshared[outcome, look])
        if (run := (*self._run(outcome, look), reshared)) not in self._by_outcome:
            at, shares = (outcome, self.exists[outcome]), self._shares
            totals = self.whole_totals[outcome, self._steady(outcome, look)]
            pooled, own = shares.pooled[at], shares.own[at]
            tabulated = ~self.pooled[at] & shares.varies[at] if reshared else self._tabulated[at]
            numbers, ratio = self.looks[outcome] + 1, self.null_ratios.item(outcome)
            if (
                key := np.r_[totals, pooled, tabulated, numbers, ratio].tobytes()
            ) not in self._processes:
                process = binomial_process(totals, pooled, own, tabulated, self.min_events)
                self._processes[key] = replace(process, numbers=numbers, null_ratio=ratio)
            self._by_outcome[run] = self._processes[key]
        return self._by_outcome[run]

    def information(self, outcome: int) -> Floats:
        p = self._shares.pooled[outcome]
        return np.fmax.accumulate(self.whole_totals[outcome] * p * (1 - p))

    def warn_if_rounded(self) -> None:
        if (np.abs(self.sizes - self.whole_totals) > 1e-6).any():
            warn(ROUNDED)


def reshared_looks(data: xr.Dataset) -> Bools:
    """Over look: whether the analysis as a whole has shown that its old cases change share.

    That belongs to the study design. It shows in some outcomes only, and biases the others too.
    """
    if size_column(data) != "total" or STRATA[0] in data:
        return np.zeros(data.sizes["look"], dtype=bool)
    # Only the newest counts may be at hand, but the sizes of the looks before them are real too.
    seen = any_from_here(np.asarray(np.isfinite(data["observed"].values).any(0)))
    counted = seen & (data["total"].values > 0)
    shares = LookShares.of(data["total"].values, data["p"].values)
    shown = np.logical_or.accumulate(counted & ~shares.fixed, axis=1).sum(0)
    started = np.logical_or.accumulate(counted, axis=1).sum(0)
    return np.logical_or.accumulate((shown >= 2) & (shown >= _MANY * started))


def planned_sizes(
    data: xr.Dataset, spending: AlphaSpending | None, settled: Floats | None = None
) -> Floats:
    """Where each outcome's surveillance is to end. Spending keeps to sizes already ``settled``."""
    outcomes, column = data["outcome"].values, size_column(data)
    final = (
        np.full(outcomes.size, np.nan) if column is None else np.fmax.reduce(data[column].values, 1)
    )
    if spending is None:
        return final
    stated, sizes = spending.planned_size, final
    if isinstance(stated, Mapping):
        by_name = {str(outcome): size for outcome, size in stated.items()}
        sizes = np.array([by_name.get(str(outcome), np.nan) for outcome in outcomes], dtype=float)
    elif stated is not None:
        sizes = np.full(final.size, float(stated))
    if settled is not None:
        sizes = np.where(settled > 0, settled, sizes)
    if (lacking := outcomes[np.isnan(sizes) & (final > 0)]).size:
        raise InputError(
            f"planned_size has no entry for outcome {lacking[0]} ({lacking.size} lack one)."
        )
    return sizes
