"""`expected_counts`: doses and background rates to the events expected at each look."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from .._support import check, warn
from ..data import CELL, Source
from .datasets import described, outcome_axis
from .dates import Date, as_dates, look_days, written
from .doses import sum_doses
from .rates import read_rates
from .raw import Columns, Reading, Sheet, parts_of
from .strata import Strata
from .windows import DelayLike, WindowLike, delays_of, windows_of

DAYS_A_YEAR = 365.25


def expected_counts(
    doses: Source,
    rates: Source,
    *,
    risk_window: WindowLike,
    looks: Iterable[Date] | Date,
    delay: DelayLike = None,
    per: float = 100_000,
    projected: Source | None = None,
    strata: str | Sequence[str] | None = None,
    columns: Columns | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Sheet | None = None,
) -> xr.Dataset:
    """The events expected to be known at each look, if the doses have no effect.

    That is the sum, over strata, dose dates and the days of the risk window, of doses × daily rate
    × the share of that day's events known by the look. Days still to come add nothing.

    Parameters
    ----------
    doses : path, frame or list of them
        The columns ``date``, ``doses`` and any strata, in any format that `read` takes. Rows are
        summed, and hold the doses of their own day, not a running total.
    rates : path, frame or list of them
        ``outcome``, ``rate`` and the same strata; optionally ``negative_control`` and
        ``historical_events``. Every outcome needs a rate for every stratum of the doses.
    risk_window : (int, int), or mapping of outcome to that
        The first and last day at risk. Both count, and the dose is on day 0. In any mapping by
        outcome, the key "default" serves for those that are not named.
    looks : list of dates
        Every look, past and planned. A look includes the whole of its day.
    delay : list of float, or mapping of outcome to that, optional
        ``delay[d]`` is the share of events known ``d`` days after they occur, and 1 past its end.
        See `reporting_delay`. By default every event is known on its day.
    per : float
        The person-years, of 365.25 days, that a rate is for.
    projected : path, frame or list of them, optional
        Doses still to be given, in a table like ``doses``. Only its rows after the last date of
        ``doses`` are used, so one projection can serve for the whole programme.
    strata : str or list of str, optional
        By default, the other columns that ``doses`` and ``rates`` share. Doses are summed over
        any that only they have.
    columns : mapping, optional
        Our column names to yours, such as ``{"doses": "n"}``. None ignores a column, and
        ``{"doses": None}`` counts each row as one dose.
    date_format, decimal, encoding : str, optional
        As in `read`. Dates such as 2026-03-01 are understood beside any format.
    sheet : str or mapping, optional
        As in `read`, or by table: ``{"doses": "Sheet1", "rates": "Sheet2"}``. A sheet or table
        that is named after its argument is found without this.

    Returns
    -------
    xarray.Dataset
        ``expected``, ``doses`` and ``doses_followed``, cumulative over (outcome, look), and what
        `observed_counts` needs to count the cases alike.

    Raises
    ------
    InputError
        For a stratum with no rate or with two, and for a cell that is missing or unreadable.

    Warns
    -----
    BayescalWarning
        If the rates have a column that could be a stratum which the doses lack, or the doses
        look like a running total.

    Examples
    --------
    >>> import pandas as pd
    >>> doses = pd.DataFrame({"date": ["2026-01-01"], "doses": [36_525]})
    >>> rates = pd.DataFrame({"outcome": ["a"], "rate": [100]})
    >>> looks = ["2026-01-11", "2026-02-01"]
    >>> out = expected_counts(doses, rates, risk_window=(1, 21), looks=looks)
    >>> out.expected.values.round(3).tolist()
    [[1.0, 2.1]]
    """
    reading = Reading(columns, date_format, decimal, encoding, sheet)
    per, days = check.positive("per", per), look_days(looks, date_format)
    rate_parts, dose_parts = (
        list(parts_of(rates, "rates", reading)),
        parts_of(doses, "doses", reading),
    )
    head = next(dose_parts)
    groups = Strata.of(strata, head, rate_parts[0])
    background = read_rates(rate_parts, groups)
    if strata is None and (unused := groups.unused(rate_parts[0])):
        warn(
            f"The rates have the columns {unused[:8]}, which the doses lack, so each rate is "
            f"applied whatever they say. If they are no strata, say so with strata={groups.names}."
        )
    outcomes = background.outcomes
    windows, delays = windows_of("risk_window", risk_window, outcomes), delays_of(delay, outcomes)
    given = planned = sum_doses(itertools.chain([head], dose_parts), groups)
    if projected is not None:
        planned = given.followed_by(sum_doses(parts_of(projected, "projected", reading), groups))

    events_a_day = background.for_doses(planned, groups) @ planned.counts / (per * DAYS_A_YEAR)
    since_dose, daily_doses = days - planned.days[:, None], planned.counts.sum(0)
    expected, followed = np.empty((2, len(outcomes), days.size))
    for i, (window, lag) in enumerate(zip(windows, delays, strict=True)):
        at_risk = lag.days_followed(window, since_dose)
        expected[i], followed[i] = events_a_day[i] @ at_risk, daily_doses @ at_risk / window.length

    so_far = planned.given_by(days)
    out = xr.Dataset(
        {
            # Rounding must not make a finished count seem to fall, or to pass the doses.
            "expected": (CELL, np.maximum.accumulate(expected, axis=1)),
            "doses": (CELL, np.tile(so_far, (len(outcomes), 1))),
            "doses_followed": (CELL, np.minimum(np.maximum.accumulate(followed, axis=1), so_far)),
            "risk_window_first": ("outcome", [window.first for window in windows]),
            "risk_window_last": ("outcome", [window.last for window in windows]),
            "mean_delay": ("outcome", [len(lag.shares) - sum(lag.shares, 0.0) for lag in delays]),
        },
        coords={"outcome": outcome_axis(outcomes), "look": as_dates(days)},
        attrs={
            "first_dose": written(planned.days[0]),
            "last_dose": written(planned.days[-1]),
            "days_between_doses": int(np.diff(given.days).min()) if given.days.size > 2 else 0,
            "strata": groups.to_json(planned.places),
        },
    )
    if projected is not None:
        future = np.where(days > given.days[-1], so_far - planned.given_by(given.days[-1:]), 0)
        out["doses_projected"] = "look", future
    if (flags := background.negative_control()) is not None:
        out["negative_control"] = "outcome", flags
    if (events := background.historical_events(planned, groups)) is not None:
        out["historical_events"] = "outcome", events
    return described(out)
