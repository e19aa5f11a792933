"""A result as users see it: its statuses, first signals, notes and labels, and its tables."""

import numpy as np
import pandas as pd
import xarray as xr

from .._support import Bools, InputError, any_from_here, labelled
from ..calibration import NOT_CALIBRATED, NOT_TESTED, cellwise
from ..data import BOUNDS, PER_OUTCOME
from .designs.choice import design_for
from .testing import multiplicity
from .testing.evidence import STAND_IN_NAMES
from .testing.loop import Rule
from .testing.record import AT_THE_STOP, ENDS

SIGNAL = "signal"
NO_SIGNAL = "no signal"
CANNOT_SIGNAL = "cannot signal"
CENSORED = "censored"
NO_DESIGN = "no design"
PLANNED = "planned"
APPLIED = (SIGNAL, NO_SIGNAL, CANNOT_SIGNAL, CENSORED)
"""The statuses of looks that were given a boundary."""
NEEDS_DESIGN = (
    "There are no thresholds or signals where a row has no size. MaxSPRT needs the size of every "
    "look: a column expected (Poisson), or total and null_share (binomial). LLRs and p-values "
    'stand. Estimates and profiles can be tested without sizes, by design="information".'
)

_ONLY_SOME = (
    "estimate_to_signal",
    "estimate_to_signal_decrease",
    "events_to_signal_decrease",
    "cut",
)
_IF_USED = (
    *STAND_IN_NAMES,
    *BOUNDS,
    *(name + suffix for name in _ONLY_SOME for suffix in ("", "_calibrated")),
)
_BOTH = {
    "events_to_signal": "the boundary: fewest cumulative events that signal; infinite if none can",
    "estimate_to_signal": "the boundary where an estimate or stand-in decides, as a log ratio",
    "events_to_signal_decrease": "most cumulative events that signal a decrease; -inf if none can",
    "estimate_to_signal_decrease": "highest estimate (log ratio) that signals a decrease",
    "alpha_spent_decrease": "the part of alpha_spent that signals a decrease",
    "signal_decrease": "this look's signal is of a decrease",
    **multiplicity.LONG_NAMES,
    "alpha_spent": "chance of a false signal by this look",
    "cv": "critical value: the boundary as an LLR",
    "cut": "the boundary's own statistic signals strictly beyond this",
    "p_sequential": "sequential p-value",
    "signal": "this look crosses the threshold; see the status where False",
    "borderline": "simulation error, of paths or of NUTS draws, could reverse this decision",
    "first_signal": "first look that signals; missing if none does",
}
LONG_NAMES = {
    **cellwise.LONG_NAMES,
    **_BOTH,
    **{f"{name}_calibrated": f"calibrated: {text}" for name, text in _BOTH.items()},
    **{
        f"{AT_THE_STOP}{suffix}{end}": f"{kind}{text} log ratio, allowing for stopping"
        for suffix, kind in (("", ""), ("_calibrated", "calibrated: "))
        for end, text in zip(
            ENDS, ("median-unbiased", "lower limit of the", "upper limit of the"), strict=True
        )
    },
    "llr": "log likelihood ratio against the null, on the sides that are tested",
    "p": "p-value of this look alone, on the sides that are tested",
    "p_calibrated": "calibrated: p-value of this look alone, on the sides that are tested",
    "null_ratio": "the margin that is tested against",
    "historical_events": "events that the expected number rests on",
    "information": "cumulative information, 1 / se²",
    "tested_estimate": "the log ratio that the information design holds to its boundary",
    "tested_se": "its standard error, matched to a profile and widened for few events",
    "p_sequential_se": "Monte Carlo standard error of p_sequential",
    "p_sequential_calibrated_se": "the same for p_sequential_calibrated, given the bias draws",
    "status_uncalibrated": "what could be concluded, without calibration",
    "likelihood": "the likelihood family used",
    "observed": "cumulative observed (exposed) events",
    "expected": "cumulative expected events",
    "total": "cumulative cases",
    "null_share": "exposed share of cases under the null",
    "true_log_rr": "known true log ratio",
    "planned_size": "size at which surveillance is planned to end",
    "mu": "centre of the bias (log ratio), from all controls",
    "sigma": "spread of the bias (log ratio), from all controls",
    "n_controls": "usable negative controls",
    "cv_calibrated_lower": "2.5% posterior quantile of the single-draw critical value",
    "cv_calibrated_upper": "97.5% posterior quantile of the single-draw critical value",
    "probability_above_cv": "posterior probability that the LLR exceeds the critical value",
    "decided_by": "what is held to the boundary: counts, pooled counts, a stand-in or an estimate",
    "stand_in_observed": "events of the count that stands in for an estimate or profile",
    "stand_in_expected": "expected events of that count",
    "stand_in_scale": "its log ratio per unit of the outcome's",
    "fit_seed": "seed of this look's NUTS fit",
    "plan_then": "sizes and shares, by look, that stood at this look and have since changed",
    "revision": "how later data differed from what this look was decided on",
}
_PER_LOOK = ("mu", "sigma", "n_controls", "fit_seed")
_PER_OUTCOME = (*PER_OUTCOME, "planned_size", "first_signal", "null_ratio", "estimate_sequential")
_PER_GROUP = ("error", "warnings", "excluded_")


