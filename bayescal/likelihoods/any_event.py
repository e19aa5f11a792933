"""The chance that a count is at least 1, as a likelihood: L(β) = 1 − P(no event | β)."""

import math

import numpy as np
from scipy.special import logsumexp

from .._support import Bools, Floats, hot, kernel
from .binomial import log_odds_estimate
from .family import COMMON, Family, Triple, evaluate_rows, integrate_concave, marginal_rows

MANY_CASES = 1e12
"""A Poisson count is that of so many cases, each with odds of ``expected / MANY_CASES``."""
# After these come (cases, log odds) for each stratum.
_TOTAL, _POOLED, _STRATA, _FIRST = range(COMMON, COMMON + 4)


def _usable(cases: Floats, log_odds: Floats) -> Bools:
    return np.nansum(cases, axis=1) > 0


def _pack(cases: Floats, log_odds: Floats) -> Floats:
    present, total = np.isfinite(cases), np.nansum(cases, axis=1)
    log_mean = logsumexp(np.where(present, log_odds, -np.inf), b=np.nan_to_num(cases), axis=1)
    ones = np.ones(len(cases))
    common = [np.inf * ones, -log_mean, ones, 0.35 * ones, 0 * ones]
    strata = np.stack([cases, log_odds], axis=-1).reshape(len(cases), -1)
    return np.column_stack([*common, total, log_mean - np.log(total), present.sum(1), strata])


@hot
def _log_l(row: Floats, beta: float) -> Triple:
    hazard, slope, curvature = 0.0, 0.0, 0.0  # -log P(no event), and its derivatives
    for at in range(_FIRST, _FIRST + 2 * int(row[_STRATA]), 2):
        odds = math.exp(min(row[at + 1] + beta, 300.0))
        hazard += row[at] * (odds if odds < 1e-9 else math.log1p(odds))
        slope += row[at] * odds / (1 + odds)
        curvature += row[at] * odds / (1 + odds) ** 2
    if hazard < 1e-12:
        return math.log(row[_TOTAL]) + row[_POOLED] + beta, 1.0, 0.0
    if hazard > 30:
        return 0.0, 0.0, 0.0
    chance = -math.expm1(-hazard)
    odds_against = (1 - chance) / chance
    return math.log(chance), slope * odds_against, odds_against * (curvature - slope**2 / chance)


@kernel
def _integral(row: Floats, mu: float, sigma: float) -> Triple:
    if _log_l(row, mu - 5.5 * sigma)[0] > -1e-7:  # Most controls are all but sure of an event.
        return 0.0, 0.0, 0.0
    return integrate_concave(_log_l, row, mu, sigma)


@kernel
def _evaluate(rows: Floats, beta: Floats) -> Floats:
    return evaluate_rows(_log_l, rows, beta)


@kernel
def _marginal(rows: Floats, mu: Floats, sigma: Floats, scales: Floats, shares: Floats) -> Floats:
    return marginal_rows(_integral, rows, mu, sigma, scales, shares)


def _replicate(rows: Floats, beta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Estimates from counts of 1 or more: find the first event, and draw freely after it."""
    total, offset = np.ceil(rows[:, _TOTAL]), rows[:, _POOLED]
    hazard = np.maximum(np.logaddexp(0, offset + beta), 1e-300)
    before_first = -np.log1p(rng.random(beta.shape) * np.expm1(-total * hazard)) / hazard
    rest = np.maximum(total - 1 - np.floor(before_first), 0).astype(np.int64)
    counts = 1 + rng.binomial(rest, -np.expm1(-hazard)).astype(float)
    return np.full(len(rows), np.nan), log_odds_estimate(counts, total, offset)


ANY_EVENT = Family(
    "any_event", ("cases", "log_odds"), (), _usable, _pack, _evaluate, _marginal, _replicate
)
