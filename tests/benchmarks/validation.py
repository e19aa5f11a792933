"""The full-size forms of the simulation checks.

python tests/benchmarks/validation.py [sbc] [coverage] [spending] [refitted] [rising]
    [estimates] [sccs] [censored]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1]))

import untidy
from calibration_checks import coverages, sbc_ranks, spending_errors

import bayescal as bc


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


def refitted():
    for controls in (30, 50):
        errors, locked_out = untidy.refitted_spending(controls, 150, seed=2)
        print(
            f"| {controls} controls | {percent(errors)} | {locked_out.sum():.0f} locked out |",
            flush=True,
        )


def rising():
    for spending in (None, bc.AlphaSpending()):
        errors = [untidy.false_signals(untidy.rising_bias(seed, spending)) for seed in range(40)]
        print(f"| {spending or 'flat'} | {percent(errors)} |", flush=True)


def both_rules(label, data, mu, sigma):
    results = [
        untidy.quiet_surveil(data, mu, sigma, spending=s) for s in (None, bc.AlphaSpending())
    ]
    cells = [percent(result.signal_calibrated.any("look").values) for result in results]
    locked_out = sum((result.status[:, -1] == "cannot signal").sum().item() for result in results)
    print(
        f"| {label} | ({mu}, {sigma}) | {' | '.join(cells)} | {locked_out} locked out |", flush=True
    )


def estimates():
    for kind in ("normal", "noisy", "thinned", "nudged"):
        for size, mu, sigma in ((100, 0.2, 0.2), (20, 0, 0)):
            rng = np.random.default_rng(3)
            data = untidy.with_estimates(kind, size, rng.normal(mu, sigma, 8000), rng)
            both_rules(f"{kind}, {size} expected", data, mu, sigma)


def sccs():
    for cases, profiles, bias in [
        (100, True, 0),
        (100, True, 0.2),
        (100, False, 0),
        (100, False, 0.2),
        (1000, True, 0.2),
        (1000, False, 0.2),
    ]:
        data = untidy.self_controlled(cases, bias, bias, 8000, seed=3, profiles=profiles)
        both_rules(f"{cases} cases, {'profiles' if profiles else 'counts'}", data, bias, bias)


def censored():
    """Fifty controls and 100 outcomes each at rate ratios 1 and 3, with counts under 5 hidden."""
    found = {"as counted": [], "censored": [], "censored rows dropped": []}
    for study in range(60):
        rng = np.random.default_rng(study)
        table = untidy.small_counts(rng, 250, looks=4, controls=50)
        true = table.outcome >= 150
        table.loc[true, "observed"] = untidy.small_counts(
            np.random.default_rng(study), 250, looks=4, mu=0.1 + np.log(3)
        ).observed[true]
        table = untidy.summed(table)
        dropped = table[~table.negative_control | (table.observed >= 5)]
        forms = table, untidy.as_published(table), untidy.as_published(dropped)
        for rows, form in zip(found.values(), forms, strict=True):
            options = {"inference": "grid", "method": "exact", "progress": False}
            result = bc.surveil(form, outcomes=range(50, 250), **options)
            signals = result.signal_calibrated.any("look").values
            rows.append((result.mu[-1], signals[:100].mean(), signals[100:].mean()))
    for name, rows in found.items():
        mu, errors, power = np.transpose(rows)
        print(f"| {name} | {mu.mean():.2f} | {percent(errors)} | {percent(power)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescalWarning)
    checks = {"sbc": sbc, "coverage": coverage, "spending": spending}
    checks |= {"refitted": refitted, "rising": rising, "estimates": estimates, "sccs": sccs}
    checks |= {"censored": censored}
    for name in sys.argv[1:] or checks:
        checks[name]()
