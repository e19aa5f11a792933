"""Exposed cases among strata that each have their own null share.

log L(β) = kβ − Σ nⱼ log(1 − pⱼ + pⱼ·exp β), so the total exposed count k is still sufficient.
"""

import math

import numpy as np
from scipy.special import expit, logit

from .._support import Floats, kernel
from .count_llr import EXCESS

_MAX_NODES = 16
_MAX_NODES_IN_LOOKS = 60
"""Risk sets can have any share, where those of whole looks are alike."""
_TOLERANCE = 1e-9


@kernel
def strata_moments(cases: Floats, shares: Floats, tau: float) -> tuple[float, float]:
    """Mean and variance of the exposed count."""
    ratio, mean, variance = math.exp(min(tau, 300.0)), 0.0, 0.0
    for j in range(cases.size):
        exposed = shares[j] * ratio
        share = exposed / (1 - shares[j] + exposed)
        mean += cases[j] * share
        variance += cases[j] * share * (1 - share)
    return mean, variance


@kernel
def strata_estimate(count: float, cases: Floats, shares: Floats) -> float:
    """The β at which the mean is ``count``: Newton's method, within the extreme shares' answers."""
    odds = math.log(count / (cases.sum() - count))
    low = odds - math.log(shares.max() / (1 - shares.max()))
    high = odds - math.log(shares.min() / (1 - shares.min()))
    beta = (low + high) / 2
    for _ in range(200):
        mean, variance = strata_moments(cases, shares, beta)
        move = (count - mean) / variance
        if abs(move) < 1e-9:
            return beta + move
        low, high = (beta, high) if move > 0 else (low, beta)
        beta = beta + move if low < beta + move < high else (low + high) / 2
    return beta


@kernel
def strata_peak(count: float, cases: Floats, shares: Floats) -> tuple[float, float]:
    """The maximum likelihood β, and log L there less log L(0)."""
    beta = -np.inf if count <= 0 else np.inf
    if 0 < count < cases.sum() / EXCESS:
        beta = strata_estimate(count, cases, shares)
    gain, growth = count * beta if math.isfinite(beta) else 0.0, math.expm1(beta)
    for j in range(cases.size):
        gain -= cases[j] * (
            math.log(shares[j]) if beta == np.inf else math.log1p(shares[j] * growth)
        )
    return beta, max(gain, 0.0)


@kernel
def strata_llr(count: float, cases: Floats, shares: Floats) -> float:
    if count <= strata_moments(cases, shares, 0.0)[0] * EXCESS:
        return 0.0
    return strata_peak(count, cases, shares)[1]


def fewer_strata(cases: Floats, shares: Floats, *, in_looks: bool = False) -> tuple[Floats, Floats]:
    """Over (row, stratum): a few strata with the same log L to 1e-9, padded with NaN.

    Each term of log L is smooth in the log odds within a distance of π, so Gauss quadrature over
    the cases' log odds converges at a known geometric rate.
    """
    log_odds, present = logit(shares), cases > 0
    low = log_odds.min(1, where=present, initial=np.inf)
    high = log_odds.max(1, where=present, initial=-np.inf)
    reach = math.pi / np.maximum((high - low) / 2, 1e-12)
    needed = np.log(10 * cases.sum(1) / _TOLERANCE) / (2 * np.arcsinh(reach))
    most = min(_MAX_NODES_IN_LOOKS if in_looks else _MAX_NODES, cases.shape[1])
    nodes = np.minimum(np.ceil(needed), most).astype(int)
    out = np.full((2, len(cases), nodes.max()), np.nan)
    for size in np.unique(nodes).tolist():
        rows = nodes == size
        if size == cases.shape[1]:
            out[:, rows] = cases[rows], shares[rows]
        else:
            centre = (low + high)[rows, None] / 2
            weights, points = _gauss_rule(cases[rows], log_odds[rows] - centre, size)
            out[:, rows, :size] = weights, expit(points + centre)
    return out[0], out[1]


def _gauss_rule(weights: Floats, points: Floats, size: int) -> tuple[Floats, Floats]:
    """For each row, ``size`` weighted points with the same first 2·size moments (Lanczos)."""
    total = weights.sum(1, keepdims=True)
    basis = np.zeros((len(weights), size, weights.shape[1]))
    basis[:, 0] = np.sqrt(weights / total)
    for n in range(1, size):
        vector = points * basis[:, n - 1]
        for _ in range(2):  # Once leaves too much rounding error where few points differ.
            vector -= np.einsum("rn,rnj->rj", np.einsum("rnj,rj->rn", basis, vector), basis)
        norm = np.linalg.norm(vector, axis=1, keepdims=True)
        basis[:, n] = np.where(norm > 1e-10, vector, 0) / np.maximum(norm, 1e-10)
    nodes, vectors = np.linalg.eigh(np.einsum("rmj,rj,rnj->rmn", basis, points, basis))
    return total * vectors[:, 0] ** 2, nodes


def condensed(cases: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """`fewer_strata` for one count's strata, of which there may be thousands. None is empty."""
    fewer, their_shares = (x[0] for x in fewer_strata(cases[None], shares[None], in_looks=True))
    return fewer[fewer > 0], their_shares[fewer > 0]


def odds_times(shares: Floats, ratio: Floats | float) -> Floats:
    """The shares whose odds are higher by this ratio. A ratio of 1 changes no digit."""
    return np.where(ratio == 1, shares, shares * ratio / (1 - shares + shares * ratio))