def status_of(rule: Rule, calibrated: Bools | bool = True) -> np.ndarray:
    usable, exists = np.isfinite(rule.evidence.llr), rule.evidence.plans.exists
    later = any_from_here(usable)
    cases = [
        (~later & exists, PLANNED),
        (~usable, NOT_TESTED),
        (~exists, NO_DESIGN),
        (usable & np.logical_not(calibrated), NOT_CALIBRATED),
        (rule.record.signal, SIGNAL),
        (rule.undecided, CENSORED),
        (rule.record.cannot_signal, CANNOT_SIGNAL),
    ]
    return np.select([case for case, _ in cases], [status for _, status in cases], NO_SIGNAL)


def first_look(signal: xr.DataArray) -> xr.DataArray:
    """The label of the first True look; NaN, NaT or "" where there is none."""
    looks = signal["look"].values
    first = signal.isel(look=0, drop=True).copy(data=looks[signal.argmax("look").values])
    first.attrs = {}
    return (
        first.where(signal.any("look"), "")
        if looks.dtype.kind in "OU"
        else first.where(signal.any("look"))
    )


def conclude(result: xr.Dataset, *, by_accrual: bool) -> xr.Dataset:
    """Add what follows from the tests at all looks together.

    Under spending ``by_accrual``, a programme ends at its planned size and not at its last look.
    """
    for suffix in ("", "_calibrated"):
        result[f"first_signal{suffix}"] = first_look(result[f"signal{suffix}"])
    status = result["status_uncalibrated"]
    tested = status.isin(APPLIED).any("look")
    final = int((tested & ~(status == PLANNED).any("look")).sum())
    if by_accrual:
        size = result[design_for(result).size].where(result["llr"].notnull())
        final = int((tested & (size.max("look") >= result["planned_size"])).sum())
    notes = []
    if final:
        whom = "" if final == tested.sum() else f" for {final} outcomes"
        notes.append(
            f"No planned looks are left{whom}, so the last look is treated as final. "
            "To go on later, give the future looks now: rows with a size and no observed count."
        )
    if (status == NO_DESIGN).any():
        notes.append(NEEDS_DESIGN)
    unused = [name for name in _IF_USED if name in result and np.isnan(result[name].values).all()]
    result = result.drop_vars(unused)
    return labelled(result, LONG_NAMES, **(result.attrs | {"notes": "\n".join(notes)}))


def with_warnings(result: xr.Dataset, messages: list[str]) -> xr.Dataset:
    """Keep the latest call's warnings, for whoever reads the result without having run it."""
    result.attrs.pop("warnings", None)
    if messages:
        lines = (" ".join(message.splitlines()) for message in dict.fromkeys(messages))
        result.attrs["warnings"] = "\n".join(lines)
    return result


def checked_result(result: object) -> xr.Dataset:
    needed = {"p", "p_sequential", "status", "negative_control"}
    if (
        not isinstance(result, xr.Dataset)
        or not needed <= set(result.variables)
        or "alpha" not in result.attrs
    ):
        raise InputError("This needs a result of surveil, with its variables and attributes.")
    # Selecting one outcome or look drops its axis; put that back where it was.
    for dim, others in (("outcome", _PER_LOOK), ("look", _PER_OUTCOME)):
        if dim not in result.dims:
            lacking = [n for n in result if str(n).startswith((*others, *_PER_GROUP))]
            kept = {name: result[name].variable for name in lacking}
            result = result.drop_vars(lacking).expand_dims(dim).assign(kept)
    return result.transpose(..., "outcome", "look", "stratum", missing_dims="ignore")


def analysed_looks(result: xr.Dataset) -> np.ndarray:
    """The labels of the looks that have data, in any group."""
    tested = result["llr"].notnull()
    return result["look"].values[tested.any([dim for dim in tested.dims if dim != "look"]).values]


def to_frame(result: xr.Dataset) -> pd.DataFrame:
    """A result of `surveil` as a long table, with one row for each outcome and look.

    Where no decision was made, the signal columns are missing rather than False.
    """
    result = checked_result(result).drop_dims(["exclusion", "stratum"], errors="ignore")
    order = [dim for dim in ("group", "outcome", "look") if dim in result.dims]
    frame = result.to_dataframe(order).reset_index()
    for suffix, status in (("", "status_uncalibrated"), ("_calibrated", "status")):
        decided = frame[status].isin([SIGNAL, NO_SIGNAL])
        for name in (f"signal{suffix}", f"borderline{suffix}"):
            frame[name] = frame[name].astype("boolean").where(decided)
        if f"signal_decrease{suffix}" in frame:
            frame[f"signal_decrease{suffix}"] = (
                frame[f"signal_decrease{suffix}"].astype("boolean").where(decided)
            )
        if (name := f"signal_adjusted{suffix}") in frame:
            frame[name] = frame[name].astype("boolean").where(frame[f"p_adjusted{suffix}"].notna())
        if result["look"].dtype.kind == "i":
            frame[f"first_signal{suffix}"] = frame[f"first_signal{suffix}"].astype("Int64")
    front = [
        *order,
        "negative_control",
        "status",
        "llr",
        "cv_calibrated",
        "status_uncalibrated",
        "cv",
    ]
    return frame[front + [name for name in frame if name not in front]]


def exclusions(data: xr.Dataset) -> pd.DataFrame:
    """The rows left out of data or a result: ``row``, ``outcome``, ``look`` and ``reason``."""
    names = ["row", "outcome", "look", "reason"]
    if "excluded_group" in data:
        names.insert(0, "group")
    if "excluded_reason" not in data:
        return pd.DataFrame(columns=names, dtype=str)
    return pd.DataFrame({name: data[f"excluded_{name}"].values for name in names})
