"""Background rates over (outcome, stratum)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support import Bools, Floats, InputError, warn
from ..data import entries, limits
from .doses import Doses
from .raw import Part
from .strata import Strata


@dataclass(frozen=True)
class Rates:
    outcomes: list[str]
    rows: pd.DataFrame
    """With the positions ``i`` of the outcome and ``stratum``; indexed by (table, line)."""

    def over_strata(self, name: str, strata: int) -> Floats:
        limits.check_limit(
            len(self.outcomes) * strata, limits.MAX_CELLS, "cells (outcomes × strata)"
        )
        values = np.full((len(self.outcomes), strata), np.nan)
        values[self.rows["i"], self.rows["stratum"]] = self.rows[name]
        return values

    def for_doses(self, doses: Doses, strata: Strata) -> Floats:
        """The rates, where each stratum of the doses must have one."""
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
        """Only where one historical rate stands behind all of an outcome's doses.

        Rates by stratum are weighted by the doses, so their sum is less certain than the sum of
        their events would say, by an amount that changes from look to look.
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


def read_rates(parts: Sequence[Part], strata: Strata) -> Rates:
    names = [f"{part.table.name} {part.table.unit}" for part in parts]
    rows = pd.concat([_rows(part, strata) for part in parts], keys=names)
    if rows.empty:
        raise InputError(f"{parts[0].table.name} has no rows.")
    rows["i"], outcomes = pd.factorize(rows.pop("outcome"))
    if (again := rows.duplicated(["i", "stratum"]).to_numpy()).any():
        at = int(again.argmax())
        i, stratum = rows["i"].iloc[at], rows["stratum"].iloc[at]
        first = ((rows["i"] == i) & (rows["stratum"] == stratum)).argmax()
        unused = strata.unused(parts[0])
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


def _rows(part: Part, strata: Strata) -> pd.DataFrame:
    part.require("outcome", "rate")
    columns = {
        "outcome": part.outcomes(),
        "stratum": strata.numbers(part),
        "rate": part.amounts("rate", "the rate is missing, and is never taken for 0."),
    }
    if "negative_control" in part.fields:
        columns["negative_control"], unreadable = entries.flags(part.column("negative_control"))
        part.refuse(unreadable, "negative_control", "{value} is neither yes nor no.")
    if "historical_events" in part.fields:
        columns["historical_events"] = part.amounts("historical_events", None)
    return pd.DataFrame(columns, index=part.table.frame.index)


def _place(rows: pd.DataFrame, position: int) -> str:
    return "{} {}".format(*rows.index[position])
