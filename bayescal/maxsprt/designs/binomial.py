"""The binomial design."""

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Bools, Floats, InputError, check, floats, warn
from ...likelihoods import odds_times
from .counts import CountProcess, Law
from .design import Design, null_share, short_list
from .shares import MAX_TABULATED_CASES, ConstantShareLaw, changing_share_law
from .stratified import stratified_process, whole_strata

ROUNDED = "Totals that are not whole numbers were rounded, look by look, on the cumulative scale."
TOO_MANY_CASES = (
    f"Past {MAX_TABULATED_CASES:,} cases, shares that differ between looks are pooled. That "
    "overstates chance variation, and so errs towards fewer signals."
)


def whole_totals(cumulative: Floats) -> Floats:
    """Round halves up, including those that summing left a hair short."""
    return np.floor(cumulative + 0.5 + 1e-9)


def binomial_process(
    totals: Floats, pooled: Floats, own: Floats, tabulated: Bools, min_events: int
) -> CountProcess:
    """From cumulative totals and shares, each look's own share, and the looks that need tables."""
    if (pooled == pooled[0]).all() and not tabulated.any():
        law: Law = ConstantShareLaw(floats(totals), float(pooled[0]))
    else:
        law = changing_share_law(totals, pooled, own, tabulated)
    return CountProcess.of(totals, min_events, law)


class BinomialDesign(Design):
    """Exposed cases among all cases, as in a self-controlled or matched study.

    Parameters
    ----------
    sizes : array_like
        The cases, exposed or not, that each look adds. Fractional cumulative totals are
        rounded, with a warning. Over (look, stratum) if a look's cases have several shares.
    p : float or array_like
        The share of cases that are exposed, under no effect and no bias: one for all looks, or
        one for the cases that each look adds. With strata it is over (look, stratum) too; a
        single row serves every look.
    z : float or array_like
        Instead of ``p``: unexposed time (or controls) per unit of exposed, (1 − p) / p.
    min_events : int
        The fewest cumulative exposed cases that may signal.
    """

    _size_name = "cases"
    _whole_sizes = True

    def __init__(
        self,
        sizes: ArrayLike,
        p: ArrayLike | None = None,
        *,
        z: ArrayLike | None = None,
        min_events: int = 1,
    ) -> None:
        self._strata = _strata_sizes(sizes)
        if self._strata is not None:
            super().__init__(self._strata.sum(1), min_events)
            self._p: Floats | float = _strata_shares(p, z, self._strata)
            if np.abs(self._strata - self._strata.round()).max() > 1e-6:
                warn(ROUNDED)
            return
        super().__init__(sizes, min_events)
        self._p = _look_shares(p, z, self._cumulative.size)
        if np.abs(np.cumsum(np.asarray(sizes, dtype=float)) - self._cumulative).max() > 1e-6:
            warn(ROUNDED)
        if np.ptp(self._p) and self.total > MAX_TABULATED_CASES:
            warn(TOO_MANY_CASES)

    def _set(self, cumulative: Floats, min_events: int) -> None:
        if self._strata is not None:
            self._max_total = MAX_TABULATED_CASES
        super()._set(whole_totals(cumulative), min_events)

    @property
    def p(self) -> Floats | float:
        """The exposed share under the null: one number, or over looks and any strata."""
        return self._p if isinstance(self._p, float) else self._p.copy()

    def _process(self, null_ratio: float) -> CountProcess:
        started, shares = self._cumulative > 0, odds_times(np.asarray(self._p), null_ratio)
        totals = self._cumulative[started]
        if self._strata is not None:
            looks = zip(self._strata[started], shares[started], self.sizes[started], strict=True)
            return stratified_process([whole_strata(*look) for look in looks], self.min_events)
        if not shares.ndim:
            return CountProcess.of(totals, self.min_events, ConstantShareLaw(totals, float(shares)))
        own = shares[started]
        varies = np.logical_or.accumulate(own != own[0])
        pooled = np.where(varies, np.cumsum(self.sizes[started] * own) / totals, own[0])
        tabulated = varies & (totals <= MAX_TABULATED_CASES)
        return binomial_process(totals, pooled, own, tabulated, self.min_events)

    def _options(self) -> str:
        if self._strata is not None:
            shares = np.asarray(self._p)[self._strata > 0]
            strata = f"{self._strata.shape[1]} strata with p from {shares.min():g}"
            return f"{strata} to {shares.max():g}, {super()._options()}"
        shown = f"{self._p:g}" if isinstance(self._p, float) else short_list(self._p)
        return f"p={shown}, {super()._options()}"


def _look_shares(p: ArrayLike | None, z: ArrayLike | None, looks: int) -> Floats | float:
    name, given = ("p", p) if z is None else ("z", z)
    several = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0
    if (p is None) == (z is None) or not several:
        return null_share(p, z)
    values = check.vector(name, given)
    if values.size == 1:
        return null_share(values, None) if z is None else null_share(None, values)
    if values.size != looks:
        raise InputError(
            f"{name} must be one number, or one for each of {looks} looks, not {values.size}."
        )
    each = check.probability if z is None else check.positive
    for look, value in enumerate(values, 1):
        each(f"{name} at look {look}", value)
    return values if z is None else 1 / (1 + values)


def _strata_sizes(sizes: ArrayLike) -> Floats | None:
    """None unless they are a table. Any other fault is for the check of a list to name."""
    try:
        table = np.array(sizes, dtype=float)
    except (TypeError, ValueError):
        return None
    if table.ndim != 2 or not table.size:
        return None
    _refuse_strata("sizes", table, ~(np.isfinite(table) & (table >= 0)), "be 0 or more")
    return table


def _strata_shares(p: ArrayLike | None, z: ArrayLike | None, sizes: Floats) -> Floats:
    name, given = ("p", p) if z is None else ("z", z)
    if (p is None) == (z is None):
        null_share(p, z)
    try:
        values = np.array(given, dtype=float)
        if values.ndim == 1 and values.size == len(sizes) == sizes.shape[1] > 1:
            raise ValueError("A flat list could be over either")
        values = np.broadcast_to(values, sizes.shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be numbers over (look, stratum), as sizes are: {len(sizes)} rows of "
            f"{sizes.shape[1]}, or a list of one such row."
        ) from None
    with np.errstate(divide="ignore"):
        shares = values if z is None else 1 / (1 + values)
    rule = "lie strictly between 0 and 1" if z is None else "be above 0"
    _refuse_strata(name, values, ~((shares > 0) & (shares < 1)) & (sizes > 0), rule)
    return np.where(sizes > 0, shares, 0.5)


def _refuse_strata(name: str, values: Floats, faulty: Bools, rule: str) -> None:
    if faulty.any():
        look, stratum = np.argwhere(faulty)[0]
        raise InputError(
            f"{name} must {rule}, but look {look + 1}, stratum {stratum + 1} has "
            f"{values[look, stratum]:g}."
        )
