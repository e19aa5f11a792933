"""Where each outcome stands at the latest look, and what a reader must know about that."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from .._support import look_list
from ..calibration import NOT_CALIBRATED, NOT_TESTED
from ..surveillance import CANNOT_SIGNAL, CENSORED, NO_DESIGN, NO_SIGNAL, PLANNED, SIGNAL
from . import wording
from .rows import Row


class Section(Enum):
    """In the order of the report."""

    NEW = "New signal"
    EARLIER = "Earlier signal"
    UNTESTED = "Could not be tested"
    QUIET = "No signal"


WHY_UNTESTED = {
    NOT_CALIBRATED: "The bias could not be estimated, as when there are too few usable negative "
    "controls.",
    CANNOT_SIGNAL: "No possible count could have signalled at this look: there are too few cases, "
    "or testing has not begun.",
    CENSORED: "The count was published only as a range, and the boundary lies inside it. The true "
    "count may be a signal: ask for it.",
    NO_DESIGN: "The data give an estimate but not the size of the study, so there is no boundary.",
    NOT_TESTED: "There were no usable data at this look.",
    PLANNED: "The data for this look have not arrived.",
}
NO_CASES = "There is no case to compare yet, after exposure or otherwise."
_OVERSPENT = 1.5
"""Of alpha. Estimating the bias afresh at each look often takes the total somewhat past it."""


@dataclass
class OutcomeStatus:
    """The section of the report that an outcome goes in, and what is said of it there."""

    section: Section
    lead: str = ""
    """Why it is in that section."""
    tags: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    crossings: list[int] = field(default_factory=list)
    """The first look to cross on each side."""
    adjusted: bool = False
    """It has signalled even allowing for all the outcomes of interest."""
    overspent: bool = False
    """It has spent well over alpha."""


def outcome_status(row: Row, latest: int, first_new: int, why_excluded: list[str]) -> OutcomeStatus:
    """``latest`` is the last look with any data, or -1. Signals are new from ``first_new`` on."""
    status = str(row["status"][latest]) if latest >= 0 else str(row["status"][0])
    down = row.flags("signal_decrease_calibrated")
    sides = {"an increase": row.flags("signal_calibrated") & ~down, "a decrease": down}
    firsts = {side: int(crossed.argmax()) for side, crossed in sides.items() if crossed.any()}
    if firsts:
        found = _signalled(row, firsts, first_new, status)
    elif status == NO_SIGNAL:
        found = OutcomeStatus(Section.QUIET)
    elif status == NOT_TESTED and row["total"][latest] == 0:
        found = OutcomeStatus(Section.UNTESTED, NO_CASES)
    else:
        found = OutcomeStatus(Section.UNTESTED, WHY_UNTESTED[status])
        found.notes += [f"Left out: {reason}." for reason in why_excluded]
    if not firsts:
        _note_history(found, row, latest)
    if 0 <= row.last < latest:
        found.notes.append(f"The figures are as they stood {row.when(row.last)}.")
    if row.own("blinded", 0):
        found.tags.append("blinded")
        found.notes.insert(0, "The study's diagnostics advise against acting on this result.")
    if row.now("alpha_spent_calibrated") > _OVERSPENT * row.alpha:
        found.overspent = True
        found.tags.append("alpha exceeded")
    if (margin := row.own("null_ratio", 1)) != 1:
        found.tags.append(f"tested against a ratio of {margin:g}")
    if np.isfinite(truth := row.own("true_log_rr")):
        found.tags.append(f"known true ratio {wording.ratio(truth)}")
    return found


def _signalled(row: Row, firsts: dict[str, int], first_new: int, status: str) -> OutcomeStatus:
    in_order = sorted(firsts.items(), key=lambda item: -item[1])
    found = OutcomeStatus(
        Section.NEW if max(firsts.values()) >= first_new else Section.EARLIER,
        " ".join(_crossing(row, side, look) for side, look in in_order),
        ["decrease"] if "a decrease" in firsts else [],
        crossings=list(firsts.values()),
    )
    if status == NO_SIGNAL:
        found.notes.append("It is no longer beyond the boundary, but the signal stands.")
    elif status != SIGNAL:
        why = WHY_UNTESTED[status]
        found.notes.append(f"The signal stands, but could not be tested again. {why}")
    if not (row.flags("signal_calibrated") & ~row.flags("borderline_calibrated")).any():
        _note_borderline(found)
    if "signal_adjusted_calibrated" in row:
        _note_adjustment(found, row, first_new)
    return found


def _crossing(row: Row, side: str, look: int) -> str:
    which = f"for {side} " if "signal_decrease_calibrated" in row else ""
    text = f"First crossed the boundary {which}{row.when(look)}"
    suffix = "_decrease" if side == "a decrease" else ""
    seen, bound = row["observed"][look], row[f"events_to_signal{suffix}_calibrated"][look]
    if not np.isfinite([seen, bound]).all():
        return f"{text}."
    cases = f"{wording.count(seen)} case{'' if seen == 1 else 's'}"
    return f"{text}, with {cases} against a boundary of {wording.count(bound)}."


def _note_adjustment(found: OutcomeStatus, row: Row, first_new: int) -> None:
    adjusted = row.flags("signal_adjusted_calibrated")
    found.adjusted = bool(adjusted.any())
    if not found.adjusted:
        found.tags.append("on its own only")
        found.notes.append("It is not a signal once the number of outcomes is allowed for.")
        return
    first = int(adjusted.argmax())
    found.tags.append("holds over all outcomes")
    found.notes.append(
        f"Allowing for the number of outcomes, it became a signal {row.when(first)}."
    )
    if first >= first_new:  # Under such a protocol, this is the look that calls for action.
        found.section = Section.NEW


def _note_borderline(found: OutcomeStatus) -> None:
    found.tags.append("borderline")
    found.notes.append("So close to the boundary that simulation error could reverse this.")


def _note_history(found: OutcomeStatus, row: Row, latest: int) -> None:
    """Of an outcome that has not signalled: what its other looks, and the plain test, add."""
    status, before = row["status"][: max(latest, 0)], row.looks[: max(latest, 0)]
    if found.section is Section.UNTESTED and (status == NO_SIGNAL).any():
        last = row.when(int(np.flatnonzero(status == NO_SIGNAL)[-1]))
        found.notes.append(f"It was last tested {last}, and was short of the boundary.")
    if (hidden := status == CENSORED).any():
        found.tags.append("may have crossed earlier")
        found.notes.append(
            f"At {look_list(before[hidden])} the count was published only as a range, and may "
            "have reached the boundary."
        )
    missed = np.isin(status, [NOT_CALIBRATED, NO_DESIGN])
    if found.section is Section.QUIET and missed.any():
        looks = wording.several(int(missed.sum()), "look")
        found.notes.append(f"It could not be tested at {looks}.")
    if row.flags("borderline_calibrated").any():
        _note_borderline(found)
    if (plain := row.flags("signal")).any():
        found.notes.append(
            f"With no allowance for bias it would have signalled {row.when(int(plain.argmax()))}."
        )
