"""The richer bias models' figures in docs/validation.md. Name the parts to run:

planted ZOSTER.csv FLUVIRIN.csv | refits ZOSTER.csv FLUVIRIN.csv | joint ZOSTER.csv FLUVIRIN.csv
databases ncEstimates.rds | sbc | errors | reference
"""

import itertools
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats

import bayescal as bc
from bayescal.bias.related import read_related, related_biases

sys.path.insert(0, str(Path(__file__).parents[1]))
from calibration_checks import poisson_data
from richer import MU, error_and_power, mean_and_error, study, without_zeros

REFERENCE = bc.Prior(sigma_distribution="reference")
QUICK = {"chains": 2, "draws": 500, "progress": False}


def cell(values):
    mean, error = 100 * np.array(mean_and_error(values))
    return f"{mean:.1f} ({error:.1f})"


def planted(*paths):
    series = [bc.read(path) for path in paths]
    for data, other in (series, series[::-1]):
        related, omitted = {"related": {"other": other}}, {"zeros": "omitted"}
        size = {"covariates": "log_expected"}
        rules = {
            "default": {},
            "reference prior": {"prior": REFERENCE},
            "zeros": omitted,
            "size": size,
            "related": related,
            "related, zeros": related | omitted,
            "related, zeros, size": related | omitted | size,
        }
        for name, rule in rules.items():
            start = time.perf_counter()
            found = bc.evaluate(data, rate_ratio=[2, 4], rules={name: rule}, seed=1, progress=False)
            found = found.isel(rule=0)
            print(
                f"{name}: {found.false_signals.item()} false of {found.n_controls.item()}; found "
                f"{found.found.values} at {found.time_to_signal.values.round(1)}; "
                f"{time.perf_counter() - start:.0f} s"
            )


def refits(tested, other):
    """Each control's calibrated p by reweighting, against a fit that never saw it."""
    options = {"related": {"other": bc.read(other)}, "zeros": "omitted", "progress": False}
    for look in (3, 12):
        data = bc.read(tested).sel(look=[look])
        names = data.outcome.values[data.observed.notnull().values[:, 0]]
        quick = bc.calibrate(data, bias=bc.fit_bias(data, seed=1, **options)).p_calibrated
        gaps = []
        for name in names:
            rest = data.assign(negative_control=data.outcome != name)
            true = bc.calibrate(rest.sel(outcome=[name]), bias=bc.fit_bias(rest, seed=2, **options))
            gaps.append([true.p_calibrated.item(), quick.sel(outcome=name).item()])
        true, found = np.array(gaps).T
        gap = np.abs(true - found)
        print(
            f"look {look}, {names.size} controls: p differs by {gap.mean():.4f} on average, "
            f"at most {gap.max():.4f}, and {gap[true < 0.2].max():.4f} where p < 0.2"
        )


def joint(tested, other):
    """Our two stages against one factor model of both series, for outcomes held out of each."""
    import pymc as pm

    other = bc.read(other)
    data = bc.read(tested).sel(look=[12])
    data["negative_control"] = "outcome", np.arange(data.sizes["outcome"]) % 4 != 0

    def factor(controls):
        theirs = bc.Controls(other)
        names = np.union1d(controls.outcomes, theirs.outcomes)
        with pm.Model() as model:
            # With two series a factor can be either one's bias, and the second has no noise left.
            u = pm.Normal("u", shape=names.size)
            with pm.Model("other"):
                own = u[np.searchsorted(names, theirs.outcomes)]
                theirs.observe(pm.Normal("mu", 0, 2) + pm.HalfNormal("loading", 1) * own, 0.05)
            own = u[np.searchsorted(names, controls.outcomes)]
            mu = pm.Normal("mu", 0, 2) + pm.Normal("loading", 0, 0.5) * own
            controls.observe(mu, pm.HalfNormal("sigma", 0.5))
        return model

    held = data.isel(outcome=~data.negative_control.values)
    fits = (
        bc.fit_bias(data, related={"other": other}, seed=1, progress=False),
        bc.fit_bias(data, model=factor, seed=1, progress=False),
    )
    ours, whole = (bc.calibrate(held, bias=fit).p_calibrated.values.ravel() for fit in fits)
    gap = np.abs(ours - whole)
    print(f"{gap.size} outcomes: p differs by {gap.mean():.4f} on average, at most {gap.max():.4f}")


