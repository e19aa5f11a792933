"""`report` and `summary`: a result as one HTML page, or at a glance in a notebook or a terminal."""

import os
from dataclasses import dataclass
from functools import cache

import jinja2
import xarray as xr
from markupsafe import Markup

from .._support import InputError
from .._version import __version__
from ..bias import Bias
from ..data import atomic_path
from . import chart, provenance, wording
from .contents import Contents, Entry, Look, contents_of
from .detectable import POWER
from .estimates import LEVEL
from .figures import OUTLINE_MARK
from .rows import FOLLOWED, GIVEN, Doses
from .status import Section


def report(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    bias: Bias | None = None,
    title: str | None = None,
    doses: Doses | None = None,
    since: Look | None = None,
) -> None:
    """Write a result as one self-contained HTML page, for a committee to read or print.

    New signals come first, then earlier ones, outcomes that could not be tested, and those with
    no signal. The check on negative controls, revisions, exclusions, warnings and settings follow.

    Parameters
    ----------
    result : xarray.Dataset
        From `surveil` or `update`, perhaps by way of `load`.
    path : str or path
        The file to write. One that exists is replaced only once the new one is whole.
    bias : Bias, optional
        The one that the result's latest look was tested against. Without it the bias is fitted
        again from the result's controls. Where that cannot be done, as for a bias that differs
        by outcome, figures rest on ``mu`` and ``sigma`` alone and are marked as too certain.
    title : str, optional
    doses : float or mapping, optional
        Doses given by the latest look, for excess cases where the result holds none. A mapping is
        by outcome; for a grouped result it is needed, and is by group.
    since : look, optional
        The look of the last report, if more than one has been added since. Signals after it are
        new. By default only those of the latest look are.

    Raises
    ------
    InputError
        If ``bias`` is not the result's, or the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}.")
    if title is not None and not isinstance(title, str):
        raise InputError(f"title must be text, not a {type(title).__name__}.")
    with atomic_path(path) as temporary:
        contents = contents_of(result, bias, doses, since)
        page = _render("report.html", contents, title or "Safety surveillance report")
        temporary.write_text(page, encoding="utf-8", newline="\n")


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `summary` gives. It only shows itself."""

    _contents: Contents

    def _repr_html_(self) -> str:
        return _render("summary.html", self._contents)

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
    status, figures = entry.status, []
    for name, figure in entry.figures.items():
        if name in headings:
            detail = f" ({figure.detail})" if figure.detail else ""
            figures.append(f"{headings[name].lower()} {figure.value or 'unavailable'}{detail}")
    title = _within(entry.group, entry.name) + "".join(f" [{tag}]" for tag in status.tags)
    below = [status.lead, ", ".join(figures[:3]), ", ".join(figures[3:]), *status.notes]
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


def _shown(value: object) -> object:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return wording.spelled_out(str(value)) if is_text else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["several"] = wording.several
    environment.globals |= {
        "VERSION": __version__,
        "Section": Section,
        "CHART": chart,
        "LEVEL": f"{LEVEL:.0%}",
        "POWER": f"{POWER:.0%}",
        "FOLLOWED": FOLLOWED,
        "GIVEN": GIVEN,
        "OUTLINE_MARK": OUTLINE_MARK,
    }
    return environment


def _render(template: str, contents: Contents, title: str = "") -> str:
    """Fill a template. Every value is escaped, and its control characters are spelled out."""
    result = contents.result
    return (
        _environment()
        .get_template(template)
        .render(
            contents=contents,
            title=title,
            attrs=result.attrs,
            alpha=f"{100 * result.attrs['alpha']:g}%",
            warnings=provenance.warnings_of(result),
            settings=provenance.settings_of(result),
            versions=provenance.versions_of(result),
        )
    )
