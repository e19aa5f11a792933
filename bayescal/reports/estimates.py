"""What the report computes for each outcome, at its latest look with data."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._support import Floats, Ints
from ..bias import BiasFit
from ..data import BOUNDS
from ..likelihoods import Likelihoods, Mixture
from ..surveillance import CALIBRATED, FEW_EVENTS, State
from .biases import Served, biases_at
from .detectable import detectable
from .intervals import excess_cases, intervals_of
from .reconstructed import Reconstructed, reconstruct
from .rows import Row

LEVEL = 0.95


@dataclass
class Estimates:
    """Intervals are (estimate, lower, upper). A censored count has limits alone."""

    whole_bias: bool
    log_ratio: Floats | None = None
    from_profile: bool = False
    """The profile's shape had to be approximated."""
    excess: Floats | None = None
    """In cases."""
    detectable: dict[int, float] = field(default_factory=dict)
    """By side, as a log ratio. Empty where the look had no boundary."""


def estimate(
    state: State, rows: list[Row], bias: BiasFit | None, dosed: set[int]
) -> dict[int, Estimates]:
    """By outcome, for those that were calibrated. Only the ``dosed`` get an excess."""
    calibrated = {row.outcome: row for row in rows if not math.isnan(row.now("p_calibrated"))}
    found: dict[int, Estimates] = {}
    for look in sorted({row.last for row in calibrated.values()}):
        who = np.array([i for i, row in calibrated.items() if row.last == look])
        reconstructed = reconstruct(state, look)
        part = state.of_outcomes(who)
        evidence, record = part.evidence_at(look), part.record(CALIBRATED)
        for served in biases_at(state, look, who, bias, reconstructed):
            intervals = _intervals(reconstructed, look, served)
            for outcome, place in zip(
                served.outcomes, who.searchsorted(served.outcomes), strict=True
            ):
                row = calibrated[outcome]
                found[outcome] = own = Estimates(served.whole, intervals.get(outcome))
                own.from_profile = bool(reconstructed.inexact[outcome])
                if own.from_profile and not reconstructed.counted[outcome]:
                    own.log_ratio = _of_profile(row, own.log_ratio, served.mixture)
                if outcome in dosed and reconstructed.counted[outcome]:
                    own.excess = _excess(row, reconstructed, served.mixture)
                if evidence.testable[place, look]:
                    own.detectable = {
                        side: detectable(evidence, record, place, look, side, served.mixture)
                        for side in evidence.hypothesis.sides
                    }
    return found


def _intervals(reconstructed: Reconstructed, look: int, served: Served) -> dict[int, Floats]:
    """That of a censored count spans all that it may be."""
    cells = reconstructed.cells
    who: Ints = served.outcomes[cells.usable[served.outcomes, look]]
    if not who.size:
        return {}
    (least, most), counted = cells.limits, reconstructed.counted[who]
    found = intervals_of(least.at(look, who), counted, served.mixture, LEVEL)
    if (hidden := cells.censored[who, look]).any():
        highest = intervals_of(most.at(look, who[hidden]), counted[hidden], served.mixture, LEVEL)
        found[hidden, 0], found[hidden, 2] = np.nan, highest[:, 2]
    return dict(zip(who.tolist(), found, strict=True))


def _of_profile(row: Row, as_normal: Floats | None, mixture: Mixture) -> Floats | None:
    """From the count that stood in for it, which has its skew; or with many events a normal."""
    observed, expected, scale = (
        row.now(f"stand_in_{x}") for x in ("observed", "expected", "scale")
    )
    if not math.isnan(observed):
        columns = {"observed": np.array([observed]), "expected": np.array([expected])}
        count, _ = Likelihoods.from_columns(columns)
        margin = math.log(row.own("null_ratio", 1))
        peak, own = count.mode.item() / scale + margin, row.now("estimate")
        if peak == own or (math.isfinite(own) and abs(peak - own) < row.now("estimate_se") / 4):
            found = intervals_of(count, np.array([True]), mixture.scaled(scale), LEVEL)
            return found[0] / scale + margin
    return as_normal if row.now("estimate_se") ** -2 >= FEW_EVENTS else None


def _excess(row: Row, reconstructed: Reconstructed, mixture: Mixture) -> Floats:
    def given(limit: int, observed: float) -> Floats:
        likelihood = reconstructed.cells.limits[limit].at(row.last, np.array([row.outcome]))
        totals = {
            "binomial": row.now("total"),
            "conditional": observed + row.now("historical_events"),
        }
        total = totals.get(likelihood.family_names[0], math.inf)
        return excess_cases(likelihood, observed, total, mixture, LEVEL)

    if not reconstructed.cells.censored[row.outcome, row.last]:
        return given(0, row.now("observed"))
    least, most = (given(limit, row.now(name)) for limit, name in enumerate(BOUNDS))
    return np.array([np.nan, least[1], most[2]])
