"""Everything that a report or a summary says, before any layout."""

import contextlib
import datetime
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from .._support import InputError, look_label
from ..bias import Bias, BiasFit, fit_of
from ..data import own_part, split_groups
from ..surveillance import State, checked_result, hypothesis_of
from . import provenance
from .biases import check_is_own
from .chart import Chart, chart_of
from .controls import ControlsCheck, check_controls
from .estimates import estimate
from .figures import HEADINGS, Figure, at_the_stop, figures_of
from .provenance import Change
from .rows import Doses, doses_of, rows_of_interest, stated_doses, warn_if_unused
from .status import OutcomeStatus, Section, outcome_status

Look = int | float | str | datetime.date | np.datetime64 | xr.DataArray


@dataclass(frozen=True)
class Entry:
    """One outcome of interest, or a group that failed."""

    name: str
    group: str
    status: OutcomeStatus
    figures: dict[str, Figure] = field(default_factory=dict)
    chart: Chart | None = None


@dataclass
class Contents:
    result: xr.Dataset
    entries: list[Entry] = field(default_factory=list)
    progress: dict[str, str] = field(default_factory=dict)
    """By group, or under "": the latest look, and how far through the plan it is."""
    checks: list[ControlsCheck] = field(default_factory=list)
    revisions: list[Change] = field(default_factory=list)
    exclusions: list[Change] = field(default_factory=list)
    kinds_of_doses: set[str] = field(default_factory=set)
    failed_groups: int = 0
    replanned: int = 0
    outline_bias: bool = False
    """Some figure rests on the mean μ and σ alone."""
    since: str = ""
    """The look of the last report, if it was named."""
    unreported: frozenset[str] = frozenset()
    """The looks after that one."""

    def under(self, section: Section) -> list[Entry]:
        entries = [entry for entry in self.entries if entry.status.section is section]
        return sorted(entries, key=_urgency)

    @property
    def overspent(self) -> int:
        return sum(entry.status.overspent for entry in self.entries)

    @property
    def headings(self) -> dict[str, str]:
        return {k: text for k, text in HEADINGS.items() if k != "excess" or self.kinds_of_doses}


def _urgency(entry: Entry) -> tuple[bool, int]:
    """Signals that hold over all outcomes come first, and then the most recent."""
    return not entry.status.adjusted, -max(entry.status.crossings, default=0)


def contents_of(
    result: xr.Dataset, bias: Bias | None, doses: Doses | None, since: Look | None
) -> Contents:
    if isinstance(result, xr.Dataset) and "look" in result.coords and "look" not in result.dims:
        raise InputError("One look alone does not show earlier signals: give the whole result.")
    result, fit = checked_result(result), None if bias is None else fit_of(bias)
    _check_has_first_looks(result)
    contents = Contents(result)
    if since is not None:
        labels = [look_label(look) for look in result["look"].values]
        place = _place_of(since, labels, dated=result["look"].dtype.kind == "M")
        contents.since, contents.unreported = labels[place], frozenset(labels[place + 1 :])
    if "group" not in result.coords:
        _add(contents, result, "", fit, doses)
        return contents
    if "group" in result.dims:
        parts = split_groups(result)
        if fit is not None and fit.controls is not None:
            raise InputError("Each group has its own bias, which is found again: leave bias out.")
        by_group = stated_doses(doses, result["group"].values, "group")
        doses_in: dict[str, Doses | None] = {label: by_group.get(label) for label in parts}
    else:
        label = str(result["group"].item())
        parts, doses_in = {label: own_part(result)}, {label: doses}
    for label, part in parts.items():
        if isinstance(part, str):
            why = f"The analysis of this group failed: {part}"
            contents.entries.append(
                Entry("Every outcome", label, OutcomeStatus(Section.UNTESTED, why))
            )
            contents.failed_groups += 1
        else:
            _add(contents, part, label, fit, doses_in[label])
    return contents


def _place_of(since: Look, labels: list[str], *, dated: bool) -> int:
    label = look_label(since.values[()] if isinstance(since, xr.DataArray) else since)
    if dated:
        with contextlib.suppress(ValueError):
            label = look_label(np.datetime64(label))
    if label not in labels:
        raise InputError(
            f"since must be one of the result's looks, {labels[0]} to {labels[-1]}, not {label!r}."
        )
    return labels.index(label)


def _check_has_first_looks(result: xr.Dataset) -> None:
    """A result cut off at its end is that of an earlier date. One cut at its start misleads."""
    looks, firsts = result["look"].values, result["first_signal_calibrated"].values.ravel()
    if not looks.size:
        raise InputError("This result has no looks.")
    lost = firsts[pd.notna(firsts) & ~np.isin(firsts, looks)]
    lost = lost[lost != ""] if looks.dtype.kind in "OU" else lost[lost < looks[-1]]
    if lost.size:
        raise InputError(
            f"Look {look_label(lost[0])} has a first signal, but has been cut from this result: "
            "give the whole of it."
        )


def _add(
    contents: Contents, result: xr.Dataset, group: str, fit: BiasFit | None, doses: Doses | None
) -> None:
    state = State.of(result)
    if fit is not None:
        check_is_own(fit, state)
    result, rows, latest = state.table, rows_of_interest(state), state.latest
    stated = stated_doses(doses, result["outcome"].values, "outcome")
    warn_if_unused(rows, doses)
    dosed = {row.outcome: doses_of(row, latest, stated.get(row.name)) for row in rows}
    found = estimate(state, rows, fit, {i for i, (n, _) in dosed.items() if not math.isnan(n)})
    sides, reasons = hypothesis_of(state.protocol).sides, provenance.reasons_of(result)
    unreported = [look_label(look) in contents.unreported for look in result["look"].values]
    first_new = min([latest, *np.flatnonzero(unreported).tolist()])
    for row in rows:
        now = {"", row.label(max(latest, 0))}
        why = [reason for reason, looks in reasons.get(row.name, {}).items() if now & set(looks)]
        status = outcome_status(row, latest, first_new, why)
        if (level := state.protocol.sequential_interval) and (text := at_the_stop(row, level)):
            status.notes.append(text)
        figures = figures_of(row, found.get(row.outcome), dosed[row.outcome][0], sides)
        chart = chart_of(row, status.crossings)
        contents.entries.append(Entry(row.name, group, status, figures, chart))
    contents.progress[group] = _progress(result["look"].values, latest)
    contents.checks.append(check_controls(state, group))
    contents.revisions += provenance.revisions_of(result, group)
    contents.replanned += provenance.replanned(result)
    contents.exclusions += provenance.exclusions_of(result, group)
    contents.kinds_of_doses |= {kind for _, kind in dosed.values() if kind}
    contents.outline_bias |= not all(each.whole_bias for each in found.values())


def _progress(looks: np.ndarray, latest: int) -> str:
    if latest < 0:
        return "No look has data yet"
    label, ahead = look_label(looks[latest]), looks.size - 1 - latest
    text = f"Look {latest + 1}" + (f" of {looks.size}" if ahead else "")
    return text if label == str(latest + 1) else f"{text}: {label}"
