"""Each outcome's figures in words. One that cannot be had says why."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .._support import Floats
from ..maxsprt import DOWN, UP
from ..surveillance import COUNTS, ESTIMATE, STAND_IN
from . import wording
from .estimates import Estimates
from .rows import EXPECTED, Row

OUTLINE_MARK = "†"
HEADINGS = {
    "observed": "Observed",
    "expected": "Expected",
    "boundary": "Needed to signal",
    "ratio": "Calibrated ratio",
    "excess": "Excess per million doses",
    "detectable": "Detectable ratio",
    "alpha": "Alpha spent",
}


@dataclass(frozen=True)
class Figure:
    value: str | None
    """None if it cannot be had, and then ``detail`` is the reason."""
    detail: str = ""


def figures_of(
    row: Row, found: Estimates | None, doses: float, sides: tuple[int, ...]
) -> dict[str, Figure]:
    """Under the names of `HEADINGS`. ``found`` is None if the outcome was not calibrated."""
    if row.last < 0:
        return {}
    figures = {"observed": _observed(row), "expected": _expected(row)}
    if found is None:
        lacking = dict.fromkeys(HEADINGS, Figure(None, "not calibrated")) | figures
        if not math.isnan(row.now("estimate")) and row["likelihood"][row.last] != "censored":
            raw = wording.ratio(row.now("estimate"))
            lacking["ratio"] = Figure(None, f"not calibrated; raw ratio {raw}")
        return lacking
    return figures | {
        "boundary": _boundary(row, sides),
        "ratio": _ratio(found),
        "excess": _excess(found, doses),
        "detectable": _detectable(row, found),
        "alpha": _alpha(row),
    }


def _observed(row: Row) -> Figure:
    seen, total = row.now("observed"), row.now("total")
    among = "" if math.isnan(total) else f"of {wording.count(total)} in all"
    if not math.isnan(seen):
        return Figure(wording.count(seen), among)
    if math.isnan(row.now("observed_min")):
        return Figure(None, "no count given")
    least, most = (wording.count(row.now(f"observed_{end}")) for end in ("min", "max"))
    return Figure(f"{least} to {most}", among or "exact count hidden")


def _expected(row: Row) -> Figure:
    expected = row.now(EXPECTED)
    if math.isnan(expected):
        return Figure(None, "not given")
    past = row.now("historical_events")
    basis = "" if math.isnan(past) else f"from {wording.count(past)} past cases"
    return Figure(wording.rounded(expected), basis)


def _boundary(row: Row, sides: tuple[int, ...]) -> Figure:
    if not (decided_by := row["decided_by"][row.last]):
        return Figure(None, "no boundary")
    by_estimate = decided_by in (STAND_IN, ESTIMATE)
    kind, show = ("estimate", wording.ratio) if by_estimate else ("events", wording.count)
    high, low = (row.now(f"{kind}_to_signal{side}_calibrated") for side in ("", "_decrease"))
    parts = []
    if UP in sides and math.isfinite(high):
        parts.append(show(high) + (" or more" if len(sides) > 1 else ""))
    if DOWN in sides and math.isfinite(low):
        parts.append(f"{show(low)} or {'less' if by_estimate else 'fewer'}")
    if not parts:
        return Figure(None, "nothing could signal")
    details = [f"or {parts[1]}"] if len(parts) > 1 else []
    if len(parts) < len(sides):
        details.append(f"no {'decrease' if math.isfinite(high) else 'increase'} could signal")
    if by_estimate:
        now = row.now("tested_estimate" if decided_by == ESTIMATE else "estimate")
        details.append(f"as a raw ratio, now {wording.ratio(now)}")
        if row.too_few:
            details.append(f"and {row.min_events} cases")
    elif sides == (UP,) and high > row.now("observed"):
        details.append(f"{wording.count(high - row.now('observed'))} short")
    return Figure(parts[0], "; ".join(details))


def _interval(values: Floats, show: Callable[[float], str], found: Estimates) -> Figure:
    about, mark = "about " * found.from_profile, _mark(found)
    middle, lower, upper = values.tolist()
    limits = f"{show(lower)} to {show(upper)}"
    if math.isnan(middle):
        return Figure(limits + mark, "limits only: count hidden")
    return Figure(f"{about}{show(middle)}{mark}", limits)


def _mark(found: Estimates) -> str:
    return "" if found.whole_bias else OUTLINE_MARK


def _ratio(found: Estimates) -> Figure:
    if found.log_ratio is None:
        return Figure(None, "needs the profile: see bc.calibrate")
    return _interval(found.log_ratio, wording.ratio, found)


def _excess(found: Estimates, doses: float) -> Figure:
    if math.isnan(doses):
        return Figure(None, "doses not known")
    if found.excess is None:
        return Figure(None, "needs unadjusted counts")
    per_million = 1e6 * found.excess / doses
    # Digits far below the interval's width would be noise.
    width = per_million[2] - per_million[1]
    decimals = max(1 - math.floor(math.log10(max(width / 2, 1e-6))), 0)

    def show(value: float) -> str:
        return f"{value:z,.{decimals}f}".replace("-", "−")

    return _interval(per_million, show, found)


def _detectable(row: Row, found: Estimates) -> Figure:
    decided_by = row["decided_by"][row.last]
    if not found.detectable:
        return Figure(None, "no boundary")
    if any(math.isnan(effect) for effect in found.detectable.values()):
        return Figure(None, "counts too large to compute")
    if decided_by in (STAND_IN, ESTIMATE) and row.too_few and UP in found.detectable:
        return Figure(None, f"fewer than the {row.min_events} cases needed")
    about = "" if decided_by == COUNTS else "about "
    parts = [
        f"{about}{wording.ratio(effect)}{_mark(found)}"
        for effect in found.detectable.values()
        if math.isfinite(effect)
    ]
    if not parts:
        return Figure("none", "no effect could be found yet")
    if len(parts) < len(found.detectable):
        lacking = "decrease" if math.isfinite(found.detectable[UP]) else "increase"
        return Figure(parts[0], f"no {lacking} could be found yet")
    return Figure(parts[0], f"or {parts[1]} for a decrease" if len(parts) > 1 else "")


def _alpha(row: Row) -> Figure:
    if not row["decided_by"][row.last]:
        return Figure(None, "no boundary")
    if math.isnan(spent := row.now("alpha_spent_calibrated")):
        return Figure(None, "not recorded by that release")
    return Figure(wording.percent(spent), f"{100 * row.alpha:g}% allowed")


def at_the_stop(row: Row, level: float) -> str:
    """What ``sequential_interval`` adds, as a sentence; or ""."""
    middle, lower, upper = (
        row.own(f"estimate_sequential_calibrated{end}") for end in ("", "_lower", "_upper")
    )
    if math.isnan(lower):
        return ""
    when = "at the first signal" if row.flags("signal_calibrated").any() else "so far"
    limits = f"{100 * level:g}% interval {wording.ratio(lower)} to {wording.ratio(upper)}"
    value = f"has a {limits}" if math.isnan(middle) else f"is {wording.ratio(middle)} ({limits})"
    return f"Allowing for repeated looks, the calibrated ratio {when} {value}."