def databases(path):
    """Each database of each analysis in turn, with the others as its related series."""
    import rdata

    table = rdata.read_rds(path).rename(columns=str)
    keys = [name for name in ("targetId", "comparatorId", "analysisId") if name in table]
    rows = []
    for _, analysis in table.groupby(keys):
        columns = ["outcomeId", "logRr", "seLogRr"]
        each = {
            name: bc.read(part[columns], negative_controls="all")
            for name, part in analysis.groupby("databaseId")
        }
        each = {name: data for name, data in each.items() if data.log_rr.notnull().sum() >= 10}
        for name, data in each.items() if len(each) > 1 else ():
            others = {k: v for k, v in each.items() if k != name}
            row = {"database": name}
            fits = {
                "alone": bc.fit_bias(data, inference="grid"),
                "related": bc.fit_bias(data, related=others, seed=1, progress=False),
            }
            for kind, bias in fits.items():
                found = bc.calibrate(data, bias=bias)
                low, high = found.estimate_calibrated_lower, found.estimate_calibrated_upper
                draws = bias.posterior
                spread = np.sqrt(
                    (draws.sigma**2).mean(["chain", "draw"]) + draws.mu.var(["chain", "draw"])
                )
                row |= {
                    f"sd_{kind}": spread.mean().item(),
                    f"covered_{kind}": ((low <= 0) & (high >= 0)).sum().item(),
                    f"elpd_{kind}": bc.control_diagnostics(bias).elpd.sum().item(),
                    "n": low.notnull().sum().item(),
                }
            rows.append(row)
    found = pd.DataFrame(rows)
    for by in (pd.cut(found.sd_alone, [0, 0.1, 0.25, np.inf]), "database"):
        groups = found.groupby(by, observed=True)
        table = groups.sum(numeric_only=True).assign(fits=groups.size())
        for kind in fits:
            table[f"sd_{kind}"] /= table.fits
            table[f"covered_{kind}"] /= table.n
        print(table.round(3).to_string())


def _sbc_study(rng, kind):
    """Data drawn from the model's own prior; the options to fit it; the truth by variable."""
    controls, n = 20, 21
    truth = {"mu": rng.normal(0, 0.7), "sigma": abs(rng.normal(0, 0.5))}
    options = {"prior": bc.Prior(mu_scale=0.7)}
    expected = rng.lognormal(0 if kind == "zeros" else 2.5, 1, (n, 1))
    centre, spread = np.full(n, truth["mu"]), np.full(n, truth["sigma"])
    if kind == "covariates":
        trait = rng.standard_normal(n)
        trait = (trait - trait[:controls].mean()) / trait[:controls].std()
        truth |= {"mu_slope": rng.normal(0, 0.5), "sigma_slope": rng.normal(0, 0.3)}
        centre, spread = (
            centre + truth["mu_slope"] * trait,
            spread * np.exp(truth["sigma_slope"] * trait),
        )
        table = pd.DataFrame({"outcome": range(n), "trait": trait})
        options |= {"covariates": table, "sigma_covariates": "trait"}
    if kind == "related":
        # So many outcomes that the series' own mean and spread, the slope's units, are known.
        there, sizes = rng.standard_normal(1000), rng.lognormal(2.5, 1, (1000, 1))
        other = poisson_data(rng.poisson(sizes * np.exp(0.5 * there)[:, None]), sizes, 1000)
        other = other.isel(outcome=rng.random(1000) < 0.8)
        names = np.arange(controls).astype(str)
        unknown = related_biases(read_related({"other": other}), names, names).related_covariance
        truth["related_slope"] = rng.normal(0, 0.5 * (1 - unknown.mean().item()))
        centre = centre + truth["related_slope"] * there[:n]
        options["related"] = {"other": other}
    if kind == "reference":
        # Its scale comes from the data, so hold that still with estimates of known precision.
        error = rng.lognormal(-1.5, 0.5, (n, 1))
        scale = np.median(error[:controls])
        truth["sigma"] = scale * np.sqrt(np.expm1(rng.random() * np.log1p(36 / scale**2)))
        spread = np.full(n, truth["sigma"])
        options["prior"] = bc.Prior(mu_scale=0.7, sigma_distribution="reference")
    tau = rng.normal(centre, spread)[:, None]
    counts = rng.poisson(expected * np.exp(np.minimum(tau, 10)))
    while kind == "zeros" and (unlisted := counts[:controls, 0] == 0).any():
        again = np.flatnonzero(unlisted)
        tau[again, 0] = rng.normal(centre[again], spread[again])
        counts[again] = rng.poisson(expected[again] * np.exp(tau[again]))
    data = poisson_data(counts, expected, controls)
    if kind == "reference":
        data = data.rename(observed="log_rr", expected="se_log_rr")
        data = data.copy(
            data={
                "log_rr": rng.normal(tau, error),
                "se_log_rr": error,
                "negative_control": data.negative_control,
            }
        )
        data = bc.read(data, keep_extreme=True)
    return data, options | ({"zeros": "omitted"} if kind == "zeros" else {}), truth, tau[-1, 0]


def sbc(studies=150, inference="nuts"):
    """Ranks of the true parameters, and of a fresh outcome's bias in its own distribution.

    Slopes can be drawn from their prior only if its scale is held still. So a regression is also
    run as it ships, where only the last rank need be uniform.
    """
    for kind in ("zeros", "reference"):
        _ranks(kind, int(studies), QUICK if inference == "nuts" else {"inference": inference})
    for kind in ("covariates", "related") if inference == "nuts" else ():
        with mock.patch("bayescal.bias.pymc.models.hierarchical._whole_spread", return_value=0.5):
            _ranks(kind, int(studies), QUICK)
        print("as it ships:")
        _ranks(kind, int(studies), QUICK)


