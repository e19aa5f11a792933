"""`summary`: a result at a glance, in a notebook or a terminal."""

from dataclasses import dataclass

import xarray as xr

from ..bias import Bias
from . import provenance, wording
from .contents import Contents, Entry, Look, contents_of
from .figures import OUTLINE_MARK
from .rendering import render
from .standing import Section


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `summary` gives. It only shows itself."""

    _contents: Contents

    def _repr_html_(self) -> str:
        return render("summary.html", self._contents)

    def __repr__(self) -> str:
        contents, attrs = self._contents, self._contents.result.attrs
        lines = [f"SIMULATED DATA: {attrs['simulated']}"] if "simulated" in attrs else []
        lines += [_within(group, text) for group, text in contents.progress.items()]
        for section in Section:
            entries = contents.under(section)
            lines += ["", f"{section.value}: {len(entries)}"]
            for entry in entries:
                lines += _described(entry, contents.headings)
        lines += ["", *(_within(check.group, check.verdict) for check in contents.checks)]
        if contents.outline_bias:
            lines.append(f"{OUTLINE_MARK} Too certain: from mu and sigma alone. Give bias=.")
        for changes, kind in ((contents.revisions, "revised"), (contents.exclusions, "excluded")):
            if changes:
                lines.append(f"Data were {kind} for {wording.several(len(changes), 'outcome')}.")
        warnings = provenance.warnings_of(contents.result)
        lines += [f"Warning: {_within(group, text)}" for group, text in warnings]
        return "\n".join(map(wording.spelled_out, lines)).strip()


def _within(group: str, text: str) -> str:
    return f"{group}: {text}" if group else text


def _described(entry: Entry, headings: dict[str, str]) -> list[str]:
    standing, figures = entry.standing, []
    for name, figure in entry.figures.items():
        if name in headings:
            detail = f" ({figure.detail})" if figure.detail else ""
            figures.append(f"{headings[name].lower()} {figure.value or 'unavailable'}{detail}")
    title = _within(entry.group, entry.name) + "".join(f" [{tag}]" for tag in standing.tags)
    below = [standing.lead, ", ".join(figures[:3]), ", ".join(figures[3:]), *standing.notes]
    return [f"  {title}", *(f"      {line}" for line in below if line)]


def summary(result: xr.Dataset, *, bias: Bias | None = None, since: Look | None = None) -> Summary:
    """A result at a glance: signals, what could not be tested, and the controls' check.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`, perhaps by way of `load`.
    bias, since : optional
        As for `report`.

    Returns
    -------
    Summary
        It shows as a table in a notebook, and as plain text elsewhere. Its figures are those of
        `report`.
    """
    return Summary(contents_of(result, bias, None, since))
