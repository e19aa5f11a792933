"""The type 1 error when review removes cases, through the public calls.

python tests/benchmarks/revisions.py [poisson | binomial | strata | weekly] [OUTCOMES]

Null outcomes have 12 looks and no bias, and a case is removed two looks after it is counted. Each
figure is the percentage that ever signal, with its standard error.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import revised

import bayescal as bc

LOOKS, SIZE = 12, 24
QUICK = {"bias": bc.Bias.normal(0, 0), "method": "exact", "seed": 1, "progress": False}
SPENDING = {"spending": bc.AlphaSpending(shape="pocock", planned_size=SIZE)}
RULES = {"flat": {}, "spending": SPENDING, "two-sided": SPENDING | {"alternative": "two_sided"}}
REVIEWS = {
    "none": (0.0, False),
    "10% of true events": (0.1, False),
    "30% of true events": (0.3, False),
    "10% of cases are false": (0.1, True),
    "30% of cases are false": (0.3, True),
}


def percent(result):
    rate = result["signal"].any("look").mean().item()
    return f"{100 * rate:.1f} ({100 * np.sqrt(rate * (1 - rate) / result.sizes['outcome']):.1f})"


def at_once(design, outcomes):
    print(f"| {design} | {' | '.join(RULES)} |")
    for review, (removed, false) in REVIEWS.items():
        make, rng = getattr(revised, design), np.random.default_rng(1)
        source = make(rng, (outcomes, LOOKS), SIZE, removed, false=false)
        data = bc.read(source, accept_falls=True, strata="site" if design == "strata" else None)
        rates = [percent(bc.surveil(data, **QUICK, **rule)) for rule in RULES.values()]
        print(f"| {review} | {' | '.join(rates)} |", flush=True)


def weekly(outcomes):
    """Poisson counts by `update`, with the past's expected counts restated by about 2% a week."""
    print("| weekly | flat | spending |")
    for review in ("none", "30% of true events", "30% of cases are false"):
        rng, (removed, false) = np.random.default_rng(1), REVIEWS[review]
        data = revised.poisson(rng, (outcomes, LOOKS), SIZE, removed, false=false)
        rates = []
        for rule in (RULES["flat"], SPENDING):
            result = None
            for look in range(1, LOOKS + 1):
                error = np.where(data["look"] < look, np.exp(rng.normal(0, 0.02)), 1)
                seen = data.assign(
                    observed=data["observed"].where(data["look"] <= look),
                    expected=data["expected"] * error,
                )
                seen = bc.read(seen, accept_falls=True)
                if result is None:
                    result = bc.surveil(seen, **QUICK, **rule)
                else:
                    result = bc.update(result, seen, bias=QUICK["bias"], progress=False)
            rates.append(percent(result))
        print(f"| {review} | {' | '.join(rates)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescalWarning)
    which, number = (*sys.argv[1:], None, None)[:2]
    for name in [which] if which else ["poisson", "binomial", "strata", "weekly"]:
        if name == "weekly":
            weekly(int(number or 4000))
        else:
            at_once(name, int(number or (10_000 if name == "poisson" else 2000)))
