"""Why rows are excluded: by our checks, or at the user's request and in the user's words."""

import re
from collections.abc import Sequence

import xarray as xr

from ..._support import warn

EXTREME = "the control's ratio is wrong by a factor of over 100, as when a model fails to fit"
FAILED = "the control failed a diagnostic"
NO_INFORMATION = "the stratum has no information"
# Saved results hold these texts, so none may be taken out.
_OURS = re.compile(
    "|".join(
        (
            r"the (count|estimate|profile)( or \w+)* is missing",
            r"the (estimate|standard error) is (missing|infinite|zero or negative)",
            r"(the null share p|expected|total) is missing",
            r"the count is missing, though a later look has one",
            r"the count is censored \(too small to be published\)",
            r"an earlier look's count is unknown, so the sum is too",
            r"the profile has a missing or (infinite point|\+inf log likelihood)",
            r"the profile has fewer than two finite points",
            r"the profile's gradients are incomplete",
            r"the total is censored \(too small to be published\)",
            re.escape(EXTREME),
            re.escape(NO_INFORMATION) + r" \(.*\)",
            re.escape(FAILED) + r" \(.*\)",
        )
    )
)
PARTLY = " (the rest of the row is used)"


def is_ours(reason: str) -> bool:
    return all(_OURS.fullmatch(part) for part in reason.removesuffix(PARTLY).split("; "))


def excluded_by_user(data: xr.Dataset) -> dict[str, str]:
    """The outcomes that ``exclude=`` named, with their reasons."""
    if "excluded_reason" not in data:
        return {}
    listed = zip(data["excluded_outcome"].values, data["excluded_reason"].values, strict=True)
    return {str(outcome): str(reason) for outcome, reason in listed if not is_ours(str(reason))}


def warn_of_exclusions(notes: Sequence[tuple[str, str]]) -> None:
    """Given the outcome and the reasons of each row that our checks have just excluded."""
    extreme, failed = ([name for name, why in notes if k in why] for k in (EXTREME, FAILED))
    if unusable := len(notes) - len(extreme) - len(failed):
        warn(
            f"{unusable:,} {'row was' if unusable == 1 else 'rows were'} excluded as unusable, in "
            "whole or in part. bayescal.exclusions(data) lists which and why."
        )
    if extreme:
        warn(
            f"Estimates of the controls {_named(extreme)} were left out: a ratio that is wrong by "
            "a factor of over 100 is taken for a failed fit. To use them, read the source with "
            "keep_extreme=True."
        )
    if failed:
        warn(
            f"The controls {_named(failed)} were left out where they failed OHDSI's diagnostics, "
            f"in {len(failed):,} rows. bayescal.exclusions(data) lists which and why."
        )


def _named(outcomes: Sequence[str]) -> str:
    names = list(dict.fromkeys(outcomes))
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
