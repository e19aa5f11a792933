"""Exposed cases among all cases, against a null share, or one for each stratum."""

import math

import numpy as np
from scipy.special import expit, logit, xlogy

from .._support import Bools, Floats, floats, hot, kernel
from .count_llr import binomial_llrs
from .family import (
    CENTRE,
    COMMON,
    LLR,
    MODE,
    WIDTH,
    Family,
    Triple,
    evaluate_rows,
    integrate_concave,
    marginal_rows,
)
from .strata import strata_llr, strata_moments, strata_peak

# After these come (cases, log odds) for each stratum, if there are several.
_OBSERVED, _TOTAL, _OFFSET, _PEAK, _STRATA, _FIRST = range(COMMON, COMMON + 6)


def _usable(observed: Floats, total: Floats, p: Floats, *_: Floats) -> Bools:
    return np.isfinite(observed) & (total > 0) & np.isfinite(p)


def _pack(
    observed: Floats,
    total: Floats,
    p: Floats,
    stratum_cases: Floats | None = None,
    stratum_share: Floats | None = None,
) -> Floats:
    others, offset = total - observed, logit(p)
    with np.errstate(divide="ignore"):
        mode = np.log(observed) - np.log(others) - offset
    centre = np.where(np.isfinite(mode), mode, log_odds_estimate(observed, total, offset))
    information = np.maximum(observed * others / total, 0.5)
    llr = binomial_llrs(floats(observed), floats(total), floats(p))
    peak = xlogy(observed, observed / total) + xlogy(others, others / total)
    step = 0.6 / np.sqrt(information + 2)
    rows = np.column_stack(
        [mode, centre, information**-0.5, step, llr, observed, total, offset, peak, 0 * total]
    )
    if stratum_cases is None or stratum_share is None:
        return rows
    strata = np.stack([stratum_cases, logit(stratum_share)], axis=-1).reshape(len(rows), -1)
    rows = floats(np.hstack([rows, strata]))
    rows[:, _STRATA] = np.isfinite(stratum_cases).sum(1)
    _describe_strata(rows, floats(stratum_cases), floats(stratum_share))
    return rows


@kernel
def _describe_strata(rows: Floats, cases: Floats, shares: Floats) -> None:
    """Replace the pooled summary columns, where a row has strata."""
    for i in range(rows.shape[0]):
        row, used = rows[i], int(rows[i, _STRATA])
        if not used:
            continue
        n, p, observed = cases[i, :used], shares[i, :used], row[_OBSERVED]
        row[MODE], gain = strata_peak(observed, n, p)
        row[LLR] = strata_llr(observed, n, p)
        if math.isfinite(row[MODE]):
            row[CENTRE], row[WIDTH] = (
                row[MODE],
                max(strata_moments(n, p, row[MODE])[1], 0.5) ** -0.5,
            )
        row[_PEAK] = 0.0
        row[_PEAK] = _strata_log_l(row, 0.0)[0] + gain


def log_odds_estimate(observed: Floats, total: Floats, offset: Floats) -> Floats:
    """The log odds ratio, kept finite by half a case on each side."""
    return np.log((observed + 0.5) / (total - observed + 0.5)) - offset


@hot
def _strata_log_l(row: Floats, beta: float) -> Triple:
    value, slope, curvature = row[_OBSERVED] * beta - row[_PEAK], row[_OBSERVED], 0.0
    for at in range(_FIRST, _FIRST + 2 * int(row[_STRATA]), 2):
        cases, x = row[at], row[at + 1] + beta
        odds = math.exp(-abs(x))
        minor = odds / (1 + odds)
        value -= cases * (max(x, 0.0) + math.log(1 + odds))
        slope -= cases * (1 - minor if x > 0 else minor)
        curvature -= cases * minor * (1 - minor)
    return value, slope, curvature


@hot
def _log_l(row: Floats, beta: float) -> Triple:
    if row[_STRATA] > 0:
        return _strata_log_l(row, beta)
    x, observed, total = row[_OFFSET] + beta, row[_OBSERVED], row[_TOTAL]
    odds = math.exp(-abs(x))
    minor = odds / (1 + odds)
    value = (observed - total if x > 0 else observed) * x - total * math.log(1 + odds)
    slope = observed - total + total * minor if x > 0 else observed - total * minor
    return value - row[_PEAK], slope, -total * minor * (1 - minor)


@kernel
def _integral(row: Floats, mu: float, sigma: float) -> Triple:
    return integrate_concave(_log_l, row, mu, sigma)


@kernel
def _evaluate(rows: Floats, beta: Floats) -> Floats:
    return evaluate_rows(_log_l, rows, beta)


@kernel
def _marginal(rows: Floats, mu: Floats, sigma: Floats, scales: Floats, shares: Floats) -> Floats:
    return marginal_rows(_integral, rows, mu, sigma, scales, shares)


def _replicate(rows: Floats, beta: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    total, offset = np.ceil(rows[:, _TOTAL]), rows[:, _OFFSET]
    counts = rng.binomial(total.astype(np.int64), expit(offset + beta)).astype(float)
    for i in np.flatnonzero(rows[:, _STRATA] > 1).tolist():
        cases, log_odds = rows[i, _FIRST:].reshape(-1, 2)[: int(rows[i, _STRATA])].T
        whole = np.diff(np.round(np.cumsum(cases)), prepend=0).astype(np.int64)
        counts[:, i] = rng.binomial(whole, expit(log_odds + beta[:, i, None])).sum(1)
    return log_odds_estimate(rows[:, _OBSERVED], total, offset), log_odds_estimate(
        counts, total, offset
    )


BINOMIAL = Family(
    "binomial",
    ("observed", "total", "p"),
    ("stratum_cases", "stratum_share"),
    _usable,
    _pack,
    _evaluate,
    _marginal,
    _replicate,
)
