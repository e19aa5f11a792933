"""Null outcomes whose decisions rest on an approximation, for the tests and the benchmarks."""

import warnings

import numpy as np
import xarray as xr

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
