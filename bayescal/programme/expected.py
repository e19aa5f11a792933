"""`expected_counts`: from doses and background rates to the events expected at each look."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from .._support import Bools, Floats, InputError, check, warn
from ..data import CELL, Source, limits
from .datasets import outcome_axis, with_long_names
from .dates import Date, as_dates, iso_date, look_days
from .delays import DelayLike, delays_of
from .doses import Doses, sum_doses
from .raw import Chunk, Columns, RawOptions, Sheet, Strata, chunks_of
from .windows import WindowLike, windows_of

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
    options = RawOptions(columns, date_format, decimal, encoding, sheet)
    per, days = check.positive("per", per), look_days(looks, date_format)
    rate_chunks, dose_chunks = (
        list(chunks_of(rates, "rates", options)),
        chunks_of(doses, "doses", options),
    )
    head = next(dose_chunks)
    groups = Strata.of(strata, head, rate_chunks[0])
    background = _read_rates(rate_chunks, groups)
    if strata is None and (unused := groups.unused(rate_chunks[0])):
        warn(
            f"The rates have the columns {unused[:8]}, which the doses lack, so each rate is "
            f"applied whatever they say. If they are no strata, say so with strata={groups.names}."
        )
    outcomes = background.outcomes
    windows, delays = windows_of("risk_window", risk_window, outcomes), delays_of(delay, outcomes)
    given = planned = sum_doses(itertools.chain([head], dose_chunks), groups)
    if projected is not None:
        planned = given.followed_by(sum_doses(chunks_of(projected, "projected", options), groups))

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
            "first_dose": iso_date(planned.days[0]),
            "last_dose": iso_date(planned.days[-1]),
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
    return with_long_names(out)


@dataclass(frozen=True)
class Rates:
    """A table of background rates, with one row for each outcome and stratum."""

    outcomes: list[str]
    rows: pd.DataFrame
    """Indexed by (table, line). ``i`` is the outcome's position, and ``stratum`` a number."""

    def over_strata(self, name: str, strata: int) -> Floats:
        """One column laid out over (outcome, stratum), with NaN where there is no row."""
        limits.check_limit(
            len(self.outcomes) * strata, limits.MAX_CELLS, "cells (outcomes × strata)"
        )
        values = np.full((len(self.outcomes), strata), np.nan)
        values[self.rows["i"], self.rows["stratum"]] = self.rows[name]
        return values

    def for_doses(self, doses: Doses, strata: Strata) -> Floats:
        """The rates over (outcome, stratum). Raises if a stratum of the doses lacks one."""
        rates, dosed = self.over_strata("rate", len(strata)), sorted(doses.places)
        if (lacking := np.argwhere(np.isnan(rates[:, dosed]))).size:
            i, stratum = lacking[0, 0], dosed[lacking[0, 1]]
            own = np.flatnonzero(~np.isnan(rates[i]))
            raise InputError(
                f"{doses.places[stratum]}: outcome {self.outcomes[i]!r} has no rate for the "
                f"stratum {strata.describe(stratum)}; it has one for {strata.describe(own[0])}, "
                f"for example. Rates lacking in all: {len(lacking):,}. Add them (0 where the "
                "outcome cannot occur), or spell the strata alike in both tables."
            )
        return np.nan_to_num(rates)

    def negative_control(self) -> Bools | None:
        """Whether each outcome is a negative control; None if the table does not say."""
        if "negative_control" not in self.rows or self.rows["negative_control"].isna().all():
            return None
        flags = self.rows.groupby("i")["negative_control"].agg(["min", "max"])
        # As in `read`: where only the controls are ticked, a blank means no.
        unstated = flags["max"].isna() & (flags["min"] == 0).any()
        for wrong, cause in (
            (flags["min"] < flags["max"], "its rows differ on whether it is a negative control"),
            (unstated, "nothing says whether it is a negative control"),
        ):
            if wrong.any():
                i = int(wrong.argmax())
                raise InputError(
                    f"{_place(self.rows, (self.rows['i'] == i).argmax())}, column "
                    f"'negative_control', outcome {self.outcomes[i]!r}: {cause}."
                )
        return (flags["max"] == 1).to_numpy()

    def historical_events(self, doses: Doses, strata: Strata) -> Floats | None:
        """Each outcome's historical count, if one rate and count serve all of its doses; else NaN.

        Rates that differ by stratum are weighted by the doses. Their sum is then less certain than
        the sum of their events would say, by an amount that changes from look to look.
        """
        if "historical_events" not in self.rows:
            return None
        rates, events = (
            self.over_strata(name, len(strata))[:, sorted(doses.places)]
            for name in ("rate", "historical_events")
        )
        single = ((rates == rates[:, :1]) & (events == events[:, :1])).all(1)
        if (mixed := np.flatnonzero(~single & ~np.isnan(events).all(1))).size:
            warn(
                f"historical_events is not passed on for {mixed.size} outcomes, such as "
                f"{self.outcomes[mixed[0]]!r}: their rates differ by stratum, and the conditional "
                "design takes one historical count. The manual's page on raw tables shows how to "
                "give one; columns={'historical_events': None} ignores the column."
            )
        return np.where(single, events[:, 0], np.nan) if single.any() else None


def _read_rates(chunks: Sequence[Chunk], strata: Strata) -> Rates:
    names = [f"{chunk.table.name} {chunk.table.unit}" for chunk in chunks]
    rows = pd.concat([_rate_rows(chunk, strata) for chunk in chunks], keys=names)
    if rows.empty:
        raise InputError(f"{chunks[0].table.name} has no rows.")
    rows["i"], outcomes = pd.factorize(rows.pop("outcome"))
    if (again := rows.duplicated(["i", "stratum"]).to_numpy()).any():
        at = int(again.argmax())
        i, stratum = rows["i"].iloc[at], rows["stratum"].iloc[at]
        first = ((rows["i"] == i) & (rows["stratum"] == stratum)).argmax()
        unused = strata.unused(chunks[0])
        advice = (
            f"If they differ in {unused[:8]}, the doses need that column too, under the same name "
            "and among the strata: rates cannot be added up."
            if unused
            else "Keep one of the two."
        )
        raise InputError(
            f"{_place(rows, at)}: a second rate of outcome {outcomes[i]!r} for "
            f"{strata.describe(stratum)}, after {_place(rows, first)}. {advice}"
        )
    return Rates(list(outcomes), rows)


def _rate_rows(chunk: Chunk, strata: Strata) -> pd.DataFrame:
    chunk.require("outcome", "rate")
    columns = {
        "outcome": chunk.outcomes(),
        "stratum": strata.numbers(chunk),
        "rate": chunk.amounts("rate", "the rate is missing, and is never taken for 0."),
    }
    if "negative_control" in chunk.fields:
        columns["negative_control"], unreadable = chunk.table.flags(
            chunk.fields["negative_control"]
        )
        chunk.refuse(unreadable, "negative_control", "{value} is neither yes nor no.")
    if "historical_events" in chunk.fields:
        columns["historical_events"] = chunk.amounts("historical_events", None)
    return pd.DataFrame(columns, index=chunk.table.frame.index)


def _place(rows: pd.DataFrame, position: int) -> str:
    return "{} {}".format(*rows.index[position])
