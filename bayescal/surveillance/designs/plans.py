"""`Plans`: each outcome's planned looks, read from the sizes in its rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._support import Bools, Floats, Ints
from ...data import previous_values
from ...maxsprt import StatisticProcess, conditional_process


class Terms(NamedTuple):
    """What a protocol adds to the outcomes' plans."""

    min_events: int
    null_ratios: Floats
    """Over outcome."""
    sides: tuple[int, ...]


def steady_looks(sizes: Floats, place: int) -> Ints:
    """For each look, the one whose size it has in a process that never falls, seen from ``place``.

    That look keeps its own. An earlier one keeps only as many cases as have lasted, which makes
    its boundary harder to have reached, and a later one has no fewer than the look before.
    """
    source = np.arange(sizes.size)
    for look in range(place - 1, -1, -1):
        if sizes[look] > sizes[source[look + 1]]:
            source[look] = source[look + 1]
    for look in range(place + 1, sizes.size):
        if sizes[look] < sizes[source[look - 1]]:
            source[look] = source[look - 1]
    return source


class Plans:
    """Each outcome's planned looks, as the process that its boundary is solved for.

    The base is for Poisson counts. Equal plans are one object, so that their work can be shared.
    """

    def __init__(self, sizes: Floats, terms: Terms, historical: Floats | None = None) -> None:
        """``sizes`` are as the data have them, before any margin."""
        self.sizes = sizes
        self.min_events, self.null_ratios, self.sides = terms
        self.historical_events = np.full(len(sizes), np.inf) if historical is None else historical
        self.exists: Bools = sizes >= np.finfo(float).tiny
        """Over (outcome, look): whether there is a size to test against."""
        self.place: Ints = np.cumsum(self.exists, axis=1) - 1
        """A look's place in its outcome's process."""
        self.looks: list[Ints] = [np.flatnonzero(row) for row in self.exists]
        """The other way round: each outcome's looks."""
        self.pooled: Bools = np.zeros(sizes.shape, dtype=bool)
        """Where one pooled share has to stand for shares that differ."""
        self.dwindling: Bools = np.zeros(sizes.shape, dtype=bool)
        """Where each look has its own share, but they fall as those of an SCCS would."""
        self.moved: Bools = np.zeros(sizes.shape, dtype=bool)
        """Where the earlier cases of some stratum have changed their share."""
        tested = np.where(self.exists, sizes, np.nan)
        self._falls: Ints = np.cumsum(tested < previous_values(tested), axis=1)
        """How often the size has fallen. The looks between two falls share a process."""
        self._processes: dict[bytes, StatisticProcess] = {}
        self._by_outcome: dict[object, StatisticProcess] = {}

    def process(self, outcome: int, look: int) -> StatisticProcess:
        """The whole plan, as far as it is known at this look."""
        if (run := self._run(outcome, look)) not in self._by_outcome:
            looks = self.looks[outcome]
            ratio, historical = self.null_ratios.item(outcome), self.historical_events.item(outcome)
            sizes = ratio * self.sizes[outcome, self._steady(outcome, look)]
            process = conditional_process(sizes, historical, self.min_events)
            key = np.r_[sizes, looks, ratio, historical].tobytes()
            self._by_outcome[run] = self._processes.setdefault(key, self._own(process, outcome))
        return self._by_outcome[run]

    def _own(self, process: StatisticProcess, outcome: int) -> StatisticProcess:
        """With the outcome's looks and margin, and the sides that are tested."""
        numbers, ratio = self.looks[outcome] + 1, self.null_ratios.item(outcome)
        return replace(process, numbers=numbers, null_ratio=ratio, sides=self.sides)

    def _run(self, outcome: int, look: int) -> tuple[int, int]:
        return outcome, self._falls.item(outcome, look)

    def _steady(self, outcome: int, look: int) -> Ints:
        """`steady_looks`, as positions among all the looks."""
        looks = self.looks[outcome]
        if not self._falls[outcome, -1]:
            return looks
        return looks[steady_looks(self.sizes[outcome, looks], max(self.place[outcome, look], 0))]

    def information(self, outcome: int) -> Floats:
        """Over look: the count's variance under no effect, as a guide to how precision grows."""
        return np.fmax.accumulate(self.sizes[outcome])

    def warn_if_rounded(self) -> None:
        """Expected events need not be whole."""
