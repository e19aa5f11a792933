"""The figures of docs/raw_tables.md.

python tests/benchmarks/programme.py size | decisions | review
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayescal as bc

sys.path.insert(0, str(Path(__file__).parents[1] / "programme"))
from campaign import campaign, counts, dates, delay_shares

ROWS, OUTCOMES, CASES = 10_000_000, 200, 200_000
WEEKS = dates(np.arange(7, 365, 7))


def random_rows(rng, size):
    """Over 20 ages, 2 sexes and 25 sites."""
    columns = {"age": [f"{5 * i}-{5 * i + 4}" for i in range(20)], "sex": ["F", "M"]}
    columns["site"] = [f"site {i}" for i in range(25)]
    return pd.DataFrame(
        {
            n: pd.Categorical.from_codes(rng.integers(len(x), size=size), x)
            for n, x in columns.items()
        }
    )


def write(folder):
    rng, names = np.random.default_rng(0), [f"outcome {i}" for i in range(OUTCOMES)]
    days = pd.Categorical.from_codes(rng.integers(300, size=ROWS), dates(range(300)).astype(str))
    doses = random_rows(rng, ROWS).assign(date=days, doses=rng.integers(1, 4, ROWS))
    doses.to_csv(folder / "doses.csv", index=False)
    doses.to_parquet(folder / "doses.parquet")
    strata = doses[["age", "sex", "site"]].drop_duplicates()
    rates = strata.merge(pd.DataFrame({"outcome": names}), how="cross")
    rates.assign(rate=rng.uniform(10, 80, len(rates))).to_csv(folder / "rates.csv", index=False)
    dose = rng.integers(300, size=CASES)
    event = dose + rng.integers(1, 43, CASES)
    random_rows(rng, CASES).assign(
        outcome=rng.choice(names, CASES),
        dose_date=dates(dose),
        event_date=dates(event),
        known_date=dates(event + rng.geometric(1 / 8, CASES) - 1),
    ).to_csv(folder / "cases.csv", index=False)


def measure(folder, job):
    """In a process of its own, so that the peak is this job's."""
    doses = folder / ("doses.csv" if "CSV" in job else "doses.parquet")
    if "frame" in job:
        doses = pd.read_parquet(doses)
        doses = doses.astype(dict.fromkeys(["age", "sex", "site", "date"], str))
    cases, options = folder / "cases.csv", {"risk_window": (1, 21), "looks": WEEKS}
    today = {"as_of": WEEKS[-1], "negative_controls": []}
    wall, cpu = time.perf_counter(), time.process_time()
    if "risk sets" in job:
        bc.risk_sets(cases, doses, comparison_window=(22, 42), **options, **today)
    else:
        expected = bc.expected_counts(doses, folder / "rates.csv", delay=delay_shares(7), **options)
        bc.observed_counts(cases, expected, **today)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"| {job} | {wall:.0f} s | {cpu:.0f} s | {peak:.2f} GB |", flush=True)


def size():
    with tempfile.TemporaryDirectory() as folder:
        for job in ("write", "CSV", "Parquet", "frame", "risk sets, CSV"):
            subprocess.run([sys.executable, __file__, job, folder], check=True)


def analyses(made, looks):
    """The three designs, and the short cuts that they replace."""
    today = {"as_of": looks[-1], "negative_controls": []}
    yield "historical", counts(made, "historical", looks, looks[-1], delay=10)
    past = campaign(9, outcomes=1, rate=100_000, delay=10).cases
    delay = bc.reporting_delay(past, as_of=dates(100))
    options = {"risk_window": (1, 21), "looks": looks}
    expected = bc.expected_counts(made.doses, made.rates, delay=delay, **options)
    known = (past.known_date <= dates(100)).sum()
    yield f"  delay from {known} cases", bc.observed_counts(made.cases, expected, **today)
    data = counts(made, "historical", looks, looks[-1], delay=0)
    yield "  delay ignored", data
    whole = bc.expected_counts(made.doses, made.rates, risk_window=(0, 0), looks=looks)
    yield "  and windows taken as whole", data.assign(expected=21 * whole.expected)
    yield "concurrent", counts(made, "concurrent", looks, looks[-1])
    yield "self-controlled", counts(made, "self_controlled", looks, looks[-1])
    either = bc.expected_counts(made.doses, made.rates, risk_window=(1, 42), looks=looks)
    total = bc.observed_counts(made.cases, either, **today).observed
    yield "  without waiting", data[["observed", "negative_control"]].assign(total=total, p=0.5)


def decisions():
    warnings.simplefilter("ignore", bc.BayescalWarning)
    looks, sizes, rows = dates(np.arange(7, 141, 7)), {}, {}
    truths = ({"outcomes": 2000}, {"outcomes": 500, "ratio": 2}, {"outcomes": 500, "season": 0.7})
    for seed, truth in enumerate(truths):
        for name, data in analyses(campaign(seed, rate=20_000, delay=10, **truth), looks):
            # As in a protocol, the size is the one expected under the null.
            final = data["total" if "total" in data else "expected"][:, -1].mean().item()
            spending = bc.AlphaSpending(planned_size=sizes.setdefault(name, final))
            options = {"bias": bc.Bias.normal(0, 0), "method": "exact", "progress": False}
            signal = bc.surveil(data, spending=spending, **options).signal.values
            found = signal.any(1)
            rows.setdefault(name, []).append(f"{found.mean():.1%}")
            if "ratio" in truth:
                by_8 = signal[:, :8].any(1).mean()
                rows[name] += [f"{by_8:.1%}", f"{signal.argmax(1)[found].mean() + 1:.1f}"]
    print("| analysis | size | false | RR 2 found | by week 8 | mean week | false, in a season |")
    for name, cells in rows.items():
        print(f"| {name} | {sizes[name]:.1f} | {' | '.join(cells)} |")


def review():
    """Self-controlled, where review removes 30% of all cases four weeks after they are known."""
    warnings.simplefilter("ignore", bc.BayescalWarning)
    cases, looks = campaign(3, outcomes=2000, rate=30_000).cases, dates(np.arange(42, 141, 14))
    removed = np.random.default_rng(3).random(len(cases)) < 0.3
    reviewed = cases.assign(removed_date=cases.known_date[removed] + pd.Timedelta(days=28))
    early, late = (1, 21), (22, 42)
    for name, listed, risk, comparison in (
        ("confirmed cases only", cases[~removed], late, early),
        ("comparison window last", reviewed, early, late),
        ("comparison window first", reviewed, late, early),
    ):
        data = bc.risk_sets(
            listed,
            risk_window=risk,
            comparison_window=comparison,
            comparator="self_controlled",
            looks=looks,
            as_of=looks[-1],
            negative_controls=[],
            accept_falls=True,
        )
        spending = bc.AlphaSpending(planned_size=data.total[:, -1].mean().item())
        options = {"bias": bc.Bias.normal(0, 0), "method": "exact", "progress": False}
        false = bc.surveil(data, spending=spending, **options).signal.any("look").mean().item()
        print(f"| {name} | {spending.planned_size:.0f} | {false:.1%} |", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["size"]:
            size()
        case ["decisions"]:
            decisions()
        case ["review"]:
            review()
        case ["write", folder]:
            write(Path(folder))
        case [job, folder]:
            measure(Path(folder), job)
        case _:
            sys.exit(__doc__)
