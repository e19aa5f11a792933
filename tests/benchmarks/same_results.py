"""Whether two checkouts give the same results, over a wide, seeded mix of data and options.

    PYTHONPATH=OLD python same_results.py record old.pickle [CASES]
    PYTHONPATH=NEW python same_results.py record new.pickle [CASES]
    python same_results.py compare old.pickle new.pickle

It uses public calls alone. Every variable, attribute, warning, error and report is compared
exactly, Monte Carlo ones too. Record twice, and keep the second: the process that compiles a
kernel can differ from later ones in its last digits.
"""

import pickle
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import bayescal as bc

LOOKS = 5
KINDS = (
    *("poisson", "late", "censored", "adjusted", "conditional", "binomial", "changing share"),
    *("sccs", "strata", "information", "dipping", "no size", "groups"),
)
COUNTED = ("observed", "log_rr", "se_log_rr", "point", "log_likelihood", "gradient")


def root_scale(look, size, count):
    return (np.sqrt(np.abs(count)) * np.sign(count) - np.sqrt(size)) / size**0.25


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def sometimes(rng, share, **options):
    return options if rng.random() < share else {}


def boundary_options(rng, ratio):
    return dict(
        one_of(
            rng,
            {},
            {},
            {"boundary": "constant_p"},
            {"boundary": "bayesian"},
            {"boundary": bc.BayesianBoundary(effect_location=0.2, effect_scale=0.6)},
            {"boundary": root_scale},
            {"spending": bc.AlphaSpending(shape="pocock")},
            {"spending": bc.AlphaSpending(rho=1.5, planned_size=30)},
            {"spending": bc.AlphaSpending(shape="obrien_fleming")},
            {"spending": bc.AlphaSpending(shape="gamma", gamma=-2)},
            {"spending": bc.AlphaSpending(shape="wald")},
            {"spending": bc.AlphaSpending(shape=np.sqrt)},
            {"spending": bc.OptimalSpending(rate_ratio=ratio)},
        )
    )


def rule_options(rng):
    """Those that planning and surveillance share."""
    alternative = one_of(rng, "greater", "greater", "greater", "less", "two_sided")
    options = boundary_options(rng, 0.4 if alternative == "less" else 3)
    options |= {"alternative": alternative, "method": "exact", "seed": int(rng.integers(1000))}
    options |= sometimes(rng, 0.3, method="monte_carlo", simulations=20_000)
    options |= sometimes(rng, 0.3, first_test=one_of(rng, 2, 3))
    options |= sometimes(rng, 0.3, null_ratio=one_of(rng, 0.8, 1.3))
    return options | sometimes(rng, 0.3, alpha=one_of(rng, 0.01, 0.1))


def surveil_options(rng):
    options = rule_options(rng) | one_of(
        rng,
        {"inference": "grid"},
        {"inference": "mle"},
        {"inference": "mle", "leave_one_out": False, "min_controls": 3},
        {"inference": "grid", "prior": bc.Prior(sigma_distribution="reference")},
        {"bias": bc.Bias.normal(0.1, 0.2)},
        {"bias": bc.Bias.student_t(0.1, 0.1, df=5)},
    )
    if options["alternative"] != "less":
        options |= sometimes(rng, 0.2, min_events=3)
    options |= sometimes(rng, 0.3, multiplicity=one_of(rng, "holm", "benjamini_hochberg"))
    return options | sometimes(rng, 0.3, sequential_interval=0.9)


def simulated(kind, rng):
    design = {
        "conditional": {"historical_events": 60},
        "binomial": {"design": "strata", "shares": (0.3,), "size": 40},
        "changing share": {"design": "strata", "shares": (0.2, 0.6), "size": 40},
        "sccs": {"design": "sccs", "size": 80},
        "strata": {"design": "strata", "shares": (0.2, 0.5, 0.7), "size": 40},
        "late": {"size": 3, "zeros": "omitted"},
        **{name: {"design": "information", "size": 60} for name in KINDS[9:12]},
    }.get(kind, {})
    usual = {"size": 20, "mu": 0.1, "sigma": 0.2, "rate_ratios": (0.3, 1, 3), "n_outcomes": 1}
    spread = one_of(rng, 0, 0.4)
    scenario = bc.Scenario(**usual | design, n_controls=7, looks=LOOKS, size_spread=spread)
    data = bc.simulate(scenario, seed=int(rng.integers(10**6)))
    cell = ("outcome", "look"), rng.random((data.sizes["outcome"], LOOKS))
    if kind in ("binomial", "changing share"):
        data = data.drop_dims("stratum", errors="ignore")
    if kind == "adjusted":
        count = data["observed"] + 0.5
        data["log_rr"] = np.log(count / data["expected"]) - 0.2
        data["se_log_rr"] = 1.3 / np.sqrt(count)
    if kind == "dipping":
        data["se_log_rr"] = data["se_log_rr"] * (0.8 + 0.4 * xr.Variable(*cell))
    if kind in ("information", "dipping"):
        data["information"] = data["se_log_rr"] ** -2
    if kind == "no size":
        data.attrs.pop("design")
    return data


