"""Untidy data, for the tests and the benchmarks."""

import warnings

import numpy as np
import xarray as xr
from scipy import special

import bayescal as bc

CELL = ("outcome", "look")
LOOKS = 10


def dataset(**columns):
    """Over (outcome, look), with no controls."""
    shape = np.broadcast_shapes(*(np.shape(values) for values in columns.values()))
    return xr.Dataset(
        {
            name: (CELL, np.broadcast_to(values, shape).astype(float))
            for name, values in columns.items()
        },
        {"outcome": np.arange(shape[0]), "look": np.arange(shape[1]) + 1},
    ).assign(negative_control=("outcome", np.zeros(shape[0], dtype=bool)))


def changing_share(cases, shares, observed=0):
    """Cumulative rows from each look's own cases and share."""
    totals = np.cumsum(cases, axis=-1)
    p = np.cumsum(np.multiply(cases, shares), axis=-1) / np.maximum(totals, 1)
    return dataset(observed=np.atleast_2d(observed), total=totals, p=p)


def random_plans(rng, *, binomial, outcomes=3, looks=5, ratio=1.5):
    """Uneven sizes, drifting shares, gaps and late entry.

    Also gives each outcome's sizes, and binomial shares, for the looks that it has.
    """
    present = rng.random((outcomes, looks)) > 0.25
    present[0], present[:, -1] = True, True
    if binomial:
        added = rng.integers(0, 9, (outcomes, looks))
        # A look takes in the cases of those that were missed, so they have its share.
        block = np.cumsum(present, axis=1) - present
        drift = rng.choice([0, 0.01, 0.8], (outcomes, 1)) * rng.standard_normal(added.shape)
        shares = special.expit(
            rng.normal(-0.7, 0.7, (outcomes, 1)) + np.take_along_axis(drift, block, 1)
        )
        added[:, -1] += 1
        observed = rng.binomial(added, special.expit(special.logit(shares) + np.log(ratio)))
        data = changing_share(added, shares, observed.cumsum(1))
    else:
        added, shares = rng.lognormal(0, 1, (outcomes, looks)), None
        data = dataset(observed=rng.poisson(ratio * added).cumsum(1), expected=added.cumsum(1))
    for name in {"observed", "expected", "total", "p"} & set(data):
        data[name].values[~present] = np.nan
    truth = [
        (np.diff(added[i].cumsum()[has], prepend=0), shares[i, has] if binomial else None)
        for i, has in enumerate(present)
    ]
    return data, present, truth


def with_own_estimates(data):
    """The counts' own ratio and standard error, rounded as in a report."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if "expected" in data:
            ratio, variance = data.observed / data.expected, 1 / data.observed
        else:
            others = data.total - data.observed
            ratio = data.observed / others * (1 - data.p) / data.p
            variance = 1 / data.observed + 1 / others
        columns = {"log_rr": np.log(ratio), "se_log_rr": np.sqrt(variance)}
    return data.assign(
        {name: x.round(2).where(np.isfinite(variance)) for name, x in columns.items()}
    )


def with_estimates(kind, size, log_ratios, rng):
    """Poisson counts over ten looks, beside an estimate of this kind.

    "own" restates the counts, and "nudged" adjusts their expected number by 8%. The others have
    twice the counts' standard error: "normal" is fixed in advance, "noisy" is the counts' ratio
    plus noise, and "thinned" rests on a quarter of the events.
    """
    expected = size * np.arange(1, LOOKS + 1) / LOOKS
    shape, ratio = (len(log_ratios), LOOKS), np.exp(log_ratios)[:, None]
    added = rng.poisson(ratio * size / LOOKS, shape)
    observed = added.cumsum(1)
    noise = rng.standard_normal(shape)
    events = rng.binomial(added, 0.25).cumsum(1) if kind == "thinned" else observed
    events = np.where(events > 0, events, np.nan)
    estimate, error = np.log(events / expected), events**-0.5
    if kind == "nudged":
        expected = expected * 1.08
    elif kind == "thinned":
        estimate += np.log(4)
    elif kind == "noisy":
        estimate, error = estimate + (noise * np.sqrt(3 * added)).cumsum(1) / events, 2 * error
    elif kind == "normal":
        error = 2 / np.sqrt(expected)
        estimate = np.log(ratio) + (noise * np.sqrt(size / LOOKS / 4)).cumsum(1) * error**2
    return dataset(observed=observed, expected=expected, log_rr=estimate, se_log_rr=error)


def self_controlled(cases, mu, sigma, outcomes, seed, *, profiles=True):
    scenario = bc.Scenario(
        design="sccs", size=cases, mu=mu, sigma=sigma, rate_ratios=(1,), n_outcomes=outcomes
    )
    data = bc.simulate(scenario, seed=seed)
    return data if profiles else data.drop_dims("knot")


def quiet_surveil(data, mu, sigma, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayescalWarning)
        options = {"method": "exact", "progress": False, **options}
        return bc.surveil(data, bias=bc.Bias.normal(mu, sigma), **options)


def false_signals(result):
    return result.signal_calibrated.any("look").mean().item()


def refitted_spending(controls, studies, seed, fresh=100):
    """Per study: the share of fresh null outcomes that signal, and whether any is locked out."""
    scenario = bc.Scenario(
        size=40, mu=0.2, sigma=0.2, rate_ratios=(1,), n_outcomes=fresh, n_controls=controls
    )
    found = []
    for study in range(studies):
        data = bc.simulate(scenario, seed=1000 * seed + study)
        result = bc.surveil(
            data,
            inference="grid",
            method="exact",
            spending=bc.AlphaSpending(),
            outcomes=data.outcome.values[controls:],
            progress=False,
        )
        found.append(
            (false_signals(result), np.isinf(result.events_to_signal_calibrated).any().item())
        )
    return np.array(found).T


def rising_bias(seed, spending, controls=50, fresh=100):
    """Null outcomes of 1,000 expected events, whose log bias climbs by 0.3 over the looks."""
    rng = np.random.default_rng(seed)
    tau = rng.normal(0, 0.1, (controls + fresh, 1)) + np.linspace(0, 0.3, LOOKS)
    data = dataset(
        observed=rng.poisson(100 * np.exp(tau)).cumsum(1), expected=100 * np.arange(1, LOOKS + 1)
    )
    return bc.surveil(
        bc.read(data, negative_controls=range(controls)),
        inference="grid",
        method="exact",
        spending=spending,
        outcomes=range(controls, controls + fresh),
        progress=False,
    )


def as_published(table, below=5, least=0, columns=("observed",)):
    """A long table with its small counts hidden."""
    shown = f"<{below}" if least == 0 else f"{least}-{below - 1}"
    hide = {
        n: table[n].astype(object).mask(table[n].between(least, below - 1), shown) for n in columns
    }
    return table.assign(**hide)


def small_counts(rng, outcomes, looks=1, mu=0.1, sigma=0.3, size=4.0, controls=None):
    """A long table of null outcomes' increments, each with about ``size`` expected in all."""
    expected = rng.lognormal(np.log(size / looks), 0.5, (outcomes, 1)) * np.ones(looks)
    observed = rng.poisson(expected * np.exp(rng.normal(mu, sigma, (outcomes, 1))))
    data = dataset(observed=observed, expected=expected)
    data["negative_control"] = data.outcome < (outcomes if controls is None else controls)
    return data.to_dataframe().reset_index()


def summed(table):
    sums = table.groupby("outcome")[["observed", "expected"]].cumsum()
    return table.assign(**sums)
