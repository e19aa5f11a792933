"""Errors, coverage and time of the other designs and hypotheses, through the public calls.

python tests/benchmarks/designs.py errors [STUDIES] | historical | few | families [STUDIES]
    | coverage | zoster COUNTS.csv PROFILES.csv | time
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import special, stats

sys.path.insert(0, str(Path(__file__).parents[1]))

from untidy import dataset

import bayescal as bc

BIAS = bc.Bias.normal(0.2, 0.2)
SPENDING = bc.AlphaSpending(shape="pocock")
SCENARIOS = {
    "Poisson, 30 expected": {"size": 30},
    "Conditional, 30 expected on 20": {"size": 30, "historical_events": 20},
    "Strata of 0.1, 0.5 and 0.9, 150 cases": {
        "design": "strata",
        "size": 150,
        "shares": (0.1, 0.5, 0.9),
    },
    "Information 150": {"design": "information", "size": 150},
}


def row(label, cells):
    print(f"| {label} |", " | ".join(cells), "|", flush=True)


def share(flags):
    return f"{100 * np.mean(flags):.1f} ({100 * stats.sem(np.asarray(flags, dtype=float)):.1f})"


def errors(studies=60):
    """A bias refitted at every look to 50 controls, whose sizes differ."""
    rules = {
        "increase": {},
        "decrease": {"alternative": "less"},
        "two-sided": {"alternative": "two_sided", "boundary": "constant_p"},
        "two-sided spending": {"alternative": "two_sided", "spending": SPENDING},
    }
    usual = {"mu": 0.2, "sigma": 0.2, "looks": 5, "rate_ratios": (1,), "n_controls": 50}
    scenarios = {
        name: bc.Scenario(**usual, **own, n_outcomes=40, size_spread=0.5)
        for name, own in SCENARIOS.items()
    }
    study = bc.run_study(scenarios, rules=rules, replicates=int(studies), progress=False)
    for name in scenarios:
        pairs = (
            100 * study[n].sel(scenario=name).values for n in ("type_1_error", "type_1_error_se")
        )
        row(name, (f"{mean:.1f} ({error:.1f})" for mean, error in zip(*pairs, strict=True)))


def historical():
    """The plain test's exact type 1 error, when its 20 expected events rest on so many."""
    for bias in (None, BIAS):
        plain = bc.critical_value(bc.PoissonDesign([2] * 10), bias=bias, method="exact")
        truths = (
            bc.ConditionalPoissonDesign([2] * 10, historical_events=c)
            for c in (10**9, 200, 100, 20)
        )
        boundary = plain["events_to_signal"].values
        found = (bc.power(each, rate_ratio=1, bias=bias, boundary=boundary) for each in truths)
        row(bias and "calibrated", (f"{100 * each['power'].item():.1f}" for each in found))


def sparse(kind, log_ratio, size, rng):
    """Estimates from one arm or two equal ones, or one arm's profile. Each arm expects ``size``."""
    added = np.diff(size, prepend=0)
    exposed, others = rng.poisson([np.exp(log_ratio)[:, None] * added, added]).cumsum(2)
    if kind == "profile":
        point = np.linspace(-4, 7, 111)
        log_l = exposed[..., None] * point - size[..., None] * np.exp(point)
        return {"point": point, "log_likelihood": log_l}
    exposed, others = (np.where(x > 0, x, np.nan) for x in (exposed, others))
    if kind == "one arm":
        return {"log_rr": np.log(exposed / size), "se_log_rr": exposed**-0.5}
    error = np.sqrt(1 / exposed + 1 / others)
    return {"log_rr": np.log(exposed / others), "se_log_rr": error}


def few(studies=8):
    """False signals over ten looks: of Wald's z against Pocock's constant, and of the design."""
    pocock = bc.critical_value(bc.InformationDesign([1] * 10), method="exact")["cv"].item()
    rules = {"": {"design": "information", "bias": bc.Bias.normal(0, 0)}}
    for size in (1, 5, 20, 100, 400):
        cells, sizes = [], np.tile(size * np.arange(1, 11) / 10, (100_000, 1))
        for kind in ("one arm", "two arms", "profile"):
            if kind != "profile":
                plain = sparse(kind, np.zeros(len(sizes)), sizes, np.random.default_rng(1))
                cells.append(
                    share((plain["log_rr"] / plain["se_log_rr"] > (2 * pocock) ** 0.5).any(1))
                )
            scenario = bc.Scenario(
                generator=partial(sparse, kind),
                size=size,
                rate_ratios=(1,),
                n_outcomes=500,
                n_controls=0,
            )
            study = bc.run_study(
                scenario, rules=rules, replicates=int(studies), workers=1, progress=False
            )
            error = study["type_1_error"].item()
            cells.append(
                f"{100 * error:.1f} ({100 * np.sqrt(error * (1 - error) / 500 / int(studies)):.1f})"
            )
        row(size, cells)


def families(studies=800):
    """20 outcomes of interest and 50 controls, stopped at the look with the most false share."""
    for true in (0, 5):
        errors = []
        for seed in range(int(studies)):
            rng = np.random.default_rng([true, seed])
            effect = np.log(np.where(np.arange(70) < true, 2.5, 1))
            rate = 5 * np.exp(effect + rng.normal(0.2, 0.2, 70))[:, None]
            data = dataset(
                observed=rng.poisson(rate, (70, 6)).cumsum(1), expected=5 * np.arange(1, 7)
            )
            data["negative_control"][20:] = True
            bias = bc.fit_bias(data, inference="grid", progress=False)
            options = {"bias": bias, "method": "exact", "outcomes": range(20), "progress": False}
            errors.append(
                [
                    family_errors(bc.surveil(data, multiplicity=method, **rule, **options), true)
                    for rule in ({"boundary": "constant_p"}, {"spending": SPENDING})
                    for method in ("holm", "benjamini_hochberg")
                ]
            )
        labels = [
            f"{rule}, {method}" for rule in ("constant p", "Pocock") for method in ("Holm", "BH")
        ]
        for label, measures in zip(labels, np.transpose(errors, (1, 2, 0)), strict=True):
            row(f"{true} true, {label}", map(share, measures))


