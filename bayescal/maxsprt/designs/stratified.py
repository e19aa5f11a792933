"""Exposed cases among strata, such as risk sets, that each have their own null share.

Both a look's new count and the cumulative one are sums of unlike binomials, so both are tabulated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support import Floats, InputError, Ints, floats, hot, kernel, may_stop, with_kernel_methods
from ...likelihoods import condensed
from .counts import CountProcess, Law
from .rows import RAREST_STEP, count_row, row_buffer, thinning_row
from .shares import MAX_TABULATED_CASES, BinomialCount, StrataCount


class Strata(NamedTuple):
    """Whole numbers of cases, each above 0, and their shares."""

    cases: Floats
    shares: Floats

    def joined(self, other: "Strata") -> "Strata":
        shares, place = np.unique(np.r_[self.shares, other.shares], return_inverse=True)
        return Strata(floats(np.bincount(place, np.r_[self.cases, other.cases])), shares)


NO_STRATA = Strata(np.empty(0), np.empty(0))


def whole_strata(weights: Floats, shares: Floats, cases: float) -> Strata:
    """So many cases, shared out by weight. Rounding the running sum keeps even tiny strata."""
    if cases <= 0:
        return NO_STRATA
    each = np.diff(np.floor(np.cumsum(weights) * cases / weights.sum() + 0.5), prepend=0)
    return Strata(each[each > 0], shares[each > 0])


@with_kernel_methods
class StratifiedLaw(NamedTuple):
    """The arrays run over counts: each look's cumulative one, and then its new one."""

    totals: Floats
    pooled: Floats
    firsts: Ints
    """Where each count's condensed strata start, and then where the last ones end."""
    cases: Floats
    shares: Floats
    starts: Ints
    """The same for its tables."""
    log_weights: Floats
    steps: Floats
    unseen: int

    def part(self, at: int) -> StrataCount:
        first, last = self.firsts[at], self.firsts[at + 1]
        start, stop = self.starts[at], self.starts[at + 1]
        return StrataCount(
            BinomialCount(self.totals[at], self.pooled[at]),
            self.cases[first:last],
            self.shares[first:last],
            self.log_weights[start:stop],
            self.steps[start:stop],
        )

    def total(self, look: int) -> StrataCount:
        return self.part(2 * (look + self.unseen))

    def added(self, look: int) -> StrataCount:
        return self.part(2 * (look + self.unseen) + 1)

    def from_look(self, look: int) -> "StratifiedLaw":
        return self._replace(unseen=self.unseen + look)

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        return _thinned_back(self, floats(tau), looks, rng)


def stratified_process(
    added: Sequence[Strata], min_events: int, restated: Sequence[Strata | None] = ()
) -> CountProcess:
    """From each look's new cases; the first look has some.

    Where earlier cases have changed their share, ``restated`` holds all the cases so far. The new
    ones then only link that look to the last.
    """
    if (cases := sum(strata.cases.sum() for strata in added)) > MAX_TABULATED_CASES:
        raise InputError(
            f"Strata are limited to {MAX_TABULATED_CASES:,} cases in all, not {cases:,.0f}."
        )
    counts: list[tuple[Strata, Floats]] = []
    so_far, steps = NO_STRATA, _NO_CASES
    for new, anew in zip(added, restated or [None] * len(added), strict=True):
        so_far = so_far.joined(new) if anew is None else anew
        steps = _with_cases(steps, *new) if anew is None else _with_cases(_NO_CASES, *anew)
        counts += [(so_far, steps), (new, _with_cases(_NO_CASES, *new))]
    totals = np.array([strata.cases.sum() for strata, _ in counts])
    exposed = np.array([strata.cases @ strata.shares for strata, _ in counts])
    few = [condensed(*strata) if strata.cases.size else strata for strata, _ in counts]
    tables = [table if strata.cases.size else table[:0] for strata, table in counts]
    law = StratifiedLaw(
        totals,
        np.where(totals > 0, exposed / np.maximum(totals, 1), 0.5),
        _starts([part[0] for part in few]),
        np.concatenate([part[0] for part in few]),
        np.concatenate([part[1] for part in few]),
        _starts(tables),
        np.concatenate([_log_weights(table) for table in tables]),
        np.concatenate(tables),
        0,
    )
    return CountProcess.of(totals[::2].copy(), min_events, law)


_NO_CASES = np.zeros(1)


def _starts(parts: Sequence[Floats]) -> Ints:
    return np.cumsum([0, *(part.size for part in parts)], dtype=np.int64)


def _log_weights(steps: Floats) -> Floats:
    # Long sums in double precision would lose the digits that the normaliser has.
    summed = np.cumsum(np.log(steps[:-1]), dtype=np.longdouble).astype(float)
    return np.r_[0.0, summed][: steps.size]


@hot
def _add_case(out: Floats, steps: Floats, odds: float) -> None:
    out[0] = steps[0] + odds
    for k in range(1, steps.size):
        out[k] = steps[k - 1] * (steps[k] + odds) / (steps[k - 1] + odds)


@kernel
def _with_cases(steps: Floats, cases: Floats, shares: Floats) -> Floats:
    """P(k + 1) / P(k) for each count, after more cases. Unlike chances, ratios cannot underflow."""
    size, work = steps.size, 0
    now, then = np.zeros(size + int(cases.sum())), np.zeros(size + int(cases.sum()))
    now[:size] = steps
    for j in range(cases.size):
        for _ in range(int(cases[j])):
            _add_case(then, now[:size], shares[j] / (1 - shares[j]))
            now, then, size, work = then, now, size + 1, may_stop(work + size)
    return now


@kernel
def _thinned_back(law: Law, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
    """Draw the final count and thin it, which costs the same for any number of strata."""
    counts, final = np.empty((looks, tau.size)), law.total(looks - 1)
    row, work = row_buffer(final.most()), 0
    start = stop = shift = 0
    for i in range(tau.size):
        start, stop, shift = count_row(row, final, tau[i], RAREST_STEP)
        counts[-1, i] = _drawn(row, start, stop, rng.random()) + shift
        work = may_stop(work + 10 * (stop - start))
    for look in range(looks - 1, 0, -1):
        last = -math.inf
        for i in np.argsort(counts[look]):
            if counts[look, i] != last:
                last = counts[look, i]
                start, stop, shift = thinning_row(row, law, look, int(last), RAREST_STEP)
            counts[look - 1, i] = _drawn(row, start, stop, rng.random()) + shift
        work = may_stop(work + 50 * tau.size)
    return counts.T


@hot
def _drawn(row: Floats, start: int, stop: int, uniform: float) -> int:
    for i in range(start, stop - 1):
        uniform -= row[i]
        if uniform < 0:
            return i
    return stop - 1
