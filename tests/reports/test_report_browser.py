"""Hostile names and 200 outcomes, as text and in a real browser."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from browser import CHROMIUM, open_in_chromium
from pages import BIAS, Page, page_of, quietly, surveyed

import bayescal as bc

HOSTILE = [
    "<script>document.title='injected'</script>",
    "<img src=x onerror=\"document.title='injected'\">",
    '" onmouseover="x" class=\'injected\' &amp; &',
    "</style></title></svg></table></bdi><!-- <h1 class=injected>",
    "{{ 7 * 7 }} {% raw %}",
    "W" * 400,
    "a long name " * 40 + "ends",
    "التهاب عضلة القلب (2) 10",
    "reversed \u202e321 \u2066",
    "bell\x07 escape\x1b[31m line\nbreak",
    "tall a" + "\u0301" * 200,
]
COURSES = [[5, 10, 60], [30, 60, 90], [5, 10, np.nan], [5, 10, 15], [20, 40, 60]]
OUTCOMES = 200
PROBE = """<!DOCTYPE html><meta charset="utf-8">{frames}<pre id="out"></pre><script>
onload = () => out.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(f => {{
  const d = f.contentDocument, all = [...d.querySelectorAll("*")];
  const width = f.contentWindow.innerWidth, cells = d.querySelectorAll("h1, h3, th, td, dt, dd");
  return {{
    width, title: d.title, scroll: d.documentElement.scrollWidth, elements: all.length,
    outside: all.filter(e => e.getBoundingClientRect().right > width + 0.5).length,
    cut: [...cells].filter(e => e.scrollWidth > e.clientWidth + 1).length,
    requests: f.contentWindow.performance.getEntriesByType("resource").length,
    outcomes: d.querySelectorAll(".outcome").length,
  }};
}}));
</script>"""


def awkward(names):
    """Every name in every section, and wherever else a page has the user's words."""
    series = {f"{name} {i}": course for name in names for i, course in enumerate(COURSES)}
    controls = [name for name in series if name.endswith(" 4")]
    for i in range(OUTCOMES - len(series) + len(controls)):
        series[f"outcome {i}"] = COURSES[3]
    looks = [f"{i} {names[i]}" for i in (1, 3, 5)]
    table = pd.DataFrame(
        [
            {"outcome": name, "look": look, "observed": seen, "expected": size}
            for name, course in series.items()
            for look, seen, size in zip(looks, course, (5, 10, 15), strict=True)
        ]
    )
    options = {
        "negative_controls": controls,
        "exclude": {"outcome 0": names[3]},
        "look_order": looks,
    }
    earlier = table.assign(observed=table["observed"].where(table["look"] == looks[0]) - 1)
    first = surveyed(quietly(bc.read, earlier, **options))
    result = quietly(
        bc.update, first, quietly(bc.read, table, **options), bias=BIAS, progress=False
    )
    return result.assign_attrs({"warnings": names[1], "simulated": names[0], names[2]: names[5]})


@pytest.fixture(scope="module")
def pages():
    """With hostile words, and with harmless ones in the same places."""
    made = []
    for names in (HOSTILE, [f"name {i}" for i in range(len(HOSTILE))]):
        result = awkward(names)
        made.append((result, page_of(result, title=names[3] + names[5], doses=3e6)))
    return made


def markup(page):
    return sorted((each.tag, *sorted(each.attrs)) for each in page.root.all())


def test_names_are_text_and_nothing_else(pages):
    (result, page), (plain_result, plain) = pages
    summary = bc.summary(result)
    assert markup(page) == markup(plain)
    assert markup(Page(summary._repr_html_())) == markup(
        Page(bc.summary(plain_result)._repr_html_())
    )
    assert {f"{name} 0" for name in HOSTILE[:8]} < set(page.names("new"))
    assert "reversed \\u202e321 \\u2066 0" in page.names("new")
    for text in (page.html, summary._repr_html_(), repr(summary)):
        assert not re.search("[\x00-\x09\x0b-\x1f\u202e\u2066]", text)


def test_the_page_needs_nothing_from_outside(pages):
    page = pages[0][1]
    assert not {"script", "img", "iframe", "object"} & {each.tag for each in page.root.all()}
    links = {v for each in page.root.all() for k, v in each.attrs.items() if k in ("href", "src")}
    assert links - {f"#{each.attrs['id']}" for each in page.root.all("section")} == {"data:,"}
    assert not re.search(r"url\(|@import", page.root.all("style")[0].text)


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_in_chromium_nothing_is_injected_or_overflows(pages, tmp_path):
    (_, page), (_, plain) = pages
    # Without the page's own policy, so that the escaping alone must hold.
    unguarded, removed = re.subn(r"<meta http-equiv[^>]*>", "", page.html)
    assert removed == 1
    # A headless window cannot be as narrow as a phone, but a frame can.
    shown = [(plain.html, 390), *((unguarded, width) for width in (390, 880))]
    frames = "".join(
        f'<iframe style="width:{width}px" srcdoc="{html.escape(text)}"></iframe>'
        for text, width in shown
    )
    (probe := tmp_path / "probe.html").write_text(PROBE.format(frames=frames), encoding="utf-8")
    printed = re.search(r'<pre id="out">(.*?)</pre>', open_in_chromium(probe, "--dump-dom"))
    harmless, *hostile = json.loads(html.unescape(printed[1]))
    for found, width in zip(hostile, (390, 880), strict=True):
        assert found == {
            "width": width,
            "title": HOSTILE[3] + HOSTILE[5],
            "scroll": width,
            "elements": harmless["elements"] - removed,
            "outside": 0,
            "cut": 0,
            "requests": 0,
            "outcomes": OUTCOMES,
        }
