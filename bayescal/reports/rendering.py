"""Filling the templates. Every value is escaped, and its control characters spelled out."""

from functools import cache

import jinja2
from markupsafe import Markup

from .._version import __version__
from . import chart, provenance, wording
from .contents import Contents
from .detectable import POWER
from .doses import FOLLOWED, GIVEN
from .estimates import LEVEL
from .figures import OUTLINE_MARK
from .standing import Section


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


def render(template: str, contents: Contents, title: str = "") -> str:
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
