"""The option ``design``, and what each design needs of the data."""

from typing import Literal

import numpy as np
import xarray as xr

from ..._support import InputError, any_from_here, warn
from .. import limits
from .draft import Draft
from .schema import BOUNDS, ESTIMATE, PROFILE

DesignName = Literal["counts", "conditional", "information"]
DESIGN = "design"
"""The attribute by which data and results remember any design but the default."""
OWN_COLUMN = {"conditional": "historical_events", "information": "information"}


def design_of(data: xr.Dataset) -> str:
    return data.attrs.get(DESIGN, "counts")


def design_attribute(design: str) -> dict[str, str]:
    return {} if design == "counts" else {DESIGN: design}


def check_design(draft: Draft, design: str) -> None:
    """Only a design that reads a column can find fault with it."""
    values = draft.values
    if "historical_events" in values:
        values["historical_events"][np.isnan(values["expected"])] = np.nan
    if "information" in values:
        estimated = draft.holds(("observed", "log_rr", "point"))
        passed_over = any_from_here(estimated) & ~estimated
        values["information"][passed_over] = np.nan
    if design == "conditional":
        _check_conditional(draft)
    elif design == "information":
        _check_information(draft)


def _check_conditional(draft: Draft) -> None:
    values, name = draft.values, "historical_events"
    if name not in values:
        raise InputError(
            'design="conditional" needs the columns observed, expected and historical_events: the '
            "events from which each outcome's expected number was estimated."
        )
    historical, counted = values[name], draft.holds(("observed", *BOUNDS))
    draft.refuse(
        counted & np.isnan(historical), name, "it is missing or no number, and the design needs it."
    )
    draft.refuse(
        (historical < 1) | (historical > limits.MAX_COUNT),
        name,
        f"{{value}} is not from 1 to {limits.MAX_COUNT:,}. Without a historical event there is no "
        "rate to compare with: leave the outcome out with exclude=.",
    )
    first = np.take_along_axis(historical, np.isfinite(historical).argmax(1)[:, None], 1)
    draft.refuse(
        np.abs(historical - first) > 1e-9 * first,
        name,
        "{value} differs from the {other} of an earlier look. It is the whole historical count, "
        "which stays as it is while new data accrue.",
        first,
    )
    np.copyto(historical, first, where=~np.isnan(values["expected"]))
    draft.refuse(
        draft.holds(BOUNDS), "observed", "it is censored, which the conditional design cannot take."
    )
    if draft.holds(ESTIMATE + PROFILE).any():
        warn("The conditional design uses the counts alone, not the estimates or profiles.")
    draft.values = {
        n: v for n, v in values.items() if n not in (*ESTIMATE, *PROFILE, "information")
    }


def _check_information(draft: Draft) -> None:
    if not draft.values.keys() & {"log_rr", "point"}:
        raise InputError(
            'The information is missing: design="information" needs log_rr and se_log_rr, or '
            "profiles. Counts have a design of their own, which is the default."
        )
    if (information := draft.values.get("information")) is not None:
        draft.refuse(
            (information <= 0) | np.isinf(information),
            "information",
            "it is 1 / se², which must be above 0 and finite, unlike {value}.",
        )
    estimated = draft.holds(("observed", "log_rr", "point"))
    to_come = ~any_from_here(np.asarray(estimated.any(0)))
    draft.refuse(
        draft.unlisted() & to_come & ~draft.holds(["information"]),
        "information",
        "it is missing. A look that no outcome has an estimate for is a planned one, and needs "
        "the 1 / se² that is expected by then.",
        shown=np.zeros(draft.given.shape),
    )
