"""How the result came about: revisions, exclusions, warnings, settings and versions."""

import platform
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from .._support import look_label, look_list
from .._version import __version__
from ..bias import describe_family, from_json
from ..surveillance import exclusions
from . import wording

_REVISIONS_SHOWN = 3
_REPLANNED = "final size was"
_CHANGE = re.compile(r"(?<= )(\d+(?:\.\d+)?)(, now | to )(\d+(?:\.\d+)?)(?=;|$)")
_NAMES = {
    "alpha": "Chance of a false signal allowed for each outcome (alpha)",
    "design": "Design",
    "alternative": "Looking for",
    "null_ratio": "Ratio tested against",
    "boundary": "Boundary",
    "first_test": "First look that is tested",
    "min_events": "Fewest cases that may signal",
    "multiplicity": "Allowance for the number of outcomes",
    "method": "Boundaries computed by",
    "inference": "Bias estimated by",
    "prior": "Bias model",
    "bias_model": "Bias differs by outcome",
    "min_controls": "Fewest negative controls",
    "leave_one_out": "Each control left out of its own fit",
    "accept_falls": "Counts may fall between looks",
}
_WORDS = {
    "greater": "an increase",
    "less": "a decrease",
    "two_sided": "an increase or a decrease",
    "monte_carlo": "Monte Carlo",
    "nuts": "posterior sampling (NUTS)",
    "grid": "posterior on a grid",
    "mle": "maximum likelihood",
    "stated": "the analyst's statement",
    "holm": "Holm",
    "benjamini_hochberg": "Benjamini–Hochberg",
}
_SWITCHES = ("leave_one_out", "accept_falls", "keep_extreme", "bias_per_look", "all_outcomes")
_ELSEWHERE = ("notes", "warnings", "simulated", "bayescal_version", "format_version")


@dataclass(frozen=True)
class Change:
    """What was revised or excluded for one outcome."""

    group: str
    outcome: str
    lines: list[str]
    control: bool = False


def revisions_of(result: xr.Dataset, group: str) -> list[Change]:
    """Each outcome's latest few, controls last. New rates can revise every look of them all."""
    changes, looks, control = [], result["look"].values, result["negative_control"].values
    for i in np.argsort(control, kind="stable") if "revision" in result else ():
        texts = [_of_data(text) for text in result["revision"].values[i].tolist()]
        revised = np.flatnonzero(texts)[::-1]
        shown = revised[: 1 if control[i] else _REVISIONS_SHOWN]
        lines = [f"Look {look_label(looks[j])}: {texts[j]}." for j in shown]
        if more := revised.size - shown.size:
            lines.append(f"And {wording.several(more, 'earlier look')}.")
        if lines:
            changes.append(Change(group, str(result["outcome"].values[i]), lines, bool(control[i])))
    return changes


def _of_data(revision: str) -> str:
    """Without the change of plan, and with no more digits than show each change."""

    def shorter(found: re.Match[str]) -> str:
        was, now = float(found[1]), float(found[3])
        digits = next((n for n in range(3, 10) if f"{was:.{n}g}" != f"{now:.{n}g}"), 10)
        was_text, now_text = (wording.count(x, digits) for x in (was, now))
        return f"{was_text}{found[2]}{now_text}"

    parts = (part for part in revision.split("; ") if not part.startswith(_REPLANNED))
    return _CHANGE.sub(shorter, "; ".join(parts))


def replanned(result: xr.Dataset) -> int:
    """Outcomes whose planned final size has moved, as all do whenever doses stray from the plan."""
    if "revision" not in result:
        return 0
    return int((np.char.find(result["revision"].values.astype(str), _REPLANNED) >= 0).any(1).sum())


def reasons_of(result: xr.Dataset) -> dict[str, dict[str, list[str]]]:
    """The looks that were excluded, by outcome and reason."""
    found: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for row in exclusions(result).itertuples():
        found[str(row.outcome)].setdefault(str(row.reason), []).append(str(row.look))
    return dict(found)


def exclusions_of(result: xr.Dataset, group: str) -> list[Change]:
    def line(reason: str, looks: list[str]) -> str:
        named = np.array([look for look in dict.fromkeys(looks) if look])
        where = f" at {look_list(named)}" if named.size else ""
        return f"{wording.several(len(looks), 'row')}{where}: {reason}."

    return [
        Change(group, outcome, [line(*each) for each in reasons.items()])
        for outcome, reasons in reasons_of(result).items()
    ]


def warnings_of(result: xr.Dataset) -> list[tuple[str, str]]:
    """Each with its group, or ""."""
    texts = [("", result.attrs.get("warnings", ""))]
    if "warnings" in result:
        groups, own = (np.atleast_1d(result[name].values) for name in ("group", "warnings"))
        texts += zip(groups.astype(str).tolist(), own.tolist(), strict=True)
    return [(group, line) for group, text in texts for line in text.splitlines() if line]


def settings_of(result: xr.Dataset) -> list[tuple[str, str]]:
    """Every attribute, so that none added later goes unreported. The main ones come first."""
    attrs = {"alternative": "greater", **result.attrs}
    prior = from_json(attrs["prior"])
    own_prior = attrs["inference"] in ("nuts", "grid") and "own model" not in attrs.get(
        "bias_model", ""
    )
    attrs["prior"] = str(prior) if own_prior else describe_family(prior)
    attrs.pop("own_function_values", None)
    if attrs.get("spending_planned_size") == "null":
        del attrs["spending_planned_size"]
    names = [name for name in dict.fromkeys([*_NAMES, *attrs]) if name in attrs]

    def value(name: str) -> str:
        if name in _SWITCHES:
            return "yes" if attrs[name] else "no"
        return f"{attrs[name]:.6g}" if isinstance(attrs[name], float) else str(attrs[name])

    return [
        (
            _NAMES.get(name, str(name).replace("_", " ").capitalize()),
            _WORDS.get(value(name), value(name)),
        )
        for name in names
        if name not in _ELSEWHERE
    ]


def versions_of(result: xr.Dataset) -> list[tuple[str, str]]:
    made_by, form = (result.attrs.get(f"{x}_version", "unknown") for x in ("bayescal", "format"))
    libraries = f"NumPy {np.__version__}, SciPy {scipy.__version__}, xarray {xr.__version__}"
    return [
        ("Analysis", f"bayescal {made_by}, result format {form}"),
        ("Report", f"bayescal {__version__}, Python {platform.python_version()}, {libraries}"),
    ]
