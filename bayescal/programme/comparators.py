"""`risk_sets`: cases in a risk window against those in a comparison window.

Each case has a null share: its probability of being in the risk window if the vaccine has no
effect. A concurrent comparator takes that from the vaccinees in each window on the day of the
event, and a self-controlled one from the windows' lengths.
"""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from .._support import Bools, Floats, InputError, Ints, check, warn
from ..data import CELL, STRATA, Source, cell_text, dims_of, limits, lookalikes
from . import consistency
from .cases import CaseCounter, Cases, cumulative_counts, read_cases
from .datasets import ControlsLike, outcome_axis, validated, with_planned_looks
from .dates import Date, as_dates, day_of, iso_date, look_days, looks_taken
from .delays import Delay, DelayLike, delays_of
from .doses import Doses, sum_doses
from .raw import Columns, RawOptions, Sheet, Strata, chunks_of
from .windows import DEFAULT_KEY, WindowLike, WindowPair, option_by_outcome, window_pairs, within

Comparator = Literal["concurrent", "self_controlled"]

EXACT_CASES = 500
"""So many of an outcome's first cases keep their exact null shares."""
_LOG_ODDS_STEP = 0.01
"""The step to which the log odds of later cases' shares are rounded."""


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
    options = RawOptions(columns, date_format, decimal, encoding, sheet)
    days = look_days(looks, date_format)
    past = days[: looks_taken(days, day_of("as_of", as_of, date_format))]
    listed = read_cases(list(chunks_of(cases, "cases", options)), "outcome", "dose_date")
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
        enters = _self_controlled_entry(last, listed.dose, listed.event, listed.known)
    counter = CaseCounter(listed, outcome, len(names), enters, past, accept_falls)
    data = xr.Dataset(coords={"outcome": outcome_axis(names), "look": as_dates(days)})
    if doses is not None:
        given, groups, stratum = _doses_for(listed, doses, strata, concurrent)
        counted = in_window & counter.current
        if concurrent:
            share = _concurrent_shares(given, pairs, outcome, stratum, listed.event)
            _refuse_empty_windows(listed, counted, exposed, share, groups, stratum)
            pooled = _concurrent_shares(given.pooled(), pairs, outcome, 0 * stratum, listed.event)
            consistency.check_strata_not_too_fine(
                ~_is_informative(share), counted & _is_informative(pooled), groups.names
            )
        consistency.check_doses_on_case_days(listed, counted, given, stratum)
        follow = _concurrent_followed if concurrent else _self_controlled_followed
        once, so_far = cache(lambda pair, lag: follow(given, pair, lag, days)), given.given_by(days)
        followed = np.maximum.accumulate(list(map(once, pairs, delays)), axis=1)
        data["doses"] = CELL, np.tile(so_far, (len(names), 1))
        data["doses_followed"] = CELL, np.minimum(followed, so_far)
    else:
        consistency.check_single_dose(listed.chunks)

    informative = None if share is None else _is_informative(share)
    counts = in_window if informative is None else in_window & informative
    window_share = np.array([pair.share for pair in pairs])
    data.update(counter.removals(counts, days.size))
    null_share = window_share[outcome] if share is None else share
    consistency.check_both_windows_covered(
        exposed, in_window, counts & (enters <= past[-1]), null_share
    )
    if not concurrent:
        risk_is_last = np.array([pair.risk.last == pair.last for pair in pairs])[outcome]
        consistency.check_equal_review(listed, counts & counter.withdrawn & risk_is_last)
    data.update(_binomial_counts(counter, counts, exposed, share, window_share, sizes, days.size))
    return validated(data, counter.account(in_window, informative), negative_controls, accept_falls)


def _is_informative(share: Floats) -> Bools:
    """Whether there was someone in each window, on each case's day."""
    return (share > 0) & (share < 1)


