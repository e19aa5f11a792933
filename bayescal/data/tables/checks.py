"""The rules that every source must meet: contradictions raise, unusable cells are set aside."""

from collections.abc import Mapping

import numpy as np

from ..._support import InputError
from .counts import check_counts, check_strata
from .designs import check_design
from .draft import BOUNDS, CARRIED, CENSORED, ESTIMATE, STRATA, VALUES, Draft
from .growth import refuse_falls_of_unknown_share
from .profiles import check_profiles
from .request import Request
from .unfit import drop_extreme_controls, drop_failed_controls


def check(draft: Draft, request: Request, exclude: Mapping[str, str]) -> list[tuple[str, str]]:
    """Bring the draft to the schema. Lists the rows excluded other than by the user, and why."""
    if exclude:
        for i, outcome in enumerate(draft.outcome.tolist()):
            if str(outcome) in exclude:
                draft.exclude(i, exclude[str(outcome)])
    drop_failed_controls(draft)
    if draft.values.keys() & {"expected", "total"}:
        draft.values.setdefault("observed", np.full(draft.given.shape, np.nan))
    if "observed" in draft.values:
        check_counts(draft, request.cumulative, request.accept_falls)
        if request.accept_falls and "total" in draft.values and STRATA[0] not in draft.values:
            refuse_falls_of_unknown_share(draft)
    elif not request.cumulative:
        raise InputError(
            "cumulative=False adds up counts, and there are none. Estimates and profiles must "
            "each come from all the data up to their look."
        )
    if "log_rr" in draft.values:
        _check_estimates(draft)
        if not request.keep_extreme:
            drop_extreme_controls(draft)
    if "point" in draft.values:
        check_profiles(draft)
    check_design(draft, request.design)
    if STRATA[0] in draft.values:
        check_strata(draft)
    for name in CARRIED:
        if (values := draft.values.get(name)) is not None:
            draft.refuse((values < 0) | np.isinf(values), name, "{value} is negative or infinite.")
    empty = draft.unlisted() & ~draft.holds(VALUES)
    wanted = [name for name in ("observed", "log_rr", "point") if name in draft.values]
    words = {"observed": "count", "log_rr": "estimate", "point": "profile"}
    draft.drop(empty, VALUES, f"the {' or '.join(words[name] for name in wanted)} is missing")
    if not draft.holds(BOUNDS).any():
        draft.values = {n: v for n, v in draft.values.items() if n not in BOUNDS + CENSORED}
    notes = ((str(draft.outcome[i]), "; ".join(why)) for (i, _), (_, why) in draft.notes.items())
    return [note for note in notes if note[0] not in exclude]


def _check_estimates(draft: Draft) -> None:
    estimate, error = draft.values["log_rr"], draft.values["se_log_rr"]
    # Each test sees what the one before has blanked, so that a row gets one reason.
    draft.drop(np.isinf(estimate), ESTIMATE, "the estimate is infinite")
    draft.drop(np.isnan(estimate) & ~np.isnan(error), ESTIMATE, "the estimate is missing")
    draft.drop(np.isnan(error) & ~np.isnan(estimate), ESTIMATE, "the standard error is missing")
    draft.drop(error <= 0, ESTIMATE, "the standard error is zero or negative")
    draft.drop(np.isinf(error), ESTIMATE, "the standard error is infinite")
