"""The names, dimensions and attributes of the variables in a validated Dataset."""

import xarray as xr

CELL = ("outcome", "look")
"""The dimensions of a cell: one outcome at one look."""
BOUNDS = ("observed_min", "observed_max")
"""The limits of a censored count, whose ``observed`` is missing."""
CENSORED_COLUMNS = ("censored_point", "censored_log_likelihood", "censored_gradient")
"""The likelihood of a sum of censored increments, as a profile."""
STRATA = ("stratum_cases", "stratum_share")
"""The cumulative cases at each distinct null share, which add up to ``total`` and ``p``."""
COUNT_COLUMNS = (
    "observed",
    "expected",
    "historical_events",
    "total",
    "p",
    *BOUNDS,
    *CENSORED_COLUMNS,
    *STRATA,
)
"""Every variable that describes a cell's counts."""
ESTIMATE_COLUMNS = ("log_rr", "se_log_rr")
PROFILE_COLUMNS = ("point", "log_likelihood", "gradient")
VALUE_COLUMNS = (*COUNT_COLUMNS, *ESTIMATE_COLUMNS, *PROFILE_COLUMNS, "information")
"""Every variable from which a cell's likelihood, or the plan for it, follows."""
DOSES = ("doses", "doses_followed")
REMOVED_CASES = "removed_cases"
"""The cases removed at each look. A total would hide a removal among additions."""
CARRIED_COLUMNS = (*DOSES, REMOVED_CASES)
"""Variables that are copied from a Dataset into its result, and decide nothing."""
PER_OUTCOME = ("negative_control", "true_log_rr", "control_group", "blinded")
EXCLUSIONS = ("excluded_row", "excluded_outcome", "excluded_look", "excluded_reason")
"""The variables over ``exclusion``, which list the rows that were left out."""

STRATA_LISTED_FROM = "strata_listed_from"
"""The attribute that holds the first look of the table that the strata were summed from."""
KEEP_EXTREME = "keep_extreme"
"""The attribute that records ``keep_extreme=True``, since every call validates the data again."""
ACCEPT_FALLS = "accept_falls"
"""The attribute that records ``accept_falls=True``, for the same reason."""
ACCEPT_FALLS_ADVICE = "If review removed a case, read with accept_falls=True."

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
    REMOVED_CASES: "cases removed since the look before",
    "excluded_row": "source of the excluded row",
    "excluded_outcome": "outcome of the excluded row",
    "excluded_look": "look of the excluded row",
    "excluded_reason": "reason for exclusion",
}


def dims_of(name: str) -> tuple[str, ...]:
    """The dimensions of one of our variables."""
    if name in PER_OUTCOME:
        return ("outcome",)
    third = {"knot": PROFILE_COLUMNS, "censored_knot": CENSORED_COLUMNS, "stratum": STRATA}
    return ("outcome", "look", *(dim for dim, names in third.items() if name in names))


def without_empty_exclusions(data: xr.Dataset) -> xr.Dataset:
    """Drop an empty ``exclusion`` axis, which would leave ``to_dataframe()`` with no rows."""
    return data.drop_dims("exclusion") if data.sizes.get("exclusion") == 0 else data
