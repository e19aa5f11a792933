"""The type 1 error when review removes cases, through the public calls.

python tests/benchmarks/revisions.py [poisson | binomial | strata] [weekly]

Null outcomes have 12 looks and no bias, and a case is removed two looks after it is counted. A
boundary depends on the sizes and not on the exposed count, so each outcome's is held against many
fresh counts. Each figure is the percentage that ever signal, with its standard error.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayescal as bc

LOOKS, SIZE, WAIT, OUTCOMES, DRAWS = 12, 24, 2, 40, 2500
SHARES = {"poisson": None, "binomial": [0.3], "strata": [0.1, 0.3, 0.6]}
QUICK = {"bias": bc.Bias.normal(0, 0), "progress": False}
RULES = {
    "flat": {},
    "constant p": {"boundary": "constant_p"},
    "spending": {"spending": bc.AlphaSpending(shape="pocock", planned_size=SIZE)},
}
# The true events that stay, those that are removed, and the false cases, as multiples of the null.
REVIEWS = {
    "none": (1, 0, 0),
    "30% of true events": (0.7, 0.3, 0),
    "10% of cases are false": (1, 0, 1 / 9),
    "30% of cases are false": (1, 0, 3 / 7),
}


def standing(kept, doomed):
    """From each look's new cases, over the last axis."""
    gone = np.zeros_like(doomed)
    gone[..., WAIT:] = doomed.cumsum(-1)[..., :-WAIT]
    return (kept + doomed).cumsum(-1) - gone


def simulate(design, review, rng):
    """A table, and fresh exposed counts over (draw, outcome, look), the first being the table's."""
    rate, shares = SIZE / LOOKS, np.array(SHARES[design] or [1.0])[:, None]
    shape = DRAWS, OUTCOMES, len(shares), LOOKS
    if design == "poisson":
        kept, doomed, false = (rng.poisson(rate * part, shape) for part in review)
        exposed = standing(kept, doomed + false)
        sizes = {"expected": rate * np.arange(1, LOOKS + 1)}
    else:
        # False cases are all exposed, which is the worst case.
        means = rate / len(shares) * np.array(review)[:, None, None, None]
        means = means * np.stack([shares**0, shares**0, shares])[:, None]
        kept, doomed, false = rng.poisson(means, (3, *shape[1:]))
        exposed = standing(
            rng.binomial(kept, shares, shape), rng.binomial(doomed, shares, shape) + false
        )
        sizes = {"total": standing(kept, doomed + false), "null_share": shares}
    columns = dict(zip(["outcome", "site", "look"], np.indices(shape[1:]), strict=True))
    columns |= {"observed": exposed[0], **sizes}
    table = pd.DataFrame({n: np.broadcast_to(x, shape[1:]).ravel() for n, x in columns.items()})
    return table, exposed.sum(2)


def analyse(table, design, rule, weekly):
    strata = "site" if design == "strata" else None
    data = bc.read(table, negative_controls=[], accept_falls=True, strata=strata)
    if not weekly:
        return bc.surveil(data, method="exact", **QUICK, **rule)
    for look in range(LOOKS):
        seen = data.assign(observed=data.observed.where(data.look <= look))
        if design != "poisson":
            # The sizes to come are unknown, so the plan rises evenly from today's.
            now = data.total.isel(look=look, drop=True)
            rise = (SIZE - now).clip(0) * (data.look - look) / max(LOOKS - 1 - look, 1)
            for name in set(data) - {"observed", "negative_control"}:
                seen[name] = data[name].where(data.look <= look)
            seen["total"] = seen.total.fillna(now + np.ceil(rise))
            seen["p"] = seen.p.fillna(np.mean(SHARES[design]))
        if look == 0:
            result = bc.surveil(seen, method="exact", **QUICK, **rule)
        else:
            result = bc.update(result, seen, **QUICK)
    return result


def percent(result, exposed):
    crossed = exposed >= result.events_to_signal.values
    assert (crossed[0] == result.signal.values).all()
    rates = 100 * crossed.any(2).mean(0)
    return f"{rates.mean():.1f} ({rates.std(ddof=1) / np.sqrt(OUTCOMES):.1f})"


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescalWarning)
    weekly = "weekly" in sys.argv
    for design in [name for name in SHARES if name in sys.argv] or SHARES:
        print(f"| {design} | {' | '.join(RULES)} |")
        for name, review in REVIEWS.items():
            table, exposed = simulate(design, review, np.random.default_rng(1))
            results = [analyse(table, design, rule, weekly) for rule in RULES.values()]
            print(f"| {name} | {' | '.join(percent(x, exposed) for x in results)} |", flush=True)
