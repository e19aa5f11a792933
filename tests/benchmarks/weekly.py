"""The defaults (NUTS, Monte Carlo) on a programme, in units of the NumPy baseline for a threshold.

python tests/benchmarks/weekly.py [ZOSTER_COUNTS.csv]
"""

import sys
import tempfile
import time
import warnings
from functools import partial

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


def row(label, work, repeats):
    """The machine's speed drifts, so each run is set against baselines just before and after it."""
    times, ratios = [], []
    for _ in range(repeats):
        before = seconds(lambda: baseline([10] * 10), 1)
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        ratios.append(2 * times[-1] / (before + seconds(lambda: baseline([10] * 10), 1)))
    spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
    print(
        f"| {label} | {np.median(times):.1f} s | {np.median(ratios):.1f} ({spread}) |", flush=True
    )
    return result


def main():
    warnings.simplefilter("ignore", bc.BayescalWarning)
    for counts in sys.argv[1:]:
        whole_process(["run", counts])
        row("`bayescal run`, whole process", partial(whole_process, ["run", counts]), 5)
        with tempfile.TemporaryDirectory() as out:
            row("The same with `--out`", partial(whole_process, ["run", counts, "--out", out]), 1)
    data = programme()
    for method in ("monte_carlo", "exact"):
        surveil = partial(bc.surveil, method=method, seed=1, progress=False)
        surveil(data.isel(outcome=slice(85, 95), look=[30, 31]))
        result = row(f"120 outcomes × 51 weeks, {method}", partial(surveil, until(data, 51)), 3)
        update = partial(bc.update, result, data, progress=False)
        row(f"`update` with week 52, {method}", update, 5)


if __name__ == "__main__":
    main()
