"""`risk_sets`: cases in a risk window against those in a comparison window."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, Ints, check, warn
from ..data import CELL, Source, entries
from . import doubts, shares
from .binomial import binomial_counts
from .cases import Cases, read_cases
from .datasets import ControlsLike, Tally, checked, outcome_axis
from .dates import Date, as_dates, day_of, look_days, looks_taken, written
from .doses import Doses, sum_doses
from .raw import Columns, Reading, Sheet, parts_of
from .strata import Strata
from .windows import (
    DEFAULT,
    DelayLike,
    WindowLike,
    by_outcome,
    delays_of,
    window_pairs,
    within,
)

Comparator = Literal["concurrent", "self_controlled"]


def risk_sets(
    cases: Source,
    doses: Source | None = None,
    *,
    risk_window: WindowLike,
    comparison_window: WindowLike,
    looks: Iterable[Date] | Date,
    as_of: Date,
    comparator: Comparator = "concurrent",
    strata: str | Sequence[str] | None = None,
    outcomes: Iterable[int | str] | None = None,
    planned_size: int | Mapping[Any, int] | None = None,
    delay: DelayLike = None,
    negative_controls: ControlsLike = None,
    accept_falls: bool = False,
    columns: Columns | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Sheet | None = None,
) -> xr.Dataset:
    """Binomial counts of the cases in a risk window, among those in it or a comparison window.

    Neither comparator needs background rates, or the distribution of the reporting delay. Both
    need every vaccinee to be followed through both windows, with no further dose in them.

    Parameters
    ----------
    cases : path, frame or list of them
        As for `observed_counts`.
    doses : path, frame or list of them
        As for `expected_counts`, by day. A self-controlled design can do without.
    risk_window, comparison_window : (int, int), or mapping of outcome to that
        First and last days, which may not overlap. Only a self-controlled comparison window may
        lie before the dose.
    looks : list of dates
        Every look, past and planned.
    as_of : date
        The last day that the cases and the doses are complete for. Later looks are planned ones.
    comparator : {"concurrent", "self_controlled"}
        "concurrent" gives a case the share, on its event's day and in its stratum, of vaccinees
        in the risk window among those in either. "self_controlled" gives it the risk window's
        share of the days. That is fair only once both windows are complete, so the case waits
        until they have ended and its own delay has passed again.
    strata : str or list of str, optional
        By default, the other columns that ``cases`` and ``doses`` share.
    outcomes : list of ids, optional
        All the outcomes, controls included, so that one without a case is there from the start.
        By default, those that the cases, the windows or ``negative_controls`` name.
    planned_size : int or mapping of outcome to int, optional
        The cases, in both windows, that you expect to count by the last look. The planned looks
        rise evenly to it, and `AlphaSpending` spends towards it.
    delay : optional
        As for `expected_counts`. It changes only ``doses_followed``, and no test.
    negative_controls, accept_falls : optional
        As for `observed_counts`.
    columns, date_format, decimal, encoding, sheet : optional
        As for `expected_counts`.

    Returns
    -------
    xarray.Dataset
        As from `read`, with ``observed``, ``total`` and ``p``, and for a concurrent comparator
        its strata. The cases that do not count are accounted for as in `observed_counts`, and in
        ``cases_uninformative`` where only one of the windows had anyone in it.

    Raises
    ------
    InputError
        As `observed_counts` does, and for a case in a window that the doses leave empty.

    Warns
    -----
    BayescalWarning
        If looks are planned without a ``planned_size``, or the doses do not match the cases.
    """
    concurrent = check.choice("comparator", comparator, get_args(Comparator)) == "concurrent"
    if doses is None and (concurrent or strata is not None or delay is not None):
        raise InputError("A concurrent comparator needs the doses, and so do strata= and delay=.")
    reading = Reading(columns, date_format, decimal, encoding, sheet)
    days = look_days(looks, date_format)
    past = days[: looks_taken(days, day_of("as_of", as_of, date_format))]
    listed = read_cases(list(parts_of(cases, "cases", reading)), "outcome", "dose_date")
    if isinstance(negative_controls, Iterator):  # It is gone through twice.
        negative_controls = list(negative_controls)
    names = _outcomes(outcomes, listed, negative_controls, (risk_window, comparison_window))
    outcome = listed.positions_in(names, "is not among outcomes=")
    pairs = window_pairs(risk_window, comparison_window, names, concurrent)
    sizes, delays = (
        _planned_sizes(planned_size, names, days.size - past.size),
        delays_of(delay, names),
    )

    since_dose = listed.event - listed.dose
    exposed = within([pair.risk for pair in pairs], outcome, since_dose)
    in_window = exposed | within([pair.comparison for pair in pairs], outcome, since_dose)
    enters, share = listed.known, None
    if not concurrent:
        last = np.array([pair.last for pair in pairs])[outcome]
        enters = shares.self_controlled_entry(last, listed.dose, listed.event, listed.known)
    data = xr.Dataset(coords={"outcome": outcome_axis(names), "look": as_dates(days)})
    if doses is not None:
        given, groups, stratum = _doses_for(listed, doses, strata, concurrent)
        counted = in_window & (enters <= past[-1]) & (listed.removed > past[-1])
        if concurrent:
            share = shares.concurrent_shares(given, pairs, outcome, stratum, listed.event)
            _refuse_empty_windows(listed, counted, exposed, share, groups, stratum)
            pooled = shares.concurrent_shares(
                given.pooled(), pairs, outcome, 0 * stratum, listed.event
            )
            doubts.of_fine_strata(~_open(share), counted & _open(pooled), groups.names)
        doubts.of_missing_doses(listed, counted, given, stratum)
        follow = shares.concurrent_followed if concurrent else shares.self_controlled_followed
        once, so_far = cache(lambda pair, lag: follow(given, pair, lag, days)), given.given_by(days)
        followed = np.maximum.accumulate(list(map(once, pairs, delays)), axis=1)
        data["doses"] = CELL, np.tile(so_far, (len(names), 1))
        data["doses_followed"] = CELL, np.minimum(followed, so_far)
    else:
        doubts.of_later_doses(listed.parts)

    tally = Tally(listed, outcome, len(names), enters, past, accept_falls)
    informative = None if share is None else _open(share)
    counts = in_window if informative is None else in_window & informative
    steady = np.array([pair.share for pair in pairs])
    data.update(tally.removals(counts, days.size))
    null_share = steady[outcome] if share is None else share
    doubts.of_one_window(exposed, in_window, counts & (enters <= past[-1]), null_share)
    if not concurrent:
        risk_is_last = np.array([pair.risk.last == pair.last for pair in pairs])[outcome]
        doubts.of_unequal_review(listed, counts & tally.withdrawn & risk_is_last)
    data.update(binomial_counts(tally, counts, exposed, share, steady, sizes, days.size))
    return checked(data, tally.account(in_window, informative), negative_controls, accept_falls)


def _open(share: Floats) -> Bools:
    """Whether there was someone in each window."""
    return (share > 0) & (share < 1)


def _outcomes(
    stated: Iterable[int | str] | None,
    cases: Cases,
    controls: ControlsLike,
    windows: Iterable[object],
) -> list[str]:
    if stated is not None:
        names = list(map(entries.text, [stated] if isinstance(stated, str | int) else stated))
    else:
        named = [k for each in windows if isinstance(each, Mapping) for k in each if k != DEFAULT]
        if isinstance(controls, Iterable) and not isinstance(controls, str | os.PathLike):
            named += list(np.asarray(controls).tolist() if hasattr(controls, "ndim") else controls)
        # Sorted, so that the order does not change as cases arrive.
        names = sorted({*map(entries.text, named), *cases.outcome})
    if not names:
        raise InputError("There is no case yet, and so no outcome. Name them with outcomes=.")
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(entries.likeness(name), name)) != name:
            warn(f"{other!r} and {name!r} are taken as two outcomes. If they are one, respell it.")
    return list(dict.fromkeys(names))


def _planned_sizes(given: object, names: Sequence[str], planned_looks: int) -> Floats | None:
    if given is not None:
        sizes = by_outcome("planned_size", given, names, lambda n, x: check.whole(n, x, minimum=1))
        return np.array(sizes, dtype=float)
    if planned_looks:
        warn(
            f"The {planned_looks} looks after as_of have no size, so a boundary will not allow for "
            "them unless its alpha spending has a planned_size. Give planned_size= here: the "
            "cases that you expect by the last look."
        )
    return None


def _doses_for(
    cases: Cases, source: Source, strata: str | Sequence[str] | None, concurrent: bool
) -> tuple[Doses, Strata, Ints]:
    """The doses, their strata, and each case's."""
    parts = parts_of(source, "doses", cases.parts[0].reading)
    head = next(parts)
    groups = Strata.of(strata, head, cases.parts[0])
    if concurrent and strata is None and (unused := groups.unused(head)):
        warn(
            f"The doses have the columns {unused[:8]}, which the cases lack, so risk sets are not "
            f"matched on them. If they are no strata, say so with strata={groups.names}."
        )
    doubts.of_later_doses([head, *cases.parts])
    doses = sum_doses(itertools.chain([head], parts), groups)
    return doses, groups, np.concatenate([groups.numbers(part) for part in cases.parts])


def _refuse_empty_windows(
    cases: Cases, counted: Bools, exposed: Bools, share: Floats, strata: Strata, stratum: Ints
) -> None:
    if (empty := counted & ~np.where(exposed, share > 0, share < 1)).any():
        at, place = cases.first(empty)
        raise InputError(
            f"{place}: by the doses, no one was in this case's window on "
            f"{written(cases.event[at])} ({strata.describe(stratum[at])}). The doses must include "
            f"its own, of {written(cases.dose[at])}, with the strata spelt alike."
        )
