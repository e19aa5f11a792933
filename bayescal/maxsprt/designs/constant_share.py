"""Exposed cases among all cases, at one null share."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._support import Floats, with_kernel_methods
from ...likelihoods import binomial_llr
from .counts import out_of_reach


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
