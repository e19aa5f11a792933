"""The paper's two designs, and the others that can be tested. Each is a `Generator`."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import expit, logit

from ..._support import Floats

Generator = Callable[[Floats, Floats, np.random.Generator], Mapping[str, ArrayLike]]
"""(log ratios over outcome, cumulative sizes over (outcome, look), rng) -> cumulative columns."""
DAYS, DAYS_AT_RISK = 100.0, 10.0
# Cubic interpolation over these is good to 1e-3 in the LLR with 1,000 cases.
_POINTS = np.r_[
    -9, -7, -5.5, -4.5, -3.5, -2.75, -2.25, np.arange(-9, 14) / 5, 3, 3.5, 4.5, 5.5, 7, 9
]


def historical(beta: Floats, sizes: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Poisson counts against a known expected rate."""
    counts = rng.poisson(np.exp(beta)[:, None] * np.diff(sizes, prepend=0))
    return {"observed": counts.cumsum(1, dtype=float), "expected": sizes}


def sccs_cases(beta: Floats, cases: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Over (outcome, case): days of exposure, and of events in proportion to the rate."""
    start = rng.uniform(0, DAYS, (beta.size, cases))
    at_risk, ratio = np.minimum(DAYS_AT_RISK, DAYS - start), np.exp(beta)[:, None]
    # A uniform point on a timeline whose risk window is stretched by the rate ratio.
    point = rng.uniform(0, DAYS + at_risk * (ratio - 1))
    inside = np.clip(point - start, 0, at_risk * ratio)
    return start, point - inside + inside / ratio


def sccs_look(start: Floats, event: Floats, day: float) -> dict[str, Floats]:
    """Counts and the conditional Poisson likelihood of the cases known on ``day``."""
    seen = (start < day) & (event <= day)
    observed = (seen & (event >= start) & (event < start + DAYS_AT_RISK)).sum(1).astype(float)
    # Cases whose risk window has closed all have the same share, and are handled as one.
    closed = seen & (start <= day - DAYS_AT_RISK)
    rows, columns = np.nonzero(seen & ~closed)
    share = np.r_[min(DAYS_AT_RISK / day, 1), (day - start[rows, columns]) / day]
    still_open = sparse.csr_array(
        (np.ones(rows.size), (rows, np.arange(rows.size))), shape=(len(start), rows.size)
    )
    members = sparse.hstack([sparse.csr_array(closed.sum(1, keepdims=True)), still_open], "csr")
    exposed_weight = share[:, None] * np.exp(_POINTS)
    weight = 1 - share[:, None] + exposed_weight
    total = seen.sum(1).astype(float)
    blank = np.where(total > 0, 0, np.nan)[:, None]
    return {
        "observed": observed,
        "total": total,
        "p": members @ share / (total + blank[:, 0]),
        "point": _POINTS + blank,
        "log_likelihood": observed[:, None] * _POINTS - members @ np.log(weight) + blank,
        "gradient": observed[:, None] - members @ (exposed_weight / weight) + blank,
    }


def sccs(beta: Floats, sizes: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """A self-controlled case series, simulated case by case. Sizes set the days of the looks."""
    cases = np.maximum(np.round(sizes[:, -1:]), 1)
    start, event = sccs_cases(beta, int(cases.max()), rng)
    event[np.arange(event.shape[1]) >= cases] = np.inf
    each = [sccs_look(start, event, day) for day in np.round(DAYS * sizes[0] / sizes[0, -1], 12)]
    return {name: np.stack([look[name] for look in each], axis=1) for name in each[0]}


def conditional(
    historical_events: float, beta: Floats, sizes: Floats, rng: np.random.Generator
) -> dict[str, ArrayLike]:
    """Poisson counts against a rate that was estimated from so many events."""
    error = np.log(rng.gamma(historical_events, 1 / historical_events, beta.size))
    return {**historical(beta + error, sizes, rng), "historical_events": historical_events}


def strata(
    shares: tuple[float, ...], beta: Floats, sizes: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """Each case falls at random in one of the strata, which have these null shares."""
    p, total = np.array(shares), np.floor(sizes + 0.5)
    cases = rng.multinomial(np.diff(total, prepend=0).astype(np.int64), np.full(p.size, 1 / p.size))
    exposed = rng.binomial(cases, expit(logit(p) + beta[:, None, None]))
    cases = cases.cumsum(1, dtype=float)
    return {
        "observed": exposed.sum(2).cumsum(1, dtype=float),
        "total": total,
        "p": cases @ p / np.where(total > 0, total, np.nan),
        "stratum_cases": cases,
        "stratum_share": p,
    }


def information(beta: Floats, sizes: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Normal estimates, whose information is the size."""
    added = np.diff(sizes, prepend=0)
    score = rng.normal(beta[:, None] * added, np.sqrt(added)).cumsum(1)
    return {"log_rr": score / sizes, "se_log_rr": sizes**-0.5}


DESIGNS = ("historical", "sccs", "strata", "information")
