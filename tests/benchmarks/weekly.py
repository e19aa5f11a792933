"""The defaults (NUTS, Monte Carlo) on a programme, in units of the NumPy baseline for a threshold.

python tests/benchmarks/weekly.py [ZOSTER_COUNTS.csv]
"""

import sys
import tempfile
import time
import warnings

import numpy as np
import xarray as xr
from speed import baseline, seconds, whole_process

import bayescal as bc


def programme(outcomes=120, controls=93, weeks=52):
    """Each outcome has a plan of its own: a few to some hundreds of expected events."""
    rng = np.random.default_rng(1)
    uptake = np.exp(-(((np.arange(weeks) / weeks - 0.35) / 0.35) ** 2))
    steps = uptake * rng.lognormal(0, 0.1, (outcomes, weeks))
    steps *= rng.lognormal(np.log(30), 1.2, (outcomes, 1)) / steps.sum(1, keepdims=True)
    observed = rng.poisson(steps * rng.lognormal(0.2, 0.3, (outcomes, 1)))
    cell = ("outcome", "look")
    variables = {
        "observed": (cell, observed.cumsum(1).astype(float)),
        "expected": (cell, steps.cumsum(1)),
        "negative_control": ("outcome", np.arange(outcomes) < controls),
    }
    return xr.Dataset(variables, {"outcome": range(outcomes), "look": range(1, weeks + 1)})


def until(data, week):
    return data.assign(observed=data["observed"].where(data["look"] <= week))


def main():
    warnings.simplefilter("ignore", bc.BayescalWarning)
    unit = seconds(lambda: baseline([10] * 10), 3)

    def row(label, took):
        print(f"| {label} | {took:.1f} s | {took / unit:.1f} |", flush=True)

    row("NumPy baseline", unit)
    for counts in sys.argv[1:]:
        row("`bayescal run`, whole process", seconds(lambda c=counts: whole_process(["run", c]), 1))
        with tempfile.TemporaryDirectory() as out:
            row("The same with `--out`", whole_process(["run", counts, "--out", out]))
    data = programme()
    bc.surveil(until(data.isel(outcome=slice(85, 95), look=[30, 31]), 52), seed=1, progress=False)
    for method in ("monte_carlo", "exact"):
        start = time.perf_counter()
        result = bc.surveil(until(data, 51), method=method, seed=1, progress=False)
        row(f"120 outcomes × 51 weeks, {method}", time.perf_counter() - start)
        took = seconds(lambda r=result: bc.update(r, data, progress=False), 3)
        row(f"`update` with week 52, {method}", took)


if __name__ == "__main__":
    main()
