"""The full-size forms of the simulation checks.

python tests/benchmarks/validation.py [sbc] [coverage] [spending]
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1]))

from calibration_checks import coverages, sbc_ranks, spending_errors


def percent(values):
    return f"{100 * np.mean(values):.1f}% ({100 * stats.sem(values):.1f})"


def sbc():
    print("| parameter | KS p-value | in the 50% interval | in the 95% interval |")
    for name, ranks in zip(("mu", "sigma"), sbc_ranks(150, seed=2).T, strict=True):
        inside = [percent(np.abs(ranks - 0.5) < level / 2) for level in (0.5, 0.95)]
        print(f"| {name} | {stats.kstest(ranks, 'uniform').pvalue:.2f} | {' | '.join(inside)} |")


def coverage():
    for kind, shares in coverages(200, seed=2).items():
        print(f"| {kind} | {percent(shares)} |")


def spending():
    print("| accrual | spending, known bias | flat, known | spending, 50 controls | flat, 50 |")
    for accrual in (0.7, 1.0, 1.3):
        known = [spending_errors(accrual, 10_000, seed) for seed in range(5)]
        fitted = [spending_errors(accrual, 500, seed, controls=50) for seed in range(30)]
        cells = [percent(column) for runs in (known, fitted) for column in np.transpose(runs)]
        print(f"| {accrual:.0%} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    checks = {"sbc": sbc, "coverage": coverage, "spending": spending}
    for name in sys.argv[1:] or checks:
        checks[name]()
