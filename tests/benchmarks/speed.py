"""Speed against the paper's algorithm in plain NumPy, in one run.

    python tests/benchmarks/speed.py [COUNTS.csv]

The whole-study rows use the file given, or else simulated data of the zoster study's shape.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special

import bayescal as bc

PATHS = 1_000_000


def seconds(work, repeats):
    """The median of several warm runs."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def baseline(sizes, p=None):
    rng = np.random.default_rng(1)
    tau = rng.normal(0.2, 0.2, PATHS)
    rate = np.exp(tau) if p is None else special.expit(special.logit(p) + tau)
    counts, largest = np.zeros(PATHS), np.zeros(PATHS)
    for size, total in zip(sizes, np.cumsum(sizes), strict=True):
        if p is None:
            counts += rng.poisson(size * rate)
            expected, rest = total, total - counts
        else:
            counts += rng.binomial(size, rate)
            expected = total * p
            rest = special.xlogy(total - counts, (total - counts) / (total - expected))
        llr = special.xlogy(counts, counts / expected) + rest
        largest = np.maximum(largest, np.where(counts > expected, llr, 0))
    return np.quantile(largest, 0.95, method="inverted_cdf")


def thresholds(name, design, p):
    rng = np.random.default_rng(1)
    plug_in = bc.Bias.normal(0.2, 0.2)
    posterior = bc.Bias.from_draws(rng.normal(0.2, 0.04, 4000), np.abs(rng.normal(0.2, 0.04, 4000)))
    base = seconds(lambda: baseline([10] * 10, p), 3)
    print(f"| {name}, NumPy baseline | {1000 * base:,.0f} ms | | |")
    for label, target, options in [
        ("Monte Carlo", 15, {"bias": plug_in, "seed": 1}),
        ("exact, plug-in", 1000, {"bias": plug_in, "method": "exact"}),
        ("exact, 4,000 draws", 200, {"bias": posterior, "method": "exact"}),
    ]:
        work = partial(bc.critical_value, design, **options)  # It keeps nothing between calls.
        took = seconds(work, 31)
        print(f"| {name}, {label} | {1000 * took:.2f} ms | {base / took:,.0f}× | {target:,}× |")


def varied(outcomes, looks):
    """All negative controls, each with its own design."""
    rng = np.random.default_rng(1)
    data = bc.simulate(bc.Scenario(rate_ratios=(1,), n_outcomes=outcomes, looks=looks), seed=1)
    steps = np.repeat(rng.lognormal(1.5, 1.4, (outcomes, 1)) / looks, looks, axis=1)
    data["expected"][:] = steps.cumsum(1)
    data["observed"][:] = rng.poisson(steps * rng.lognormal(0.4, 0.6, (outcomes, 1))).cumsum(1)
    return data


def whole_process(arguments, environment=None):
    start = time.perf_counter()
    command = [sys.executable, "-m", "bayescal", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | (environment or {}))
    return time.perf_counter() - start


def main():
    warnings.simplefilter("ignore", bc.BayescalWarning)
    scratch = tempfile.TemporaryDirectory()
    source = Path(sys.argv[1] if sys.argv[1:] else f"{scratch.name}/counts.nc")
    if not sys.argv[1:]:
        bc.save(varied(76, 12), source)
    print("| work | time | ratio | target |\n| --- | --- | --- | --- |")
    print(f"| `bayescal --help` | {whole_process(['--help']):.2f} s | | 1.5 s |")
    # Whole processes come first: a child's peak memory starts from its parent's.
    empty = {"NUMBA_CACHE_DIR": scratch.name, "PYTENSOR_FLAGS": f"base_compiledir={scratch.name}"}
    for label, target in (("first ever", ""), ("caches warm", "45 s, 1.5 GB")):
        took = whole_process(["run", source, "--seed", 1], empty)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
        print(f"| `bayescal run`, {label} | {took:.0f} s, at most {peak:.2f} GB | | {target} |")

    thresholds("Poisson", bc.PoissonDesign([10] * 10), None)
    thresholds("binomial", bc.BinomialDesign([10] * 10, p=0.1), 0.1)
    data, small, large = bc.read(source), varied(76, 12), varied(760, 12)
    for inference in ("mle", "grid"):

        def study(data, inference=inference):
            return lambda: bc.surveil(data, inference=inference, method="exact", progress=False)

        print(f"| whole study, exact, {inference} | {seconds(study(data), 3):.2f} s | | 3 s |")
        one, ten = seconds(study(small), 1), seconds(study(large), 1)
        print(f"| 760 outcomes against 76, {inference} | {ten:.1f} s | {ten / one:.1f}× | 12× |")
    start = time.perf_counter()
    bc.sensitivity(data, progress=False)
    print(f"| default sensitivity study | {time.perf_counter() - start:.0f} s | | 60 s |")


if __name__ == "__main__":
    main()
