"""Making results, and reading a report back as its reader would."""

import re
import tempfile
import warnings
from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

import bayescal as bc

MU, SIGMA = 0.2, 0.15
BIAS = bc.Bias.normal(MU, SIGMA)
_VOID = ("meta", "link")


def quietly(call, *arguments, **options):
    """For awkward results, whose warnings are not the subject."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayescalWarning)
        return call(*arguments, **options)


def surveyed(data, **options):
    options = ({} if "inference" in options else {"bias": BIAS}) | {"method": "exact"} | options
    return quietly(bc.surveil, data, seed=1, progress=False, **options)


@dataclass
class Element:
    tag: str
    attrs: dict
    parts: list = field(default_factory=list)

    def all(self, tag=None, **attrs):
        found = []
        for part in (part for part in self.parts if isinstance(part, Element)):
            own = {k.replace("-", "_"): (v or "").split() for k, v in part.attrs.items()}
            if tag in (None, part.tag) and all(
                v in own.get(k.strip("_"), []) for k, v in attrs.items()
            ):
                found.append(part)
            found += part.all(tag, **attrs)
        return found

    @property
    def text(self):
        texts = (part if isinstance(part, str) else part.text for part in self.parts)
        return re.sub(r"\s+", " ", "".join(texts))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.root = html, Element("", {})
        self._open = [self.root]
        self.feed(html)
        assert self._open == [self.root]

    def handle_starttag(self, tag, attrs):
        self._open[-1].parts.append(element := Element(tag, dict(attrs)))
        if tag not in _VOID:
            self._open.append(element)

    def handle_endtag(self, tag):
        assert self._open.pop().tag == tag

    def handle_data(self, data):
        self._open[-1].parts.append(data)

    def section(self, name):
        return self.root.all("section", id=name)[0]

    @property
    def header(self):
        return self.root.all("header")[0].text

    def names(self, section):
        return [e.all(class_="name")[0].text for e in self.section(section).all(class_="outcome")]

    def outcome(self, name):
        (found,) = (e for e in self.root.all(class_="outcome") if e.all("bdi")[0].text == str(name))
        return found

    def figure(self, name, figure):
        cell = self.outcome(name).all(data_figure=figure)[0]
        return (cell.all("dd") or [cell])[0].text.strip()

    def numbers(self, name, figure):
        text = self.figure(name, figure).replace("−", "-").replace("∞", "inf").replace(",", "")
        return np.array([float(x) for x in re.findall(r"-?(?:inf|\d+\.?\d*)", text)])


def page_of(result, **options):
    with tempfile.TemporaryDirectory() as folder:
        bc.report(result, path := Path(folder) / "report.html", **options)
        return Page(path.read_text(encoding="utf-8"))


def assert_shown(shown, values):
    """Equal but for rounding to two decimals, or three digits."""
    np.testing.assert_allclose(shown, values, rtol=0.006, atol=0.0051)
