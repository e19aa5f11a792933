"""A boundary's statistic as the scores that the engines compare with one cut.

The LLR of a rising count is compiled. Any other statistic is a `Scoring`, which is tabulated over
the counts, or over a grid of z-scores.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import interpolate, special

from ..._support import Floats, InputError, Ints
from ...likelihoods import Mixture
from ..designs.counts import CountProcess, is_rising_count
from ..designs.information import NormalProcess
from ..designs.process import UP, ContinuationRegion, Process, StatisticProcess
from ..designs.scored import (
    Compute,
    LlrSide,
    RescoredProcess,
    ScoredProcess,
    ScoreTable,
    Side,
    Single,
    as_score,
    from_score,
)
from ..engines.base import SMALLEST_CHANCE
from ..engines.count_chances import count_atoms, count_ceiling, count_chances
from ..engines.exact.normal import z_normals

MAX_TABULATED = 30_000_000
"""Looks times counts."""
_BEYOND = 3.0
"""A log ratio. Sequential p-values are followed this far past the bias's alpha quantile."""
_DISTANCES = np.r_[np.arange(0, 8, 0.125), 8 * 1.1 ** np.arange(40)]
"""From the centre of the null, in its standard deviations."""
_FINER = np.interp(
    np.arange(0, _DISTANCES.size - 1, 1 / 16), np.arange(_DISTANCES.size), _DISTANCES
)
_HUGE = 1e150


class Scoring(Protocol):
    """A statistic of the look and its count or z-score. Higher is more evidence."""

    @property
    def name(self) -> str: ...

    def under(self, process: CountProcess, mixture: Mixture) -> Compute: ...

    def for_deficits(self, process: CountProcess, mixture: Mixture) -> Callable[[int, int], Floats]:
        """(look, stop) -> the evidence for a decrease, of the counts from 0 up to stop."""

    def for_z(
        self, process: NormalProcess, mixture: Mixture, side: int, look: int, z: Floats
    ) -> Floats:
        """The evidence for this side. The z are in order, outwards."""

    def single(self, process: CountProcess) -> Single | None:
        """Needed unless the statistic follows the bias, and so has its cut within the table."""

    def shown(self, cut: float) -> float:
        """A value of the statistic, on the scale that users know it by."""


class Scores(NamedTuple):
    """The way from a process's values to the engine, and from the engine's cut back to them."""

    process: Process
    """The one that the engine follows."""
    of: Callable[[Ints, Floats, Floats], Floats]
    """(looks, least, most) -> the scores of those values."""
    region: Callable[[float], ContinuationRegion]
    """The values that score no more than a cut."""


def scores_of(
    process: StatisticProcess,
    scoring: Scoring | None,
    mixture: Mixture,
    alpha: float,
    first_test: int,
) -> Scores:
    """Under this bias. Without a ``scoring`` they are LLRs."""
    if is_rising_count(process):
        return _of_rising_count(process, scoring, mixture, alpha, first_test)
    sides = {side: _side(process, side, scoring, mixture, alpha) for side in process.sides}
    scored = ScoredProcess.of(process, sides, first_test)
    return Scores(scored, scored.scores, scored.region)


def _of_rising_count(
    process: CountProcess, scoring: Scoring | None, mixture: Mixture, alpha: float, first_test: int
) -> Scores:
    """Its kernels test every look that they are given, so they get only those that are due."""
    due = process.from_number(first_test)
    if scoring is not None:
        due = _tabulated(due, mixture, alpha, scoring, scoring.single(due))
    skipped, never = process.looks - due.looks, np.full(process.looks, -np.inf)

    def region(cut: float) -> ContinuationRegion:
        high = due.events_to_signal(cut)
        return ContinuationRegion(never, np.r_[[np.inf] * skipped, high] if skipped else high)

    def of(looks: Ints, least: Floats, _: Floats) -> Floats:
        return due.scores(looks - skipped if skipped else looks, least)

    return Scores(due, of, region)


def _side(
    process: StatisticProcess, side: int, scoring: Scoring | None, mixture: Mixture, alpha: float
) -> Side:
    if scoring is None:
        return LlrSide(process, side)
    if isinstance(process, NormalProcess):
        return _Curves.of(process, side, mixture, scoring)
    assert isinstance(process, CountProcess)
    if side == UP:
        return _Excesses(_tabulated(process, mixture, alpha, scoring, None))
    most_tabulated(process, mixture, 0.5, scoring.name)
    compute = scoring.for_deficits(process, mixture)
    stops = process.beyond(mixture, 0).astype(int) + 1
    rows = (as_score(compute(look, stop)) for look, stop in enumerate(stops.tolist()))
    return _Deficits([np.maximum.accumulate(row[::-1]) for row in rows])


def _tabulated(
    process: CountProcess, mixture: Mixture, alpha: float, scoring: Scoring, single: Single | None
) -> RescoredProcess:
    tau = mixture.rough_quantile(alpha / 4)
    usual = np.array([count_ceiling(process.law.total(t), tau) for t in range(process.looks)])
    table = ScoreTable(
        scoring.under(process, mixture),
        process.fewest,
        usual,
        _last_counts(process, mixture, alpha, scoring.name),
        single,
        process.most,
    )
    fields = process.sizes, process.min_events, process.numbers, process.law, process.statistic
    return RescoredProcess(*fields, table=table)


