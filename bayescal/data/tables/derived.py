"""Columns that stand for a field of the schema: ratios, intervals, and the binomial share."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

_INTERVAL_WIDTH = 2 * 1.959963984540054  # of a 95% interval, in standard errors
_TEST_RESULTS = {"rr", "logrr", "selogrr", "onesidedp", "calibratedp", "pcalibrated", "psequential"}

# Records a problem for the masked rows, in the named field's column.
Flag = Callable[[np.ndarray, str, str], None]


def doubt_share(fields: dict[str, np.ndarray], header_keys: Collection[str], flag: Flag) -> None:
    """Flag a column called p that may hold p-values, where the user has not vouched for it."""
    share = fields["p"]
    suspect = np.zeros(len(share), bool)
    if "log_rr" in fields or _TEST_RESULTS & set(header_keys):
        # Beside test results, only a p that holds still while the data move is surely a share.
        frame = pd.DataFrame({name: fields[name] for name in ("outcome", "p", "total")}).dropna()
        distinct = frame.groupby("outcome").nunique()
        steady = frame["p"].nunique() == 1 and frame["total"].nunique() > 1
        steady |= (distinct["p"] == 1).all() and (distinct["total"] > 1).any()
        suspect = ~np.isnan(share) & (not steady)
    else:
        # A share drifts between looks; a p-value falls by orders of magnitude.
        positive = pd.Series(np.where(share > 0, share, np.nan))
        suspect = share * 20 < positive.groupby(fields["outcome"]).transform("max").to_numpy()
        suspect &= fields["total"] > 0
    flag(
        suspect,
        "p",
        "may be one of a column of p-values, not the share of cases exposed under the null. Give "
        "the share in a column null_share or z, or, if p is the share, pass columns={'p': 'p'}.",
    )


def derive(fields: dict[str, np.ndarray], flag: Flag) -> None:
    """Turn ratios, intervals and matching ratios into the fields of the schema."""
    for name in ("rr", "ci_lower", "ci_upper"):
        if name in fields:
            flag(fields[name] < 0, name, "is negative: it must be a ratio, not its logarithm.")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if "rr" in fields:
            fields["log_rr"] = np.log(fields["rr"])
        if "ci_lower" in fields:
            lower, upper = np.log(fields.pop("ci_lower")), np.log(fields.pop("ci_upper"))
            flag(lower > upper, "ci_lower", "is above the upper limit.")
            estimate = np.where(np.isfinite(fields["log_rr"]), fields["log_rr"], np.nan)
            outside = "leaves the ratio outside its interval, which must be on the ratio scale."
            flag(estimate < lower - 0.01, "ci_lower", outside)
            flag(estimate > upper + 0.01, "ci_upper", outside)
            fields["se_log_rr"] = (upper - lower) / _INTERVAL_WIDTH
        fields.pop("rr", None)
        if "z" in fields:
            ratio = fields.pop("z")
            flag(ratio <= 0, "z", "is not a matching ratio, which is above 0.")
            share = 1 / (1 + ratio)
            if "p" in fields:
                flag(
                    np.abs(fields["p"] - share) > 0.005,
                    "p",
                    "is not 1 / (1 + z), so one of the two is a test result. Say which gives the "
                    "null share with columns={'z': 'z'} or columns={'p': 'p'}.",
                )
                share = np.where(np.isnan(share), fields["p"], share)
            fields["p"] = share
        if "true_rr" in fields:
            true = fields.pop("true_rr")
            flag((true <= 0) | np.isinf(true), "true_rr", "is not a ratio above 0.")
            fields.setdefault("true_log_rr", np.log(true))
