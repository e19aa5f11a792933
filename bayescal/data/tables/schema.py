"""Values over (outcome, look) while they are checked, with a record of what is set aside."""

import xarray as xr

BOUNDS = ("observed_min", "observed_max")
"""Of a censored count, which has no ``observed``."""
CENSORED = ("censored_point", "censored_log_likelihood", "censored_gradient")
"""The likelihood of a sum of censored increments."""
STRATA = ("stratum_cases", "stratum_share")
"""The cumulative cases at each distinct null share, which add up to ``total`` and ``p``."""
COUNTS = ("observed", "expected", "historical_events", "total", "p", *BOUNDS, *CENSORED, *STRATA)
ESTIMATE = ("log_rr", "se_log_rr")
PROFILE = ("point", "log_likelihood", "gradient")
VALUES = (*COUNTS, *ESTIMATE, *PROFILE, "information")
DOSES = ("doses", "doses_followed")
REMOVED = "removed_cases"
"""A sum would hide that one case was removed while others were added."""
CARRIED = (*DOSES, REMOVED)
"""They go from a Dataset into its result, and decide nothing."""
PER_OUTCOME = ("negative_control", "true_log_rr", "control_group", "blinded")
EXCLUSIONS = ("excluded_row", "excluded_outcome", "excluded_look", "excluded_reason")

LONG_NAMES = {
    "negative_control": "negative control",
    "true_log_rr": "true log rate ratio",
    "control_group": "negative control that the outcome derives from",
    "blinded": "OHDSI's diagnostics advise against looking at the result",
    "observed_min": "least that the censored cumulative count can be",
    "observed_max": "most that the censored cumulative count can be",
    "censored_point": "log mean count, or log odds of exposure, at the censored count's knot",
    "censored_log_likelihood": "log chance of what was published",
    "censored_gradient": "slope of that log chance",
    "observed": "cumulative observed events",
    "expected": "cumulative expected events",
    "historical_events": "events that the expected number rests on",
    "information": "planned cumulative information, 1 / se²",
    "stratum_cases": "cumulative cases that have this null share",
    "stratum_share": "share of those cases exposed under the null",
    "total": "cumulative cases, exposed or not",
    "p": "share of cases exposed under the null",
    "log_rr": "log rate ratio",
    "se_log_rr": "standard error of the log rate ratio",
    "point": "log rate ratio at the profile's knot",
    "log_likelihood": "profile log likelihood",
    "gradient": "slope of the profile log likelihood",
    "doses": "cumulative doses given",
    "doses_followed": "doses, weighted by the share of their risk window that is over and known",
    REMOVED: "cases removed since the look before",
    "excluded_row": "source of the excluded row",
    "excluded_outcome": "outcome of the excluded row",
    "excluded_look": "look of the excluded row",
    "excluded_reason": "reason for exclusion",
}
CELL = ("outcome", "look")

LISTED_FROM = "strata_listed_from"
"""The attribute with the first look of the table that the strata were summed from."""

KEEP_EXTREME = "keep_extreme"
"""The attribute by which that choice outlasts the checks that every call makes again."""
ACCEPT_FALLS = "accept_falls"
"""The same for that choice."""
IF_REMOVED = "If review removed a case, read with accept_falls=True."


def dims_of(name: str) -> tuple[str, ...]:
    if name in PER_OUTCOME:
        return ("outcome",)
    third = {"knot": PROFILE, "censored_knot": CENSORED, "stratum": STRATA}
    return ("outcome", "look", *(dim for dim, names in third.items() if name in names))


def without_empty_exclusions(data: xr.Dataset) -> xr.Dataset:
    """An axis of length 0 would leave ``to_dataframe()`` with no rows at all."""
    return data.drop_dims("exclusion") if data.sizes.get("exclusion") == 0 else data
