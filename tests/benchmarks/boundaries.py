"""Each boundary's type 1 error under a fitted bias, what it finds in real series, and its time.

python tests/benchmarks/boundaries.py errors [STUDIES] | planted COUNTS.csv ... | time
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from rules import root_scale
from untidy import dataset

import bayescal as bc

REFERENCE = bc.Prior(sigma_distribution="reference")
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


def study(controls, sigma, prior, seed):
    """One set of controls: each boundary's exact error on fresh outcomes, and control variates."""
    rng, sizes = np.random.default_rng([controls, seed]), np.full(10, 3.0)
    z = rng.standard_normal(controls)
    counts = rng.poisson(np.exp(0.2 + sigma * z)[:, None] * sizes).cumsum(1)
    data = dataset(observed=np.r_[counts, np.zeros((1, 10))], expected=sizes.cumsum())
    data.negative_control[:-1] = True
    bias = bc.fit_bias(data, inference="grid", prior=prior, progress=False)
    truth = {"rate_ratio": 1, "bias": bc.Bias.normal(0.2, sigma)}
    errors = []
    for options in RULES.values():
        fresh = bc.surveil(
            data[{"outcome": [-1]}], bias=bias, method="exact", progress=False, **options
        )
        boundary = fresh["events_to_signal_calibrated"].values[0]
        errors.append(bc.power(bc.PoissonDesign(sizes), boundary=boundary, **truth)["power"].item())
    mean, excess = z.mean(), z.var(ddof=1) - 1
    squares = mean**2 - 1 / controls, excess**2 - 2 / (controls - 1), mean * excess
    return errors, [1, mean, excess, *squares]


def errors(studies=200):
    """Regression on the controls' true biases, whose moments are known, halves the noise."""
    settings = [(n, sigma, None) for n in (20, 50) for sigma in (0, 0.2, 0.6)]
    settings += [(n, 0.6, REFERENCE) for n in (20, 50)]
    print("| |", " | ".join(RULES), "|")
    for controls, sigma, prior in settings:
        runs = [study(controls, sigma, prior, seed) for seed in range(int(studies))]
        rates, variates = (np.array(each) for each in zip(*runs, strict=True))
        fit, squares, *_ = np.linalg.lstsq(variates, 100 * rates)
        spread = np.linalg.inv(variates.T @ variates)[0, 0] / (len(runs) - len(fit))
        cells = (
            f"{m:.1f} ({se:.2f})" for m, se in zip(fit[0], np.sqrt(squares * spread), strict=True)
        )
        print(
            f"| {controls}, {sigma}, {'reference' if prior else 'default'} |",
            " | ".join(cells),
            "|",
            flush=True,
        )


def planted(*paths):
    warnings.simplefilter("ignore", bc.BayescalWarning)
    rules = RULES | {"constant p, reference prior": {"boundary": "constant_p", "prior": REFERENCE}}
    found = [bc.evaluate(path, rate_ratio=[2, 4], rules=rules) for path in paths]
    for rule in rules:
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
