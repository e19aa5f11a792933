"""Simulated data sets: from a scenario, or from the confounding experiment of Schuemie et al."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._support import Floats, InputError, check
from ...data import VALUE_COLUMNS, DesignName, dims_of, limits, read
from ...likelihoods import Mixture
from .scenario import Scenario, generator_of

_MAX_LOG_RATIO = 15.0
_MAX_PEOPLE = 50_000_000


def simulate(scenario: Scenario, *, seed: int | None = None) -> xr.Dataset:
    """One data set, in the form that `read` gives, with each outcome's ``true_log_rr``.

    A self-controlled series has its conditional Poisson likelihood as a profile, beside the
    counts that give its binomial design.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a bayescal.Scenario, not a {type(scenario).__name__}.")
    seed, extra = check.seed_or_fresh(seed), scenario.n_controls or 0
    rng, each = np.random.default_rng(seed), range(1, scenario.n_outcomes + 1)
    truth = np.r_[np.zeros(extra), np.repeat(np.log(scenario.rate_ratios), scenario.n_outcomes)]
    control = truth == 0 if scenario.n_controls is None else np.arange(truth.size) < extra
    names = [f"control {i + 1}" for i in range(extra)]
    names += [f"RR {ratio:g} #{i}" for ratio in scenario.rate_ratios for i in each]
    tau = Mixture.of(scenario.mu, scenario.sigma, df=scenario.df or math.inf).sample(
        truth.size, rng
    )
    sizes = _sizes(scenario, truth.size, rng)
    # A heavy tail must not take a count past what can be read.
    top = np.minimum(_MAX_LOG_RATIO, np.log(limits.MAX_COUNT / 2 / sizes[:, -1]))
    beta = np.clip(truth + tau, -_MAX_LOG_RATIO, top)
    generator = generator_of(scenario)
    try:
        generated = generator(beta, sizes, rng)
    except TypeError as error:
        raise InputError(f"The generator is called with (log_ratio, size, rng): {error}") from error
    columns = _checked_columns(generated, sizes.shape)
    if scenario.zeros == "omitted":
        if "observed" not in columns:
            raise InputError('zeros="omitted" needs a generator that returns observed.')
        none_yet = columns["observed"] == 0
        for values in columns.values():
            values[none_yet] = np.nan
    data = xr.Dataset(
        {name: (dims_of(name), values) for name, values in columns.items()},
        {"outcome": names, "look": np.arange(1, scenario.looks + 1)},
    ).assign(negative_control=("outcome", control), true_log_rr=("outcome", truth))
    design: DesignName = "conditional" if scenario.historical_events else "counts"
    design = "information" if scenario.design == "information" else design
    return read(data, design=design).assign_attrs(simulated=str(scenario), seed=seed)


def _sizes(scenario: Scenario, outcomes: int, rng: np.random.Generator) -> Floats:
    """Cumulative, over (outcome, look)."""
    final = np.full(outcomes, scenario.size)
    if scenario.size_spread:
        final *= rng.lognormal(0, scenario.size_spread, outcomes)
    if scenario.design == "sccs":
        limits.check_limit(outcomes * round(final.max()), limits.MAX_CELLS, "simulated values")
    accrued = np.cumsum(scenario.accrual or np.ones(scenario.looks))
    return final[:, None] * accrued / accrued[-1]


def _checked_columns(given: object, shape: tuple[int, ...]) -> dict[str, Floats]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"A generator must return a dict of columns, such as observed and expected, not a "
            f"{type(given).__name__}."
        )
    columns = {}
    for name, values in given.items():
        check.choice(
            "A generator's column", name, [n for n in VALUE_COLUMNS if "censored" not in n]
        )
        try:
            array = np.asarray(values, dtype=float)
            knots = array.shape[-1:] if len(dims_of(name)) == 3 else ()
            columns[name] = np.broadcast_to(array, shape + knots).copy()
        except (TypeError, ValueError):
            raise InputError(
                f"The generator's column {name} must be numbers over {dims_of(name)}, for "
                f"{shape[0]} outcomes and {shape[1]} looks."
            ) from None
    return columns


def simulate_confounding(
    sizes: ArrayLike = (1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000),
    *,
    n_outcomes: int = 20,
    seed: int | None = None,
) -> xr.Dataset:
    """A growing cohort in which an unmeasured Z raises both exposure and outcomes.

    Z ~ Normal(0, 1), P(X) = 0.3 + 0.1·Z and P(Y) = 0.03 + 0.01·Z, each clipped to [0, 1].
    X has no effect on any outcome, so all are negative controls.

    Parameters
    ----------
    sizes : array_like
        Rising cohort sizes, which become the looks.
    n_outcomes : int
    seed : int, optional

    Returns
    -------
    xarray.Dataset
        As from `read`: the log odds ratio of a logistic regression of Y on X with its standard
        error, beside the binomial counts.
    """
    people = [
        check.whole("sizes", n, minimum=100, maximum=_MAX_PEOPLE)
        for n in check.vector("sizes", sizes)
    ]
    if (np.diff(people) <= 0).any():
        raise InputError("sizes are cumulative, and must rise.")
    n_outcomes = check.whole("n_outcomes", n_outcomes, minimum=1, maximum=10_000)
    seed = check.seed_or_fresh(seed)
    rng, looks = np.random.default_rng(seed), np.array(people)
    z = rng.standard_normal(looks[-1])
    exposed = rng.random(z.size) < 0.3 + 0.1 * z

    def so_far(flags: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.flatnonzero(flags), looks).astype(float)

    outcomes = (rng.random(z.size) < 0.03 + 0.01 * z for _ in range(n_outcomes))
    a, cases = np.stack([np.array([so_far(y & exposed), so_far(y)]) for y in outcomes], axis=1)
    b, c = so_far(exposed) - a, cases - a
    # With one binary covariate, logistic regression is the two-by-two table in closed form.
    table = np.stack([a, b, c, looks - a - b - c])
    table = np.where((table > 0).all(0), table, np.nan)
    columns = {
        "log_rr": np.log(table[0] * table[3] / (table[1] * table[2])),
        "se_log_rr": np.sqrt((1 / table).sum(0)),
        "observed": a,
        "total": cases,
        "p": np.broadcast_to(so_far(exposed) / looks, a.shape),
    }
    data = xr.Dataset(
        {name: (("outcome", "look"), values) for name, values in columns.items()},
        {"outcome": [f"outcome {i + 1}" for i in range(n_outcomes)], "look": looks},
    )
    return read(data, negative_controls="all").assign_attrs(simulated="confounding", seed=seed)
