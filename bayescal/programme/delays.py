"""`reporting_delay`: how soon events become known, from cases of which the newest are not."""

import numpy as np

from .._support import Floats, InputError, Ints, warn
from ..data import Source
from .cases import read_cases
from .dates import Date, day_of, written
from .raw import Columns, Reading, Sheet, parts_of

_BULK = 0.95
_ENOUGH = 30
"""Cases that must be old enough to show twice the delay by which the bulk is known."""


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
        known on ``as_of``, or had been removed by then (``removed_date``), take no part.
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
    reading = Reading(columns, date_format, None, encoding, sheet)
    today = day_of("as_of", as_of, date_format)
    listed = read_cases(list(parts_of(cases, "cases", reading)), "known_date")
    used = (listed.known <= today) & (listed.removed > today)
    if not used.any():
        raise InputError(f"No case was known by {written(today)}, so no delay can be estimated.")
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
    """Kaplan-Meier in reversed time.

    P(lag = d | lag <= d) can be read without bias from the cases at least d days old, and
    P(lag <= d) is the product of its complements over all longer lags.
    """
    exactly = np.bincount(lags)
    too_new = np.searchsorted(np.sort(ages), np.arange(exactly.size))
    hazard = exactly / np.maximum(exactly.cumsum() - too_new, 1)
    return np.r_[np.cumprod(1 - hazard[:0:-1])[::-1], 1.0]
