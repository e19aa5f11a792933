"""An estimate with its standard error."""

import math

import numpy as np

from .._support import Bools, Floats, hot, kernel
from .family import CENTRE, WIDTH, Family, Triple, evaluate_rows, marginal_rows


def _usable(log_rr: Floats, se_log_rr: Floats) -> Bools:
    return np.isfinite(log_rr) & np.isfinite(se_log_rr) & (se_log_rr > 0)


def _pack(log_rr: Floats, se_log_rr: Floats) -> Floats:
    llr = (np.maximum(log_rr, 0) / se_log_rr) ** 2 / 2
    return np.column_stack([log_rr, log_rr, se_log_rr, 0.6 * se_log_rr, llr])


@hot
def _log_l(row: Floats, beta: float) -> Triple:
    gap, precision = row[CENTRE] - beta, 1 / row[WIDTH] ** 2
    return -gap * gap * precision / 2, gap * precision, -precision


@kernel
def _integral(row: Floats, mu: float, sigma: float) -> Triple:
    gap, variance = row[CENTRE] - mu, sigma * sigma + row[WIDTH] ** 2
    square = gap * gap / variance
    value = (math.log(row[WIDTH] ** 2 / variance) - square) / 2
    return value, gap / variance, sigma * (square - 1) / variance


@kernel
def _evaluate(rows: Floats, beta: Floats) -> Floats:
    return evaluate_rows(_log_l, rows, beta)


@kernel
def _marginal(rows: Floats, mu: Floats, sigma: Floats, scales: Floats, shares: Floats) -> Floats:
    return marginal_rows(_integral, rows, mu, sigma, scales, shares)


def replicate_estimate(
    rows: Floats, beta: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    return rows[:, CENTRE], rng.normal(beta, rows[:, WIDTH])


NORMAL = Family(
    "normal", ("log_rr", "se_log_rr"), (), _usable, _pack, _evaluate, _marginal, replicate_estimate
)