def family_errors(result, true):
    """Any false signal; the highest false share; the share found; then two for no adjustment."""
    adjusted, own = result["signal_adjusted_calibrated"].values, result["signal_calibrated"].values
    false_share = adjusted[true:].sum(0) / np.maximum(adjusted.sum(0), 1)
    found = (signal[:true].any(1).sum() / max(true, 1) for signal in (adjusted, own))
    return adjusted[true:].any(), false_share.max(), *found, own[true:].any()


def coverage(studies=40):
    """95% intervals at the stop, under a bias refitted to 50 controls; and the plain estimate."""
    ratios = (1, 1.5, 2, 4)
    usual = {"mu": 0.2, "sigma": 0.2, "looks": 5, "rate_ratios": ratios, "n_controls": 50}
    for name, own in SCENARIOS.items():
        found = []
        for seed in range(int(studies)):
            data = bc.simulate(bc.Scenario(**usual, **own, n_outcomes=25), seed=seed)
            bias, tested = (
                bc.fit_bias(data, inference="grid", progress=False),
                data["outcome"].values[50:],
            )
            options = {"boundary": "constant_p", "sequential_interval": 0.95, "progress": False}
            result = bc.surveil(data, bias=bias, method="exact", outcomes=tested, **options)
            stop = result["first_signal_calibrated"].fillna(5).astype(int)
            plain = bc.calibrate(data.sel(outcome=tested), bias=bias).sel(look=stop)
            truth = np.repeat(np.log(ratios), 25)
            ends = [result[f"estimate_sequential_calibrated_{end}"] for end in ("lower", "upper")]
            plain_ends = [plain[f"estimate_calibrated_{end}"] for end in ("lower", "upper")]
            measures = [(low <= truth) & (truth <= high) for low, high in (ends, plain_ends)]
            measures += [
                result["estimate_sequential_calibrated"] > truth,
                plain["estimate_calibrated"] > truth,
            ]
            measures.append(result["first_signal_calibrated"].notnull())
            found.append(np.reshape(measures, (5, 4, 25)))
        found = np.array(found)
        for i, label in enumerate(("holds", "plain holds", "above", "plain above")):
            row(f"{name}: {label}", (share(each) for each in found[:, i].mean(2).T))
        held, signalled = found[:, 0], found[:, 4]
        given = (held & signalled).sum((0, 2)) / signalled.sum((0, 2))
        row(f"{name}: holds, given a signal", (f"{100 * each:.0f}" for each in given))


def zoster(counts, profiles):
    data = {
        "counts": bc.read(counts),
        "information": bc.read(profiles, negative_controls="all", design="information"),
    }
    options = {"inference": "grid", "method": "exact", "progress": False}
    for boundary in ("flat", "constant_p"):
        results = {
            name: bc.surveil(each, boundary=boundary, **options) for name, each in data.items()
        }
        for name in ("first_signal", "first_signal_calibrated"):
            first = xr.Dataset(
                {design: each[name] for design, each in results.items()}
            ).to_dataframe()
            differ = first[first["counts"].fillna(0) != first["information"].fillna(0)].copy()
            at = results["counts"].sel(
                outcome=xr.DataArray(differ.index), look=xr.DataArray(differ.min(axis=1))
            )
            differ = differ.assign(**{n: at[n].values for n in ("observed", "expected")})
            print(boundary, name, first.count().to_dict(), differ.round(2), sep="\n")
        for name, each in data.items():
            found = bc.evaluate(
                each, rate_ratio=[2, 4], rules={"": {"boundary": boundary}}, progress=False
            )
            print(name, found["found"].values, found["time_to_signal"].values.round(1))


def timed():
    """One calibrated exact threshold for ten looks, warm; a new bias each time, so none is kept."""
    rng = np.random.default_rng(1)
    shares = special.expit(rng.normal(-1, 1, (10, 200)))
    designs = {
        "Poisson, 100 expected": bc.PoissonDesign([10] * 10),
        "Conditional, 100 expected on 20": bc.ConditionalPoissonDesign(
            [10] * 10, historical_events=20
        ),
        "Continuous conditional, to 20 events": bc.ContinuousConditionalDesign(
            events=20, historical_events=20
        ),
        "Information 250": bc.InformationDesign([25] * 10),
        "100 risk sets": bc.BinomialDesign(np.ones((10, 10)), p=shares[:, :10]),
        "2,000 risk sets": bc.BinomialDesign(np.ones((10, 200)), p=shares),
    }
    draws = rng.normal(0.2, 0.05, 4000), rng.gamma(16, 0.2 / 16, 4000)
    for name, design in designs.items():
        cells = []
        for alternative in (
            ("greater",) if "Continuous" in name else ("greater", "less", "two_sided")
        ):
            times = []
            for _ in range(6):
                bias, started = bc.Bias.from_draws(*draws), time.perf_counter()
                bc.critical_value(design, bias=bias, alternative=alternative, method="exact")
                times.append(time.perf_counter() - started)
            cells.append(f"{1000 * np.median(times[1:]):.0f} ms")
        row(name, cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescalWarning)
    globals()["timed" if sys.argv[1] == "time" else sys.argv[1]](*sys.argv[2:])