def _ranks(kind, studies, how):
    rng, ranks = np.random.default_rng(1), []
    for seed in range(studies):
        data, options, truth, fresh = _sbc_study(rng, kind)
        bias = bc.fit_bias(data, seed=seed, **options, **how)
        own = bias.posterior.isel(outcome=-1, missing_dims="ignore")
        draws = own if bias.outcomes is None else bias.trace.posterior
        row = {name: (draws[name] < value).mean().item() for name, value in truth.items()}
        ranks.append(row | {"fresh": stats.norm.cdf(fresh, own.mu, own.sigma).mean()})
    for name, rank in pd.DataFrame(ranks).items():
        uniform, inside = stats.kstest(rank, "uniform").pvalue, rank.between(0.025, 0.975).mean()
        print(f"{kind}, {name}: KS p {uniform:.2f}, {inside:.1%} inside")


def errors(only="", studies=100):
    """True type 1 error, and power at ratio 2, of the default and the richer model."""
    settings = {
        "related, correlation 0.7": ({"correlation": 0.7}, "related"),
        "related, unrelated": ({}, "related"),
        "related, unrelated, 4 controls shared": ({"shared": 4}, "related"),
        "related, ratio 2 there": ({"correlation": 0.7, "effect_there": np.log(2)}, "related"),
        "related, ratio 0.5 there": ({"correlation": 0.7, "effect_there": -np.log(2)}, "related"),
        "covariate, half the variance": ({"sigma": 0.35, "slope": 0.35}, "covariates"),
        "covariate, noise": ({}, "covariates"),
        "covariate, noise, for sigma too": ({}, "sigma_covariates"),
        "zeros omitted": ({"size": 2}, "zeros"),
    }
    for name, (truth, kind) in settings.items():
        if not name.startswith(only):
            continue
        rng, rows = np.random.default_rng(1), []
        for seed in range(int(studies)):
            found = study(rng, outcomes=15, looks=2, **truth)
            options = {
                "related": {"related": {"other": found.other}, **QUICK},
                "covariates": {"covariates": found.traits, **QUICK},
                "sigma_covariates": {
                    "covariates": found.traits,
                    "sigma_covariates": "trait",
                    **QUICK,
                },
                "zeros": {"zeros": "omitted", "inference": "grid"},
            }[kind]
            if kind == "zeros":
                found.data = without_zeros(found.data)
            fits = (
                bc.fit_bias(found.data, seed=seed, **x) for x in ({"inference": "grid"}, options)
            )
            rows.append(np.concatenate([error_and_power(found, fit) for fit in fits]))
        rows = np.array(rows)
        print(name, *map(cell, rows.T), cell(rows[:, 3] - rows[:, 1]), sep=" | ")


def reference(studies=300):
    """Five equal looks. Type 1 error / power of the default, this prior, and it with constant p.

    Regression on the controls' true biases, whose moments are known, takes out much of the noise.
    """
    rules = ((None, "flat"), (REFERENCE, "flat"), (REFERENCE, "constant_p"))
    for size, sigma, n in itertools.product((10, 100), (0, 0.2, 0.5, 0.9), (5, 10, 20, 50)):
        rng, rates, variates = np.random.default_rng(1), [], []
        design, truth = bc.PoissonDesign([size / 5] * 5), bc.Bias.normal(MU, sigma)
        for _ in range(max(int(studies) * 5 // n, 40)):
            found = study(rng, n, 0, 5, size, sigma, size_spread=0)
            fits = {
                p: bc.fit_bias(found.data, inference="grid", prior=p) for p in (None, REFERENCE)
            }
            row = []
            for prior, boundary in rules:
                each = bc.critical_value(
                    design, bias=fits[prior], boundary=boundary, method="exact"
                )
                bounds = each.events_to_signal.values.diagonal()
                row += [
                    *bc.power(design, rate_ratio=[1, 2], bias=truth, boundary=bounds).power.values
                ]
            rates.append(row)
            z = (found.tau - MU) / sigma if sigma else rng.standard_normal(n)
            mean, log_variance = z.mean(), np.log(z.var(ddof=1))
            log_variance -= special.digamma((n - 1) / 2) - np.log((n - 1) / 2)
            variates.append([1, mean, log_variance, mean**2 - 1 / n, mean * log_variance])
        fit, squares, *_ = np.linalg.lstsq(variates, 100 * np.array(rates))
        errors = np.sqrt(
            squares * np.linalg.inv(np.transpose(variates) @ variates)[0, 0] / (len(rates) - 5)
        )
        cells = [f"{fit[0, i]:.1f} ({errors[i]:.2f}) / {fit[0, i + 1]:.0f}" for i in (0, 2, 4)]
        print(size, sigma, n, *cells, sep=" | ")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescalWarning)
    sys.stdout.reconfigure(line_buffering=True)
    globals()[sys.argv[1]](*sys.argv[2:])
