"""A simulated campaign, as the files that an analyst would have on a given day."""

from pathlib import Path

import numpy as np
import pandas as pd

START = pd.Timestamp("2026-01-05")
LOOKS = ["2026-01-18", "2026-02-01", "2026-02-15", "2026-03-01"]
DELAY = [0.4, 0.7, 0.9]
RATIOS = {"myocarditis": 3.0, "stroke": 1.0} | {f"control {i}": 1.0 for i in range(1, 9)}
RATES = {"young": 150.0, "old": 450.0}
PROTOCOL = """
title = "Simulated campaign"
inference = "grid"
method = "exact"
seed = 1
plots = false
{top}
[raw]
doses = "doses.csv"
cases = "cases.csv"
risk_window = {{default = [1, 14], myocarditis = [1, 7]}}
looks = {{first = 2026-01-18, every = 14, count = 4}}
{raw}
"""
WITH_RATES = f'rates = "rates.csv"\nprojected = "projected.csv"\ndelay = {DELAY}'
WITH_WINDOW = "comparison_window = [15, 28]\nplanned_cases = 40"


def tables() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Doses, rates and cases, to the end."""
    rng, days = np.random.default_rng(4), pd.date_range(START, periods=50)
    doses = pd.DataFrame(
        [(day, age, 2000) for day in days for age in RATES], columns=["date", "age", "doses"]
    )
    rates = pd.DataFrame(
        [(name, age, rate, "control" in name) for name in RATIOS for age, rate in RATES.items()],
        columns=["outcome", "age", "rate", "negative_control"],
    )
    cases, since = [], np.arange(1, 29)
    for name, ratio in RATIOS.items():
        for dose in doses.itertuples():
            mean = dose.doses * RATES[dose.age] / 36_525_000 * np.where(since <= 7, ratio, 1)
            for day in np.repeat(since, rng.poisson(mean)):
                event = dose.date + pd.Timedelta(days=day)
                known = event + pd.Timedelta(days=np.searchsorted(DELAY, rng.random()))
                cases.append((name, dose.age, dose.date, event, known))
    names = ["outcome", "age", "dose_date", "event_date", "known_date"]
    return doses, rates, pd.DataFrame(cases, columns=names)


def write(folder: Path, whole: tuple[pd.DataFrame, ...], as_of: str) -> None:
    doses, rates, cases = whole
    doses.to_csv(folder / "projected.csv", index=False)
    doses[doses.date <= as_of].to_csv(folder / "doses.csv", index=False)
    rates.to_csv(folder / "rates.csv", index=False)
    cases[cases.known_date <= as_of].to_csv(folder / "cases.csv", index=False)


def settings(folder: Path, top: str = "", raw: str = WITH_RATES) -> Path:
    (path := folder / "programme.toml").write_text(PROTOCOL.format(top=top, raw=raw))
    return path
