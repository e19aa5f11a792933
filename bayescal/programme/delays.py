"""Reporting delays: estimating their distribution from cases, and allowing for a given one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._support import Floats, InputError, Ints, check, warn
from ..data import Source
from .cases import read_cases
from .dates import Date, day_of, iso_date
from .raw import Columns, RawOptions, Sheet, chunks_of
from .windows import Window, option_by_outcome

_BULK = 0.95
_ENOUGH = 30
"""The cases that must be old enough to show twice the delay within which most are known."""
_Shares: TypeAlias = Sequence[float] | Floats | None
DelayLike: TypeAlias = _Shares | Mapping[Any, _Shares]


def reporting_delay(
    cases: Source,
    *,
    as_of: Date,
    columns: Columns | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    sheet: Sheet | None = None,
) -> Floats:
    """Estimate the share of events that is known 0, 1, 2, ... days after they occur.

    A recent event is in the list only if its delay was short, so the plain shares are too high.
    This is the nonparametric maximum likelihood estimate under that right truncation. It takes
    the delay to be the same throughout, and cannot see one longer than the list is old.

    Parameters
    ----------
    cases : path, frame or list of them
        Past cases, with ``event_date`` and ``known_date``, in or out of any window. All are
        pooled: for a delay by outcome, call this on each outcome's rows. Cases that were not yet
        known on ``as_of``, or had been removed by then (``removed_date``), take no chunk.
    as_of : date
        The last day that the list is complete for.
    columns, date_format, encoding, sheet : optional
        As in `expected_counts`.

    Returns
    -------
    numpy.ndarray
        For ``delay=``. It ends at 1, on the day of the longest delay seen.

    Warns
    -----
    BayescalWarning
        If too few cases are old enough to show whether longer delays occur.

    Examples
    --------
    >>> import pandas as pd
    >>> known = ["2026-01-01", "2026-01-03"] * 20
    >>> cases = pd.DataFrame({"event_date": "2026-01-01", "known_date": known})
    >>> reporting_delay(cases, as_of="2026-03-01").tolist()
    [0.5, 0.5, 1.0]
    """
    options = RawOptions(columns, date_format, None, encoding, sheet)
    today = day_of("as_of", as_of, date_format)
    listed = read_cases(list(chunks_of(cases, "cases", options)), "known_date")
    used = (listed.known <= today) & (listed.removed > today)
    if not used.any():
        raise InputError(f"No case was known by {iso_date(today)}, so no delay can be estimated.")
    lags, ages = (listed.known - listed.event)[used], today - listed.event[used]
    shares = _truncated_distribution(lags, ages)
    if shares[lags.min()] == 0:
        day = int(np.argmax(shares > 0))
        raise InputError(
            f"The delay cannot be estimated: no case at least {day} days old was known in under "
            f"{day} days, so nothing says how common the shorter delays of newer cases are. Give "
            "more past cases, or state the delay."
        )
    bulk = int(np.argmax(shares >= _BULK))
    if (old := int((ages >= 2 * bulk).sum())) < _ENOUGH:
        warn(
            f"The delay is uncertain: {_BULK:.0%} of events seem known within {bulk} days, but "
            f"only {old} cases are old enough to show twice that, and none could show over "
            f"{ages.max()} days. If longer delays occur, these shares and the expected counts are "
            "too high. Give more or older cases."
        )
    return shares


def _truncated_distribution(lags: Ints, ages: Ints) -> Floats:
    """The distribution function of right-truncated lags, by Kaplan-Meier in reversed time.

    P(lag = d | lag <= d) can be estimated without bias from the cases at least d days old, and
    P(lag <= d) is the product of its complements over all longer lags.
    """
    exactly = np.bincount(lags)
    too_new = np.searchsorted(np.sort(ages), np.arange(exactly.size))
    hazard = exactly / np.maximum(exactly.cumsum() - too_new, 1)
    return np.r_[np.cumprod(1 - hazard[:0:-1])[::-1], 1.0]


@dataclass(frozen=True)
class Delay:
    """The distribution of the time from an event until it is known."""

    shares: tuple[float, ...] = ()
    """The share of events known 0, 1, ... days after they occur. All are known after that."""

    def known(self, days: Ints) -> Floats:
        """The share known so many days after the event: 0 for an event still to come."""
        return np.r_[0.0, self.shares, 1.0][np.clip(days + 1, 0, len(self.shares) + 1)]

    def days_followed(self, window: Window, since_dose: Ints) -> Floats:
        """The sum of `known` over the days of a window, so many days after the dose.

        It is computed as the days elapsed less those still unknown, so that a finished window comes
        to exactly its length.
        """
        unknown = np.r_[0.0, np.cumsum(1 - np.array(self.shares))]
        begun, ended = (np.maximum(since_dose - day, 0) for day in (window.first - 1, window.last))
        missing = unknown.take(begun, mode="clip") - unknown.take(ended, mode="clip")
        return np.maximum(begun - ended - missing, 0)


def delays_of(given: DelayLike, outcomes: Sequence[str]) -> list[Delay]:
    """Each outcome's delay, from ``delay=``."""

    def delay(label: str, value: Any) -> Delay:
        if value is None:
            return Delay()
        if np.isscalar(value):
            raise InputError(
                f"{label} must list the share of events known after 0, 1, 2, ... days, not "
                f"{value!r}. For a fixed delay of 7 days, give [0] * 7."
            )
        shares = check.vector(label, value)
        if (outside := np.flatnonzero((shares < 0) | (shares > 1 + 1e-9))).size:
            day = outside[0]
            raise InputError(f"{label} holds shares from 0 to 1, but day {day} has {shares[day]}.")
        if (falls := np.flatnonzero(np.diff(shares) < -1e-9)).size:
            raise InputError(
                f"{label} falls after day {falls[0]}. It is the share known by each day, which can "
                "only rise: if you have each day's own share, give their running sum."
            )
        return Delay(tuple(np.minimum(shares, 1).tolist()))

    return option_by_outcome("delay", given, outcomes, delay)
