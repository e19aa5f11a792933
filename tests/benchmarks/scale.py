"""Time and peak memory at 1,000 outcomes × 120 looks, a fifth of them negative controls.

python tests/benchmarks/scale.py [mle|grid|nuts [monte_carlo]]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

from speed import varied

import bayescal as bc


def step(name, work):
    start = time.perf_counter()
    value = work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"| {name} | {time.perf_counter() - start:.1f} s | {peak:.2f} GB |", flush=True)
    return value


if __name__ == "__main__":
    inference = sys.argv[1] if sys.argv[1:] else "grid"
    method = sys.argv[2] if sys.argv[2:] else "exact"
    table = varied(1000, 120).drop_vars("true_log_rr")
    table["negative_control"][200:] = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        table.to_dataframe().to_csv(path)
        print("| step | time | peak memory so far |\n| --- | --- | --- |")
        data = step("read the CSV", lambda: bc.read(path))
        bias = step(f"fit the bias, {inference}", lambda: bc.fit_bias(data, inference=inference))
        result = step(f"surveil, {method}", lambda: bc.surveil(data, bias=bias, method=method))
        step("save the result", lambda: bc.save(result, path.with_suffix(".nc")))
