"""The distribution of exposed cases among all cases, at one null share or at one for each look.

With shares that differ, the cumulative count is a sum of unlike binomials. Its weights have no
closed form, so they are tabulated once for each design.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._support import Bools, Floats, Ints, floats, kernel, with_kernel_methods
from ...likelihoods import binomial_llr, strata_estimate, strata_llr, strata_moments
from .counts import out_of_reach
from .rows import row_buffer, thinning_row

MAX_TABULATED_CASES = 100_000


@with_kernel_methods
class BinomialCount(NamedTuple):
    cases: float
    p: float

    def most(self) -> float:
        return self.cases

    def log_odds(self) -> float:
        return math.log(self.p / (1 - self.p))

    def log_weight(self, k: float) -> float:
        ways = math.lgamma(self.cases + 1) - math.lgamma(self.cases - k + 1) - math.lgamma(k + 1)
        return ways + k * self.log_odds()

    def log_normaliser(self, tau: float) -> float:
        x = tau + self.log_odds()
        return self.cases * (max(x, 0.0) + math.log1p(math.exp(-abs(x))))

    def step(self, k: float) -> tuple[float, float]:
        return (self.cases - k) * self.p, (k + 1) * (1 - self.p)

    def moments(self, tau: float) -> tuple[float, float]:
        exposed = self.p * math.exp(min(tau, 300.0))
        share = exposed / (1 - self.p + exposed)
        return self.cases * share, self.cases * share * (1 - share)

    def estimate(self, k: float) -> float:
        return math.log(k / (self.cases - k)) - self.log_odds()

    def llr(self, k: float) -> float:
        return binomial_llr(k, self.cases, self.p)

    def resolution(self, lowest: float, highest: float) -> tuple[float, float, float]:
        exposed = out_of_reach(min(lowest, self.cases))
        others = out_of_reach(max(self.cases - highest, 1))
        return (
            0.6 / math.sqrt(min(highest, self.cases / 4) + 2),
            self.estimate(exposed),
            math.log((self.cases - others) / others) - self.log_odds(),
        )


@with_kernel_methods
class ConstantShareLaw(NamedTuple):
    totals: Floats
    p: float

    def total(self, look: int) -> BinomialCount:
        return BinomialCount(self.totals[look], self.p)

    def added(self, look: int) -> BinomialCount:
        return BinomialCount(self.totals[look] - (self.totals[look - 1] if look else 0.0), self.p)

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        added = np.diff(self.totals[:looks], prepend=0).astype(np.int64)
        return rng.binomial(added, expit(logit(self.p) + tau)[:, None]).cumsum(1, dtype=float)

    def from_look(self, look: int) -> "ConstantShareLaw":
        return ConstantShareLaw(self.totals[look:], self.p)


@with_kernel_methods
class StrataCount(NamedTuple):
    """Without tables it is the pooled binomial."""

    pooled: BinomialCount
    cases: Floats
    shares: Floats
    log_weights: Floats
    steps: Floats

    def most(self) -> float:
        return self.pooled.cases

    def log_weight(self, k: float) -> float:
        return self.log_weights[int(k)] if self.steps.size else self.pooled.log_weight(k)

    def log_normaliser(self, tau: float) -> float:
        if not self.steps.size:
            return self.pooled.log_normaliser(tau)
        total = 0.0
        for j in range(self.cases.size):
            total += BinomialCount(self.cases[j], self.shares[j]).log_normaliser(tau)
        return total

    def step(self, k: float) -> tuple[float, float]:
        if 0 <= k < self.steps.size:
            return self.steps[int(k)], 1.0
        return self.pooled.step(k)

    def moments(self, tau: float) -> tuple[float, float]:
        if not self.steps.size:
            return self.pooled.moments(tau)
        return strata_moments(self.cases, self.shares, tau)

    def estimate(self, k: float) -> float:
        if not self.steps.size:
            return self.pooled.estimate(k)
        return strata_estimate(k, self.cases, self.shares)

    def llr(self, k: float) -> float:
        return strata_llr(k, self.cases, self.shares) if self.steps.size else self.pooled.llr(k)

    def resolution(self, lowest: float, highest: float) -> tuple[float, float, float]:
        # The extreme shares bound the τ at which any look's count can matter.
        largest = BinomialCount(self.most(), max(self.pooled.p, self.shares.max()))
        smallest = BinomialCount(self.most(), min(self.pooled.p, self.shares.min()))
        step, low, _ = largest.resolution(lowest, highest)
        return step, low, smallest.resolution(lowest, highest)[2]


@with_kernel_methods
class ChangingShareLaw(NamedTuple):
    """A look without tables has its pooled share; its own then only links it to the last."""

    totals: Floats
    pooled: Floats
    cases: Floats
    own: Floats
    starts: Ints
    """Where each look's part of the two tables starts, and then where the last ends."""
    log_weights: Floats
    steps: Floats
    unseen: int
    """The arrays begin this many looks before look 0, whose count is a sum over them all."""

    def total(self, look: int) -> StrataCount:
        at = look + self.unseen
        start, stop = self.starts[at], self.starts[at + 1]
        return StrataCount(
            BinomialCount(self.totals[at], self.pooled[at]),
            self.cases[: at + 1],
            self.own[: at + 1],
            self.log_weights[start:stop],
            self.steps[start:stop],
        )

    def added(self, look: int) -> BinomialCount:
        return BinomialCount(self.cases[look + self.unseen], self.own[look + self.unseen])

    def from_look(self, look: int) -> "ChangingShareLaw":
        return self._replace(unseen=self.unseen + look)

    def sample(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        return self._sample_all(tau, looks + self.unseen, rng)[:, self.unseen :]

    def _sample_all(self, tau: Floats, looks: int, rng: np.random.Generator) -> Floats:
        cases, shares = self.cases[:looks], expit(logit(self.own[:looks]) + tau[:, None])
        counts = rng.binomial(cases.astype(np.int64), shares).cumsum(1, dtype=float)
        pooled = (np.diff(self.starts[: looks + 1]) == 0) & (self.pooled[:looks] != self.own[0])
        if not pooled.any():
            return counts
        # Only large counts are simulated forwards, so matching two moments is enough.
        mean, variance = (cases * shares).cumsum(1), (cases * shares * (1 - shares)).cumsum(1)
        totals, share = self.totals[:looks], expit(logit(self.pooled[:looks]) + tau[:, None])
        scale = np.sqrt(totals * share * (1 - share) / np.maximum(variance, 1e-300))
        matched = np.clip(np.round(totals * share + scale * (counts - mean)), 0, totals)
        return np.where(pooled, matched, counts)


def changing_share_law(
    totals: Floats, pooled: Floats, own: Floats, tabulated: Bools
) -> ChangingShareLaw:
    """Tables run without a break, from the first look at which the share has changed."""
    starts = np.r_[0, np.cumsum(np.where(tabulated, totals + 1, 0))].astype(np.int64)
    log_weights, steps = np.empty((2, starts[-1]))
    cases = np.diff(totals, prepend=0)
    law = ChangingShareLaw(
        floats(totals), floats(pooled), cases, floats(own), starts, log_weights, steps, 0
    )
    _tabulate(law)
    return law


@kernel
def _tabulate(law: ChangingShareLaw) -> None:
    """P(k) = P(earlier count)·P(increment) / P(earlier count | k), taken at the likeliest."""
    row = row_buffer(float(MAX_TABULATED_CASES))
    for look in range(1, law.totals.size):
        earlier, added, now = law.total(look - 1), law.added(look), law.total(look)
        for k in range(now.steps.size):
            shift = thinning_row(row, law, look, k, 1e-17)[2]
            mode = float(row.size // 2 + shift)
            both = earlier.log_weight(mode) + added.log_weight(k - mode)
            now.log_weights[k] = both - math.log(row[row.size // 2])
            now.steps[k] = 0.0
            if k:
                now.steps[k - 1] = math.exp(now.log_weights[k] - now.log_weights[k - 1])
