"""Controls whose results would mislead a calibration."""

import math

import numpy as np
from scipy.special import logit

from .draft import ESTIMATE, VALUES, Draft
from .reasons import EXTREME, FAILED

_EXTREME = math.log(100)  # Where R's EmpiricalCalibration draws the line.


def drop_failed_controls(draft: Draft) -> None:
    if draft.failed is not None:
        failed = np.where(draft.unlisted() & ~np.isnan(_truth(draft)), draft.failed, "")
        for names in set(failed.flat) - {""}:
            draft.drop(failed == names, VALUES, f"{FAILED} ({names.replace(';', ',')})")


def drop_extreme_controls(draft: Draft) -> None:
    """An estimate that its counts bear out stays: a count of zero is data."""
    values, truth = draft.values, _truth(draft)
    error = values["log_rr"] - truth
    extreme = np.abs(error) > _EXTREME
    if "observed" in values:
        with np.errstate(divide="ignore", invalid="ignore"):
            if "expected" in values:
                crude = np.log(values["observed"] / values["expected"])
            else:
                crude = logit(values["observed"] / values["total"]) - logit(values["p"])
            extreme &= ~((crude - truth) * np.sign(error) > _EXTREME - 1)
    draft.drop(extreme, ESTIMATE, EXTREME)


def _truth(draft: Draft) -> np.ndarray:
    """A column of true log ratios, NaN for outcomes that are no controls."""
    stated = draft.per_outcome.get("true_log_rr", np.nan)
    return np.where(draft.per_outcome["negative_control"], 0.0, stated)[:, None]
