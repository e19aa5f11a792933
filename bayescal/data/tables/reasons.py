"""Why rows are excluded: by our checks, or at the user's request and in the user's words."""

import re

import xarray as xr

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