def table_at(data, kind, upto, first=0, stray=1.0):
    """The rows from look ``first`` on, with those from ``upto`` planned and scaled by ``stray``."""
    seen = xr.DataArray(np.arange(LOOKS) < upto, dims="look")
    data = data.assign({name: data[name].where(seen) for name in COUNTED if name in data})
    for name in ("expected", "information"):
        if name in data:
            data[name] = data[name].where(seen, data[name] * stray)
    data = data.isel(look=slice(first, None))
    if kind not in ("censored", "groups"):
        return data
    frame = data[["observed", "expected", "negative_control"]].to_dataframe().reset_index()
    if kind == "censored":
        small = frame["observed"].between(1, 4)
        return frame.assign(observed=frame["observed"].astype(object).mask(small, "<5"))
    sites = [frame.assign(site="east"), frame.assign(site="west", expected=frame["expected"] * 0.8)]
    return bc.read(sites, by="site")


class Notebook(dict):
    """What each call gave, under a name for the call."""

    def call(self, name, function, *arguments, **options):
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            try:
                value = function(*arguments, **options)
            except bc.InputError as error:
                value, self[name] = None, {"refusal": str(error)}
            else:
                self[name] = contents(value)
        ours = [str(each.message) for each in heard if each.category is bc.BayescalWarning]
        self[name]["warnings"] = ours
        return value


def contents(value):
    if not isinstance(value, xr.Dataset):
        return {"text": re.sub(r"bayescal \d+\.\d+\.\d+", "bayescal", str(value))}
    variables = {name: (v.dims, v.values, v.attrs) for name, v in value.variables.items()}
    attrs = {f"@{name}": each for name, each in value.attrs.items() if name != "bayescal_version"}
    return variables | attrs | {"order": list(value.data_vars)}


def page(result):
    with tempfile.TemporaryDirectory() as folder:
        bc.report(result, path := Path(folder, "report.html"))
        return path.read_text(encoding="utf-8")


def programme(book, rng, kind):
    """A first analysis, a chain of updates in which things change, and what follows a result."""
    data, options = simulated(kind, rng), surveil_options(rng) | {"progress": False}
    falls = kind in ("poisson", "binomial", "strata") and rng.random() < 0.4
    names = data["outcome"].values.tolist()
    if kind == "late" and "bias" not in options:
        options |= sometimes(rng, 0.5, zeros="omitted")
    options |= sometimes(rng, 0.15, null_ratio={names[-1]: 1.2})
    options |= sometimes(rng, 0.15, outcomes=names[-4:])
    options |= sometimes(rng, 0.1, threshold_draws=5)
    first = data.isel(outcome=slice(1, None)) if rng.random() < 0.2 else data
    first = table_at(first, kind, 2, stray=one_of(rng, 1, 1, 1.2))
    first = bc.read(first, accept_falls=True) if falls else first
    result = book.call("surveil", bc.surveil, first, **options)
    own = {name: options[name] for name in ("bias", "boundary", "spending") if name in options}
    for upto in (one_of(rng, 3, 4), LOOKS) if result else ():
        table = data.copy(deep=True)
        if "expected" in table and rng.random() < 0.4:
            table["expected"] = table["expected"] * one_of(rng, 0.9, 1.1, 1.3)
        if falls:
            table["observed"][-1, upto - 1 :] = max(table["observed"][-1, upto - 2] - 1, 0)
        table = table_at(table, kind, upto, one_of(rng, 0, 0, 2), one_of(rng, 1, 1, 1.1))
        later = book.call(f"update {upto}", bc.update, result, table, progress=False, **own)
        result = later or result
    if result:
        book.call("summary", bc.summary, result)
        book.call("report", page, result)
        book.call("rates", bc.error_rates, result)
        book.call("frame", lambda: bc.to_frame(result).to_csv())
        if rng.random() < 0.3:
            own["bias"] = bc.Bias.normal(0.1, 0.2)
            last = result.isel(outcome=[-1])
            book.call("tipping", bc.tipping_point, last, sigma=[0, 0.2], **own)


