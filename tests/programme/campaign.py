"""A vaccination campaign, simulated person by person."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayescal as bc

START = np.datetime64("2026-01-01")
AGES = np.array(["old", "young"])
FOLLOWED = 60  # days after the dose on which events are listed


def dates(days):
    return START + np.asarray(days).astype("timedelta64[D]")


def delay_shares(mean):
    """Of the campaign's geometric delay."""
    return 1 - (mean / (1 + mean)) ** np.arange(1, 20 * mean + 2)


@dataclass
class Campaign:
    people: pd.DataFrame
    doses: pd.DataFrame
    rates: pd.DataFrame
    cases: pd.DataFrame
    """With those that become known only later."""


def campaign(seed, *, people=2000, outcomes=3, rate=30_000, ratio=1.0, delay=5, days=70, season=0):
    """The old come first and have three times the rate. `ratio` holds on days 1 to 21.

    With a `season`, the true rate falls by that much on the log scale every 100 days.
    """
    rng = np.random.default_rng(seed)
    age = rng.integers(2, size=people)
    day = (days * rng.beta(np.where(age, 2, 1), np.where(age, 1, 2))).astype(int)
    persons = pd.DataFrame({"age": AGES[age], "day": day, "date": dates(day)})
    names, by_age = [f"o{i}" for i in range(outcomes)], rate * np.array([1.5, 0.5])
    # Events arise at the highest rate, and are thinned to that of their person and day.
    highest = by_age[0] * max(ratio, 1) / 100_000 / 365.25
    n = rng.poisson(highest * people * FOLLOWED * outcomes)
    who, since = rng.integers(people, size=n), rng.integers(FOLLOWED, size=n)
    own = by_age[age[who]] * np.where((since >= 1) & (since <= 21), ratio, 1)
    own = own * np.exp(-season * (day[who] + since) / 100)
    kept = rng.random(n) < own / (by_age[0] * max(ratio, 1))
    who, event = who[kept], (day[who] + since)[kept]
    cases = pd.DataFrame(
        {
            "outcome": np.array(names)[rng.integers(outcomes, size=who.size)],
            "age": AGES[age[who]],
            "dose_date": dates(day[who]),
            "event_date": dates(event),
            "known_date": dates(event + rng.geometric(1 / (1 + delay), who.size) - 1),
        }
    )
    rates = pd.DataFrame(
        [(name, *pair) for name in names for pair in zip(AGES, by_age, strict=True)],
        columns=["outcome", "age", "rate"],
    )
    doses = persons.groupby(["date", "age"]).size().rename("doses").reset_index()
    return Campaign(persons, doses, rates, cases)


DESIGNS = ("historical", "concurrent", "self_controlled")


def counts(made, design, looks, as_of, *, delay=5, planned_size=None, **options):
    """The data of one design, from the cases known by then."""
    cases = made.cases[made.cases.known_date <= as_of]
    options = {"as_of": as_of, "negative_controls": []} | options
    if design == "historical":
        shares = delay_shares(delay) if delay else None
        expected = bc.expected_counts(
            made.doses, made.rates, risk_window=(1, 21), looks=looks, delay=shares
        )
        return bc.observed_counts(cases, expected, **options)
    return bc.risk_sets(
        cases,
        made.doses,
        risk_window=(1, 21),
        comparison_window=(22, 42),
        looks=looks,
        comparator=design,
        outcomes=made.rates.outcome.unique(),
        planned_size=planned_size,
        **options,
    )
