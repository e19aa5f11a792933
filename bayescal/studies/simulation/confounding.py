"""The paper's first experiment: more data shrink the interval, but not the bias."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._support import InputError, check
from ...data import read

_MAX_PEOPLE = 50_000_000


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
