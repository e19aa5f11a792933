"""One rule of each kind, as options of the public calls."""

import numpy as np

import bayescal as bc


def root_scale(look, size, count):
    return (np.sqrt(count) - np.sqrt(size)) / size**0.25


ONE_CUT = {
    "constant p": {"boundary": "constant_p"},
    "bayesian": {"boundary": bc.BayesianBoundary(effect_location=-0.2, effect_scale=0.7)},
    "own statistic": {"boundary": root_scale},
    "delayed flat": {"first_test": 3},
    "delayed constant p": {"boundary": "constant_p", "first_test": 2},
}
SPENDING = {
    "obrien_fleming": {"spending": bc.AlphaSpending(shape="obrien_fleming")},
    "delayed gamma": {"spending": bc.AlphaSpending(shape="gamma", gamma=-2), "first_test": 2},
    "wald": {"spending": bc.AlphaSpending(shape="wald")},
    "own spending": {"spending": bc.AlphaSpending(shape=np.sqrt)},
    "delayed optimal": {"spending": bc.OptimalSpending(rate_ratio=2), "first_test": 2},
}
RULES = ONE_CUT | SPENDING


def functions_of(options):
    """What `update` and `tipping_point` must be given again."""
    own = callable(options.get("boundary")) or callable(
        getattr(options.get("spending"), "shape", 0)
    )
    return {name: value for name, value in options.items() if own and name != "first_test"}
