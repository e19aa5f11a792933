"""Optimal spending: the boundary under which a target effect signals soonest.

At any price on false signals, `best_bounds` gives the best boundary. Counts are whole, so no price
need spend exactly alpha. Where the gap matters, a look on which the two nearest boundaries differ
is held to either side in turn, and the others are priced again (branch and bound).
"""

import heapq
import math
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._support import Floats, Ints, check, warn
from ...likelihoods import Mixture
from ..designs.counts import CountProcess
from ..engines.base import ROUNDING
from ..engines.count_chances import count_atoms, count_ceiling, count_chances
from ..engines.exact.backwards import best_bounds, tabled_curves
from .statistics import most_tabulated

_NAME = "Optimal spending"
_CLOSE = 2e-4
"""Of the objective: a gain that is not worth searching for."""
_FEWEST_TRIES, _MOST_TRIES, _WORK = 4, 60, 3_000_000
"""Large tables get few tries beyond the first price: they are slow, and their steps are small."""
_WIDE_GAP = 0.05
_SLACK = 1e-6
"""Quadrature must not put a count just outside the budget that was taken from it."""


@dataclass(frozen=True, kw_only=True)
class OptimalSpending:
    """Spend alpha as the boundary does that signals soonest at a target rate ratio.

    That boundary maximises the sum over looks of P(signal by this look). It is found for the
    whole plan under each look's bias, exactly on either engine. The look may spend what that
    boundary would have spent by then, less what the earlier looks did spend.

    Parameters
    ----------
    rate_ratio : float
        The true effect to find soonest: beyond the margin, on the side that is tested. A
        two-sided test aims as far to the other side too.
    """

    rate_ratio: float

    def __post_init__(self) -> None:
        ratio = check.between("rate_ratio", self.rate_ratio, 0.001, 1000)
        object.__setattr__(self, "rate_ratio", ratio)


class OptimalFunction:
    exact = True

    def __init__(self, rate_ratio: float, alpha: float, first_test: int) -> None:
        self._rate_ratio, self._alpha, self._first_test = rate_ratio, alpha, first_test
        self._found: WeakKeyDictionary[Mixture, WeakKeyDictionary] = WeakKeyDictionary()

    def share(self, process: CountProcess, look: int, fraction: float, mixture: Mixture) -> float:
        if (to_come := process.looks - 1 - look) == 0:
            return 1.0
        found = self._found.setdefault(mixture, WeakKeyDictionary())
        if process not in found:
            effect = abs(math.log(self._rate_ratio / process.null_ratio) * process.unit)
            search = _Search(process.from_number(self._first_test), mixture, effect, self._alpha)
            found[process] = search.best().spent
        return found[process][-1 - to_come] * (1 + _SLACK * (look + 1)) / self._alpha


class _Candidate(NamedTuple):
    bounds: Ints
    spent: Floats
    """P(false signal by each look)."""
    objective: float

    @property
    def alpha(self) -> float:
        return self.spent.item(-1)


class _Branch(NamedTuple):
    """Limits on the bounds, and the best-priced boundaries in them on either side of alpha."""

    lowest: Ints
    highest: Ints
    within: _Candidate
    over: _Candidate
    ceiling: float
    """No boundary in these limits that holds alpha has a higher objective."""


