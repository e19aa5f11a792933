"""Simulation checks with a short form in the tests and a full one in the benchmarks."""

import numpy as np
import xarray as xr

import bayescal as bc


def poisson_data(observed, expected, controls):
    """Cumulative counts over (outcome, look); the first ``controls`` outcomes are controls."""
    cell, outcomes = ("outcome", "look"), np.arange(len(observed))
    return xr.Dataset(
        {
            "observed": (cell, observed),
            "expected": (cell, np.broadcast_to(expected, observed.shape)),
            "negative_control": ("outcome", outcomes < controls),
        },
        {"outcome": outcomes, "look": np.arange(observed.shape[1]) + 1},
    )


def sbc_ranks(studies, seed):
    """Where the true (μ, σ), drawn from the prior, fall in their NUTS posteriors."""
    rng, prior, ranks = np.random.default_rng(seed), bc.Prior(mu_scale=0.7), []
    for study in range(studies):
        mu, sigma = rng.normal(0, 0.7), abs(rng.normal(0, 0.5))
        expected = rng.lognormal(1.5, 1.2, (10, 1))
        data = poisson_data(rng.poisson(expected * rng.lognormal(mu, sigma, (10, 1))), expected, 10)
        draws = bc.fit_bias(data, prior=prior, seed=study, progress=False).posterior
        ranks.append([(draws.mu < mu).mean().item(), (draws.sigma < sigma).mean().item()])
    return np.array(ranks)


def coverages(studies, seed, controls=30, outcomes=10):
    """Per study, the share of 95% intervals that hold the true effect, by kind of interval."""
    rng, shares = np.random.default_rng(seed), []
    for _ in range(studies):
        truth = np.r_[np.zeros(controls), rng.normal(0, 1, outcomes)][:, None]
        expected = rng.lognormal(3, 1, truth.shape)
        observed = rng.poisson(expected * np.exp(truth + rng.normal(0.3, 0.25, truth.shape)))
        data = poisson_data(observed, expected, controls)
        fresh, truth = data.isel(outcome=slice(controls, None)), truth[controls:]
        grid, mle = (bc.fit_bias(data, inference=how) for how in ("grid", "mle"))
        intervals = {
            "uncalibrated": (by_mle := bc.calibrate(fresh, bias=mle), "estimate"),
            "mle": (by_mle, "estimate_calibrated"),
            "posterior": (bc.calibrate(fresh, bias=grid), "estimate_calibrated"),
            "effect": (bc.calibrated_effects(fresh, bias=grid), "effect"),
        }
        shares.append(
            {
                kind: ((r[f"{name}_lower"] <= truth) & (truth <= r[f"{name}_upper"])).mean().item()
                for kind, (r, name) in intervals.items()
            }
        )
    return {kind: np.array([share[kind] for share in shares]) for kind in shares[0]}


def spending_errors(accrual, outcomes, seed, controls=0):
    """Shares of null outcomes that signal when accrual is ``accrual`` times a plan of 10 × 5.

    Gives alpha spending's, and that of a flat threshold kept from the plan. The bias is known
    unless there are controls to fit it to.
    """
    rng, expected = np.random.default_rng(seed), 5 * accrual * np.arange(1, 11)
    rates = 5 * accrual * rng.lognormal(0.2, 0.2, (outcomes + controls, 1))
    data = poisson_data(rng.poisson(rates, (len(rates), 10)).cumsum(1), expected, controls)
    bias = bc.fit_bias(data, inference="grid") if controls else bc.Bias.normal(0.2, 0.2)
    result = bc.surveil(
        data.isel(outcome=slice(controls, None)),
        bias=bias,
        spending=bc.AlphaSpending(planned_size=50),
        method="exact",
        progress=False,
    )
    flat = bc.critical_value(bc.PoissonDesign([5] * 10), bias=bias, method="exact").cv
    return [x.any("look").mean().item() for x in (result.signal_calibrated, result.llr > flat)]