def most_tabulated(process: CountProcess, mixture: Mixture, alpha: float, what: str) -> int:
    """The highest count that a table may hold. It must leave room for the boundary."""
    limit = MAX_TABULATED // process.looks
    needed = min(count_ceiling(process.final, mixture.rough_quantile(alpha)), process.most[-1])
    if needed > limit / 2:
        raise InputError(
            f"{what} tabulates every count, and over {process.looks} looks is limited to "
            f"boundaries under {limit // 2:,} events. This design and bias need about "
            f"{needed:,.0f}: use the flat boundary or AlphaSpending."
        )
    return limit


def _last_counts(process: CountProcess, mixture: Mixture, alpha: float, what: str) -> Ints:
    """At each look: past any boundary worth having, and past all but the smallest p-values."""
    limit = most_tabulated(process, mixture, alpha, what)
    for_p = min(mixture.rough_quantile(1e-9), mixture.rough_quantile(alpha) + _BEYOND)
    tau = max(mixture.upper_limit(alpha / (4 * process.looks)), for_p)
    last = min(count_ceiling(process.final, tau) + process.min_events, limit)
    return np.minimum(process.most, last).astype(np.int64)


@dataclass(frozen=True, eq=False)
class _Excesses:
    process: RescoredProcess

    def scores(self, looks: Ints, values: Floats) -> Floats:
        return self.process.scores(looks, values)

    def bounds(self, cut: float) -> Floats:
        return self.process.tabled_bounds(cut)


@dataclass(frozen=True, eq=False)
class _Deficits:
    rows: list[Floats]
    """From the centre of the null down to a count of 0. Higher counts score 0."""

    def scores(self, looks: Ints, values: Floats) -> Floats:
        sizes = np.array([row.size for row in self.rows])
        places = (np.cumsum(sizes) - 1)[looks] - np.minimum(values, sizes[looks] - 1).astype(int)
        return np.concatenate(self.rows)[places] * (values < sizes[looks])

    def bounds(self, cut: float) -> Floats:
        low = np.array([row.size - 1.0 - row.searchsorted(cut, "right") for row in self.rows])
        return np.where(low >= 0, low, -np.inf)


@dataclass(frozen=True, eq=False)
class _Curves:
    """Over (look, point), outwards from the centre of the null. Linear between the points."""

    side: int
    outwards: Floats
    """z times the side."""
    values: Floats

    @classmethod
    def of(cls, process: NormalProcess, side: int, mixture: Mixture, scoring: Scoring) -> "_Curves":
        centre = process.beyond(mixture, 0)[:, None]
        sd = process.beyond(mixture, 1)[:, None] - centre
        rows = enumerate(centre + side * sd * _DISTANCES)
        values = np.array([scoring.for_z(process, mixture, side, look, z) for look, z in rows])
        values = np.maximum.accumulate(values.clip(-_HUGE, _HUGE), axis=1)
        with np.errstate(over="ignore"):
            finer = interpolate.PchipInterpolator(_DISTANCES, values, axis=1)(_FINER)
        return cls(side, side * centre + sd * _FINER, np.maximum.accumulate(finer, axis=1))

    def scores(self, looks: Ints, values: Floats) -> Floats:
        out = np.empty(values.size)
        for look in np.flatnonzero(np.bincount(looks)).tolist():
            at = looks == look
            curve = self.outwards[look], self.values[look]
            out[at] = np.interp(self.side * values[at], *curve, left=-np.inf)
        return as_score(out)

    def bounds(self, cut: float) -> Floats:
        level, bounds = from_score(cut), np.full(len(self.values), np.inf)
        for look, (outwards, values) in enumerate(zip(self.outwards, self.values, strict=True)):
            if (above := values.searchsorted(level, "right")) < values.size:
                pair = slice(max(above - 1, 0), above + 1)
                bounds[look] = np.interp(level, values[pair], outwards[pair])
        return self.side * bounds


class TailScoring:
    """The statistic of the constant-p boundary: −log of each look's exact tail under the bias."""

    name = 'boundary="constant_p"'

    def under(self, process: CountProcess, mixture: Mixture) -> Compute:
        def compute(look: int, start: int, stop: int) -> Floats:
            atoms = count_atoms(process.law, look, mixture, stop, lowest=1)
            chances = count_chances(process.law.total(look), start, stop, *atoms)
            return -np.log(np.clip(np.cumsum(chances[::-1])[:0:-1], SMALLEST_CHANCE, 1))

        return compute

    def for_deficits(self, process: CountProcess, mixture: Mixture) -> Callable[[int, int], Floats]:
        def compute(look: int, stop: int) -> Floats:
            atoms = count_atoms(process.law, look, mixture, stop, lowest=1)
            chances = count_chances(process.law.total(look), 0, stop, *atoms)[:-1]
            return -np.log(np.clip(np.cumsum(chances), SMALLEST_CHANCE, 1))

        return compute

    def for_z(
        self, process: NormalProcess, mixture: Mixture, side: int, look: int, z: Floats
    ) -> Floats:
        mean, sd, weight = z_normals(mixture, process.information.item(look)).T
        tails = special.ndtr(side * (mean - z[:, None]) / sd) @ weight
        return -np.log(np.clip(tails, SMALLEST_CHANCE, 1))

    def single(self, process: CountProcess) -> None:
        return None

    def shown(self, cut: float) -> float:
        return math.exp(-max(cut, 0))