class _Search:
    def __init__(
        self, process: CountProcess, mixture: Mixture, effect: float, alpha: float
    ) -> None:
        self._process, self._alpha = process, alpha * ROUNDING
        limit = most_tabulated(process, mixture, alpha, _NAME) // 2
        # A path with a bias past this has all but surely signalled already.
        tau = min(mixture.upper_limit(alpha / 10), mixture.rough_quantile(alpha) + 2)
        tops = [count_ceiling(process.law.total(t), tau) for t in range(process.looks)]
        tops = np.minimum(np.minimum(tops, limit) + process.min_events, process.most + 1)
        self._highest = tops.astype(np.int64)
        self._lowest = np.minimum(process.fewest, self._highest)
        self._null, self._target = self._chances(mixture), self._chances(mixture.shifted(effect))
        self._tried: dict[bytes, _Candidate] = {}

    def best(self) -> _Candidate:
        lowest, highest = self._lowest, self._highest
        root = self._branch(lowest, highest, self._try(highest), self._try(lowest))
        order, tries = count(), _WORK // self._null.size
        budget = len(self._tried) + min(max(tries, _FEWEST_TRIES), _MOST_TRIES)
        waiting = [] if root is None else [(-root.ceiling, next(order), root)]
        while waiting and len(self._tried) < budget:
            branch = heapq.heappop(waiting)[-1]
            if branch.ceiling <= self._leader().objective * (1 + _CLOSE):
                return self._leader()
            for part in filter(None, self._split(branch)):
                heapq.heappush(waiting, (-part.ceiling, next(order), part))
        ceiling = -waiting[0][0] if waiting else 0.0
        if ceiling > self._leader().objective * (1 + 10 * _CLOSE):
            self._try_shapes()
        if ceiling > self._leader().objective * (1 + _WIDE_GAP):
            warn(
                "The search for optimal spending could not show its boundary to be within "
                f"{_WIDE_GAP:.0%} of the best, as can happen under heavy tails. Alpha holds."
            )
        return self._leader()

    def _try_shapes(self) -> None:
        """Where no price leads near alpha: one tail chance for the first look, or for all."""
        tails = np.cumsum(self._null[:, ::-1], axis=1)[:, ::-1]

        def with_tail(chance: float) -> Ints:
            return np.clip((tails > chance).sum(1), self._lowest, self._highest)

        for looks in {1, self._process.looks}:
            low, high = 0.0, self._alpha
            for _ in range(10):
                chance = (low + 2 * high) / 3
                tried = self._try(np.r_[with_tail(chance)[:looks], self._highest[looks:]])
                low, high = (chance, high) if tried.alpha <= self._alpha else (low, chance)

    def _leader(self) -> _Candidate:
        tried = self._tried.values()
        return max(tried, key=lambda x: x.objective if x.alpha <= self._alpha else -x.alpha)

    def _split(self, branch: _Branch) -> list[_Branch | None]:
        """At the look where the two boundaries differ most in what they spend."""
        within, over = branch.within, branch.over
        differ = np.flatnonzero(over.bounds < within.bounds)
        look = differ[np.diff(over.spent - within.spent, prepend=0)[differ].argmax()]
        lowest, highest = branch.lowest.copy(), branch.highest.copy()
        highest[look] = (over.bounds[look] + within.bounds[look]) // 2
        lowest[look] = highest[look] + 1
        return [
            self._branch(
                low,
                high,
                self._try(np.minimum(within.bounds, high)),
                self._try(np.maximum(over.bounds, low)),
            )
            for low, high in ((lowest, branch.highest), (branch.lowest, highest))
        ]

    def _branch(
        self, lowest: Ints, highest: Ints, within: _Candidate, over: _Candidate
    ) -> _Branch | None:
        """Search the price, from guesses at both boundaries. None if there is no more to find."""
        within = within if within.alpha <= self._alpha else self._try(highest)
        over = over if over.alpha > self._alpha else self._try(lowest)
        if within.alpha > self._alpha or over.alpha <= self._alpha:
            return None
        for _ in range(_MOST_TRIES):
            # At this price the two are equally good, so any better boundary lies between them.
            price = max((over.objective - within.objective) / (over.alpha - within.alpha), 0.0)
            chord = within.objective + price * (self._alpha - within.alpha)
            tables = self._process.law, self._null, self._target
            new = self._try(best_bounds(*tables, price, lowest, highest))
            ceiling = new.objective + price * (self._alpha - new.alpha)
            if ceiling <= chord * (1 + _CLOSE / 2):
                break
            within, over = (new, over) if new.alpha <= self._alpha else (within, new)
        return _Branch(lowest, highest, within, over, max(ceiling, chord))

    def _try(self, bounds: Ints) -> _Candidate:
        if (key := bounds.tobytes()) not in self._tried:
            spent, found = tabled_curves(self._process.law, bounds, self._null, self._target)
            self._tried[key] = _Candidate(bounds, spent, float(found.sum()))
        return self._tried[key]

    def _chances(self, mixture: Mixture) -> Floats:
        """Over (look, count). A look's highest count stands for all from there up."""
        law, table = self._process.law, np.zeros((self._process.looks, self._highest.max() + 1))
        for look, top in enumerate(self._highest.tolist()):
            atoms = count_atoms(law, look, mixture, top, lowest=1)
            table[look, : top + 1] = count_chances(law.total(look), 0, top, *atoms)
        return table