def _outcomes(
    stated: Iterable[int | str] | None,
    cases: Cases,
    controls: ControlsLike,
    windows: Iterable[object],
) -> list[str]:
    """The outcomes stated, or else all that the cases, the windows or the controls name."""
    if stated is not None:
        names = list(map(cell_text, [stated] if isinstance(stated, str | int) else stated))
    else:
        named = [
            k for each in windows if isinstance(each, Mapping) for k in each if k != DEFAULT_KEY
        ]
        if isinstance(controls, Iterable) and not isinstance(controls, str | os.PathLike):
            named += list(np.asarray(controls).tolist() if hasattr(controls, "ndim") else controls)
        # Sorted, so that the order does not change as cases arrive.
        names = sorted({*map(cell_text, named), *cases.outcome})
    if not names:
        raise InputError("There is no case yet, and so no outcome. Name them with outcomes=.")
    for other, name in lookalikes(names):
        warn(f"{other!r} and {name!r} are taken as two outcomes. If they are one, respell it.")
    return list(dict.fromkeys(names))


def _planned_sizes(given: object, names: Sequence[str], planned_looks: int) -> Floats | None:
    if given is not None:
        sizes = option_by_outcome(
            "planned_size", given, names, lambda n, x: check.whole(n, x, minimum=1)
        )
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
    """The doses, their strata, and the number of each case's stratum."""
    chunks = chunks_of(source, "doses", cases.chunks[0].options)
    head = next(chunks)
    groups = Strata.of(strata, head, cases.chunks[0])
    if concurrent and strata is None and (unused := groups.unused(head)):
        warn(
            f"The doses have the columns {unused[:8]}, which the cases lack, so risk sets are not "
            f"matched on them. If they are no strata, say so with strata={groups.names}."
        )
    consistency.check_single_dose([head, *cases.chunks])
    doses = sum_doses(itertools.chain([head], chunks), groups)
    return doses, groups, np.concatenate([groups.numbers(chunk) for chunk in cases.chunks])


def _refuse_empty_windows(
    cases: Cases, counted: Bools, exposed: Bools, share: Floats, strata: Strata, stratum: Ints
) -> None:
    """Raise for a case in a window that, by the doses, no one was in."""
    if (empty := counted & ~np.where(exposed, share > 0, share < 1)).any():
        at, place = cases.first(empty)
        raise InputError(
            f"{place}: by the doses, no one was in this case's window on "
            f"{iso_date(cases.event[at])} ({strata.describe(stratum[at])}). The doses must include "
            f"its own, of {iso_date(cases.dose[at])}, with the strata spelt alike."
        )


def _concurrent_shares(
    doses: Doses, pairs: Sequence[WindowPair], outcome: Ints, stratum: Ints, day: Ints
) -> Floats:
    """Each case's null share: of the vaccinees in either window, those in the risk window.

    It is NaN if there is no one in either. Events of one day are reported equally late in both
    windows, so the delay does not enter.
    """
    risk, comparison = np.zeros((2, outcome.size))
    for pair in set(pairs):
        own = np.array([each == pair for each in pairs])[outcome]
        risk[own] = doses.in_window(pair.risk, stratum[own], day[own])
        comparison[own] = doses.in_window(pair.comparison, stratum[own], day[own])
    with np.errstate(invalid="ignore"):
        return risk / (risk + comparison)


def _self_controlled_entry(last: Ints, dose: Ints, event: Ints, known: Ints) -> Ints:
    """The day on which a case would be known, had it occurred on the last day of either window.

    By then every case with the same dose date and the same delay is known, in both windows. So the
    null share of the cases that count depends only on the windows' lengths, whatever the delays.
    """
    return dose + last + (known - event)


def _concurrent_followed(doses: Doses, windows: WindowPair, delay: Delay, looks: Ints) -> Floats:
    """``doses_followed``, counting only the days at risk that had someone to compare with."""
    risk = windows.risk
    days = np.unique(doses.days[:, None] + np.arange(risk.first, risk.last + 1))
    strata = np.arange(len(doses.counts))[:, None]
    compared = doses.in_window(windows.comparison, strata, days) > 0
    at_risk = (doses.in_window(risk, strata, days) * compared).sum(0)
    return at_risk @ delay.known(looks - days[:, None]) / risk.length