def studies(book, rng, kind):
    data, options = simulated(kind, rng), surveil_options(rng)
    options.pop("multiplicity", None)
    rules = {"drawn": options, "plain": {"inference": "mle"}}
    book.call("evaluate", bc.evaluate, data, rules=rules, rate_ratio=3, seed=1, progress=False)
    shared = ("boundary", "spending", "first_test", "null_ratio", "alternative", "min_events")
    choices = {"priors": {"usual": bc.Prior()}, "bias_family": "normal", "progress": False}
    choices |= {name: options[name] for name in shared if name in options}
    book.call("sensitivity", bc.sensitivity, data, outcomes=data["outcome"].values[-2:], **choices)
    design = one_of(rng, {}, {"design": "information"}, {"design": "sccs", "size": 40})
    scenario = bc.Scenario(**design, rate_ratios=(1, 3), n_outcomes=6, looks=3, sigma=0.1)
    rules = one_of(rng, None, {"drawn": surveil_options(rng)}, {"drawn": surveil_options(rng)})
    book.call("study", bc.run_study, scenario, rules=rules, replicates=2, workers=1, progress=False)


def planning(book, rng, _):
    fewest = {"min_events": one_of(rng, 1, 1, 3)}
    design = one_of(
        rng,
        bc.PoissonDesign([0, 2, 3, 5], **fewest),
        bc.PoissonDesign([30] * 4, **fewest),
        bc.BinomialDesign([3, 10, 10], 0.3, **fewest),
        bc.BinomialDesign([8, 8, 8], [0.2, 0.5, 0.4], **fewest),
        bc.BinomialDesign([[4, 3]] * 3, [[0.2, 0.6]], **fewest),
        bc.ConditionalPoissonDesign([4] * 4, historical_events=30, **fewest),
        bc.InformationDesign([10, 0, 20, 30]),
        bc.ContinuousPoissonDesign(6, **fewest),
        bc.ContinuousConditionalDesign(events=12, historical_events=30, **fewest),
        bc.PoissonRegressionDesign([10] * 3, 0.4, **fewest),
    )
    options = rule_options(rng) | sometimes(rng, 0.6, bias=bc.Bias.normal(0.1, 0.2))
    ratio = 0.3 if options["alternative"] == "less" else 3
    book.call("critical_value", bc.critical_value, design, **options)
    book.call("power", bc.power, design, rate_ratio=[1, ratio], **options)
    if rng.random() < 0.2:
        book.call("sample_size", bc.sample_size, design, rate_ratio=ratio, power=0.6, **options)
    options = {name: x for name, x in options.items() if name not in ("boundary", "spending")}
    given = one_of(rng, {"cv": 2.5}, {"boundary": [7] * design.sizes.size})
    book.call("given", bc.power, design, rate_ratio=ratio, **options, **given)


def record(path, cases):
    found = {}
    for work, share in ((programme, 1), (studies, 0.15), (planning, 1.5)):
        for seed in range(round(cases * share)):
            kinds = KINDS[:-1] if work is studies else KINDS
            book, kind = Notebook(), kinds[seed % len(kinds)]
            work(book, np.random.default_rng(seed), kind)
            found |= {(work.__name__, seed, name): each for name, each in book.items()}
    Path(path).write_bytes(pickle.dumps(found))
    calls = Counter((key[2].split()[0], "refusal" in each) for key, each in found.items())
    for name in dict.fromkeys(name for name, _ in calls):
        print(f"{name}: {calls[name, False]} results, {calls[name, True]} refusals")


def same(old, new):
    if isinstance(old, tuple) and isinstance(new, tuple):
        return all(same(*pair) for pair in zip(old, new, strict=True))
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        alike = old.dtype.kind == new.dtype.kind
        return alike and np.array_equal(old, new, equal_nan=old.dtype.kind in "fM")
    return bool(old == new)


def compare(*paths):
    old, new = (pickle.loads(Path(path).read_bytes()) for path in paths)
    differing = 0
    for key in old | new:
        was, now = old.get(key, {}), new.get(key, {})
        if names := [name for name in was | now if not same(was.get(name), now.get(name))]:
            differing += 1
            print(key, names[:8])
            print(f"  was {was.get(names[0])}"[:400], f"  now {now.get(names[0])}"[:400], sep="\n")
    print(f"{differing} of {len(old)} calls differ.")
    return bool(differing)


if __name__ == "__main__":
    if sys.argv[1] == "record":
        record(sys.argv[2], int(sys.argv[3]) if len(sys.argv) > 3 else 390)
    else:
        sys.exit(compare(*sys.argv[2:]))
