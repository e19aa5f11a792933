"""Each boundary's type 1 error under a fitted bias, what it finds in real series, and its time.

python tests/benchmarks/boundaries.py errors [CHECKPOINT] | planted COUNTS.csv ... | time
"""

import sys
import time
import warnings

import numpy as np

import bayescal as bc


def root_scale(look, size, count):
    return (np.sqrt(count) - np.sqrt(size)) / size**0.25


RULES = {
    "flat": {},
    "constant p": {"boundary": "constant_p"},
    "Bayesian": {"boundary": "bayesian"},
    "own statistic": {"boundary": root_scale},
    "constant p from look 3": {"boundary": "constant_p", "first_test": 3},
    "Pocock": {"spending": bc.AlphaSpending(shape="pocock")},
    "O'Brien–Fleming": {"spending": bc.AlphaSpending(shape="obrien_fleming")},
    "gamma, 4": {"spending": bc.AlphaSpending(shape="gamma", gamma=4)},
    "Wald": {"spending": bc.AlphaSpending(shape="wald")},
    "own spending, t^¼": {"spending": bc.AlphaSpending(shape=lambda t: t**0.25)},
    "optimal, ratio 3": {"spending": bc.OptimalSpending(rate_ratio=3)},
}


def errors(checkpoint=None):
    scenarios = [
        bc.Scenario(size=30, mu=0.2, sigma=sigma, rate_ratios=(1,), n_outcomes=200, n_controls=n)
        for n in (20, 50)
        for sigma in (0, 0.2, 0.6)
    ]
    study = bc.run_study(scenarios, rules=RULES, replicates=200, seed=1, checkpoint=checkpoint)
    print("| |", " | ".join(study["scenario"].values), "|")
    for rule in RULES:
        pairs = 100 * study.sel(rule=rule)[["type_1_error", "type_1_error_se"]].to_array().values.T
        print(f"| {rule} |", " | ".join(f"{mean:.1f} ({se:.2f})" for mean, se in pairs), "|")


def planted(*paths):
    warnings.simplefilter("ignore", bc.BayescalWarning)
    found = [bc.evaluate(path, rate_ratio=[2, 4], rules=RULES) for path in paths]
    for rule in RULES:
        cells = []
        for series in (each.sel(rule=rule) for each in found):
            pairs = zip(series["found"].values, series["time_to_signal"].values, strict=True)
            cells += [str(int(series["false_signals"])), *(f"{n} at {t:.1f}" for n, t in pairs)]
        print(f"| {rule} |", " | ".join(cells), "|")


def timed():
    """52 looks and 1,000 expected events. The first call compiles."""
    design = bc.PoissonDesign([1000 / 52] * 52)
    for rule, options in RULES.items():
        bc.critical_value(bc.PoissonDesign([1] * 5), method="exact", **options)
        cells = []
        for mu, sigma in ((0, 0), (0.2, 0.2), (0.3, 0.65)):
            started = time.perf_counter()
            bc.critical_value(design, bias=bc.Bias.normal(mu, sigma), method="exact", **options)
            cells.append(f"{1000 * (time.perf_counter() - started):.0f} ms")
        print(f"| {rule} |", " | ".join(cells), "|")


if __name__ == "__main__":
    {"errors": errors, "planted": planted, "time": timed}[sys.argv[1]](*sys.argv[2:])