def _self_controlled_followed(
    doses: Doses, windows: WindowPair, delay: Delay, looks: Ints
) -> Floats:
    """``doses_followed``, counting a dose once both its windows are over and known."""
    return doses.counts.sum(0) @ delay.known(looks - doses.days[:, None] - windows.last)


def _rounded_shares(shares: Floats, enters: Ints, centre: float) -> Floats:
    """One outcome's null shares, with those of its later cases rounded to a grid around `centre`.

    Otherwise a common outcome would have a stratum for each case. Cases are taken in order of
    entry, so that each keeps the share that it had at earlier looks.
    """
    later = np.lexsort((shares, enters))[EXACT_CASES:]
    odds, middle = shares[later] / (1 - shares[later]), centre / (1 - centre)
    odds = middle * np.exp(np.round(np.log(odds / middle) / _LOG_ODDS_STEP) * _LOG_ODDS_STEP)
    shares = shares.copy()
    shares[later] = odds / (1 + odds)
    # Sums of fractional doses differ in their last digits from one week's table to the next.
    return shares.round(12).clip(1e-12, 1 - 1e-12)


def _binomial_counts(
    counter: CaseCounter,
    counts: Bools,
    exposed: Bools,
    share: Floats | None,
    window_share: Floats,
    planned_sizes: Floats | None,
    looks: int,
) -> dict[str, tuple[tuple[str, ...], Floats]]:
    """``observed``, ``total``, ``p`` and any strata, for the cases that `counts` marks.

    `share` is each case's null probability of being in the risk window. If it is None, every case
    has its outcome's `window_share`: the risk window's share of the days in both windows.
    """
    observed = counter.counts(counts & exposed)
    total = observed + counter.counts(counts & ~exposed)
    p, variables = np.tile(window_share[:, None], (1, looks)), {}
    past = counter.looks.size
    if share is not None:
        cases, shares = _cases_by_share(counter, counts, share, window_share, looks)
        variables = {
            name: (dims_of(name), x) for name, x in zip(STRATA, (cases, shares), strict=True)
        }
        exposed_if_null = np.nansum(cases[:, :past] * shares[:, :past], axis=2)
        np.divide(exposed_if_null, total, out=p[:, :past], where=total > 0)
    sizes = with_planned_looks(total, looks)
    if planned_sizes is not None and looks > past:
        now = total[:, -1:]
        steps = np.arange(1, looks - past + 1) / (looks - past)
        more = np.ceil((np.maximum(planned_sizes[:, None] - now, 0) * steps).round(9))
        sizes[:, past:] = now + more
        # The cases to come are given the share of a steady campaign.
        latest = p[:, past - 1 : past]
        p[:, past:] = latest + (window_share[:, None] - latest) * more / np.maximum(now + more, 1)
    return variables | {
        "observed": (CELL, with_planned_looks(observed, looks)),
        "total": (CELL, sizes),
        "p": (CELL, np.where(np.isnan(sizes), np.nan, p)),
    }


def _cases_by_share(
    counter: CaseCounter, counts: Bools, share: Floats, window_share: Floats, looks: int
) -> tuple[Floats, Floats]:
    """The cases at each distinct share, and those shares, over (outcome, look, stratum)."""
    so_far, found = counts & (counter.enters <= counter.looks[-1]), []
    for i in range(counter.outcomes):
        own = np.flatnonzero(so_far & (counter.outcome == i))
        enters, leaves = counter.enters[own], counter.cases.removed[own]
        distinct, row = np.unique(
            _rounded_shares(share[own], enters, window_share[i]), return_inverse=True
        )
        found.append(
            (cumulative_counts(row, distinct.size, enters, leaves, counter.looks).T, distinct)
        )
    shape = counter.outcomes, looks, max(1, *(distinct.size for _, distinct in found))
    limits.check_limit(
        int(np.prod(shape)), limits.MAX_CELLS, "cells (outcomes × looks × distinct shares)"
    )
    cases, shares = np.full((2, *shape), np.nan)
    for i, (so_many, distinct) in enumerate(found):
        at = i, slice(counter.looks.size), slice(distinct.size)
        cases[at], shares[at] = so_many, distinct
    return cases, shares
