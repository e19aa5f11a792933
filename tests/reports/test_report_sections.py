"""Where each outcome goes, and what else the page says."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pages import BIAS, Page, page_of, quietly, surveyed
from untidy import dataset, random_plans

import bayescal as bc
from bayescal.reports import wording

TESTS = Path(__file__).parents[1]
SECTIONS = ("new", "earlier", "untested", "quiet")
SAVED = [
    *(TESTS / f"format_{version}" / "result.nc" for version in (1, 2, 3)),
    *(path for path in sorted(TESTS.glob("format_?_*/*.nc")) if path.name != "data.nc"),
]


def table(counts, expected=(5, 10, 15), looks=(1, 2, 3)):
    rows = [
        {"outcome": name, "look": look, "observed": seen, "expected": size}
        for name, series in counts.items()
        for look, seen, size in zip(looks, series, expected, strict=False)
    ]
    return pd.DataFrame(rows).assign(negative_control=lambda x: x["outcome"].str.startswith("nc"))


def sections(page):
    return {section: names for section in SECTIONS if (names := page.names(section))}


def test_the_order_of_the_page():
    counts = {
        "quiet": [5, 10, 16],
        "late": [5, 10, None],
        "fell back": [20, 20, 20],
        "stopped": [20, 40],
        "new": [5, 10, 60],
        "nc": [20, 40, 60],
    }
    page = page_of(surveyed(table(counts, looks=pd.date_range("2026-03-01", periods=3, freq="7D"))))
    assert {section: set(names) for section, names in sections(page).items()} == {
        "new": {"new"},
        "earlier": {"fell back", "stopped"},
        "untested": {"late"},
        "quiet": {"quiet"},
    }
    order = [section.attrs["id"] for section in page.root.all("section")]
    assert order[:8] == [*SECTIONS, "controls", "revisions", "exclusions", "warnings"]
    assert "1 new signal 2 earlier signals 1 could not be tested 1 tested" in page.header
    assert "on 2026-03-01, with 20 cases" in page.outcome("fell back").text
    assert "no longer beyond the boundary, but the signal stands" in page.outcome("fell back").text
    assert "could not be tested again" in page.outcome("stopped").text
    assert "as they stood on 2026-03-08" in page.outcome("stopped").text
    assert "Controls that signalled: nc (on 2026-03-01)" in page.section("controls").text


def test_signals_since_the_last_report_are_new():
    looks = pd.date_range("2026-03-01", periods=3, freq="7D")
    counts = {"first": [30, 60, 90], "second": [5, 60, 90], "third": [5, 10, 90]}
    result = surveyed(table(counts, looks=looks))
    assert sections(page_of(result)) == {"new": ["third"], "earlier": ["second", "first"]}
    for since in ("2026-03-01", looks[0], looks[0].date(), looks.values[0], result["look"][0]):
        page = page_of(result, since=since)
        assert sections(page) == {"new": ["third", "second"], "earlier": ["first"]}
    assert "since look 2026-03-01" in page.section("new").text
    assert "New signal: 2" in repr(bc.summary(surveyed(table(counts)), since=1))
    assert page_of(result, since=looks[2]).names("new") == ["third"]
    for since in ("2026-03-02", "soon", 1):
        with pytest.raises(bc.InputError, match="2026-03-01 to 2026-03-15"):
            page_of(result, since=since)


def test_accrual_that_takes_a_boundary_past_alpha_is_flagged_at_the_top():
    none = bc.Bias.normal(0, 0)
    looks = np.arange(1, 7)

    def known_by(look):
        """Each look is eight times the last, though the plan always expects no more."""
        sizes = 8.0 ** np.minimum(looks, look) + 0.01 * looks
        return table({"x": np.where(looks <= look, sizes.round(), np.nan)}, sizes, looks)

    result = surveyed(known_by(1), bias=none)
    assert "alpha exceeded" not in page_of(result).html
    for look in looks[1:4]:
        result = quietly(bc.update, result, known_by(look), bias=none, progress=False)
    page = page_of(result)
    assert "For 1 outcome, marked “alpha exceeded”" in page.header
    assert page.numbers("x", "alpha")[0] > 7.5


def test_a_comparison_without_cases_says_so():
    page = page_of(surveyed(dataset(observed=[[0], [5]], total=[[0], [20]], p=0.3)))
    assert page.names("untested") == ["0"]
    assert "no case to compare yet" in page.outcome(0).text


BESIDE = {"other": [5, 10, 15]}
UNTESTED = {
    "could not be calibrated": (
        table({"x": [20, 40, 60], "nc": [5, 9, 15]}),
        {"inference": "grid"},
    ),
    "cannot signal": (table({"x": [50, None, None]}), {"first_test": 2}),
    "censored": (table({"x": ["<5"]}, expected=[0.3]), {}),
    "no design": (dataset(log_rr=[[2.0]], se_log_rr=0.2).assign_coords(outcome=["x"]), {}),
    "not tested": (table({"x": [5, 10], **BESIDE}), {}),
    "planned": (table({"x": [None] * 3, **BESIDE}), {}),
}


@pytest.mark.parametrize("status", UNTESTED)
def test_untested_never_reads_as_no_signal(status):
    data, options = UNTESTED[status]
    result = surveyed(data, **options)
    latest = np.flatnonzero(result["llr"].notnull().any("outcome"))[-1]
    assert result["status"].sel(outcome="x")[latest] == status
    page, summary = page_of(result, doses=1e6), bc.summary(result)
    assert page.names("untested") == ["x"]
    assert "could be tested" in page.section("new").text
    for shown in (page, Page(summary._repr_html_())):
        assert "Could not be tested" in shown.outcome("x").text
        assert "no signal" not in shown.outcome("x").text.lower()
    assert "Could not be tested: 1\n  x\n" in repr(summary)
    if status == "could not be calibrated":
        assert "With no allowance for bias it would have signalled at look 1" in page.html
        assert page.figure("x", "ratio") == "– not calibrated; raw ratio 4.00"


def test_every_status_in_the_manual_is_covered():
    manual = (TESTS.parent / "docs" / "results.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `([a-z ]+)` \|", manual.split("## Variables")[0], re.MULTILINE)
    assert set(listed) == {"signal", "no signal", *UNTESTED}


def test_an_earlier_hidden_count_is_not_passed_over():
    page = page_of(surveyed(table({"x": ["<5", 6]}, expected=[0.3, 6])))
    assert page.names("quiet") == ["x"]
    assert "may have crossed earlier" in page.outcome("x").text


def test_a_first_crossing_on_the_other_side_is_new():
    data = table({"both": [0, 200], "down": [20, 20]}, expected=[20, 60])
    result = surveyed(data, alternative="two_sided", boundary="constant_p")
    page = page_of(result)
    assert sections(page) == {"new": ["both", "down"]}
    assert re.search("an increase at look 2.*a decrease at look 1", page.outcome("both").text)
    last = result.sel(outcome="down", look=2)
    high, low = (int(last[f"events_to_signal{side}_calibrated"]) for side in ("", "_decrease"))
    assert page.figure("down", "boundary") == f"{high} or more or {low} or fewer"


def test_adjusted_signals_are_told_from_an_outcomes_own():
    counts = {"own": [5, 10, 34], "grew": [14, 20, 70], "both": [30, 60, 90]}
    counts |= {f"null {i}": [5, 10, 15] for i in range(20)}
    result = surveyed(table(counts), multiplicity="holm")
    assert result["first_signal_calibrated"].sel(outcome="grew") == 1
    page = page_of(result)
    assert (page.names("new"), page.names("earlier")) == (["grew", "own"], ["both"])
    assert "on its own only" in page.outcome("own").text
    assert "became a signal at look 3" in page.outcome("grew").text
    assert "leaves 2 of the 3 signals" in page.header


@pytest.mark.parametrize("binomial", [False, True])
def test_untidy_plans_put_each_outcome_where_its_status_says(binomial):
    rng = np.random.default_rng(3)
    data = random_plans(rng, binomial=binomial, outcomes=30, ratio=2.5)[0]
    whole = surveyed(data)
    for looks in (2, 4, 5):
        result = whole.isel(look=slice(looks))
        page = page_of(result, doses=1e5)
        for name, status in zip(result["outcome"].values, result["status"].values, strict=True):
            section = "quiet" if status[-1] == "no signal" else "untested"
            if "signal" in list(status):
                section = "earlier" if "signal" in list(status[:-1]) else "new"
            assert str(name) in page.names(section)
        assert not re.search(r"\bnan\b|\binf\b", page.html)


def test_a_result_without_its_first_looks_is_refused():
    result = surveyed(table({"x": [20, 20, 20]}))
    for part in (result.isel(look=2), result.isel(look=[1, 2])):
        with pytest.raises(bc.InputError, match="give the whole"):
            page_of(part)
    assert page_of(result.sel(outcome="x")).names("earlier") == ["x"]


def test_groups_share_the_sections_and_a_failure_is_untested():
    controls = {f"nc {i}": [5 + i, 10 + i, 15 + i] for i in range(7)}
    parts = {
        "north": table({"a": [5, 10, 15], **controls}),
        "south": table({"b": [5, 70], **controls}, expected=[5, 10]),
        "west": table({"c": [5, -1, 3]}),
    }
    data = pd.concat([part.assign(site=site) for site, part in parts.items()])
    result = surveyed(data, by="site", inference="grid")
    north, south, _ = result["group"].values
    page = page_of(result, doses={south: 1e6})
    assert sections(page) == {"new": ["b"], "untested": ["Every outcome"], "quiet": ["a"]}
    assert result["error"].values[2] in page.section("untested").text
    assert len(page.section("controls").all(class_="check")) == 2
    alone = page_of(surveyed(parts["south"], inference="grid"), doses=1e6)
    for other in (alone, page_of(result.sel(group=south), doses=1e6)):
        assert all(page.figure("b", x) == other.figure("b", x) for x in ("ratio", "excess"))
    assert "doses not known" in page.figure("a", "excess")
    assert north in page.outcome("a").text
    with pytest.raises(bc.InputError, match="map each group"):
        page_of(result, doses=1e6)
    with pytest.raises(bc.InputError, match="own bias"):
        page_of(result, bias=quietly(bc.fit_bias, parts["north"], inference="grid"))


def test_too_many_false_signals_are_flagged_at_the_top():
    for count, worrying in ((15, False), (60, True)):
        counts = {f"nc {i}": [5, 10, count if i < 4 else 15] for i in range(10)}
        page = page_of(surveyed(table(counts)))
        assert f"{4 * worrying} of 10 negative controls" in page.section("controls").text
        assert ("may be due to bias" in page.header) == worrying
        assert not sections(page)
    assert "40% (12% to 74%)" in page.section("controls").text


def test_controls_are_held_to_the_alpha_spent_so_far():
    counts = {f"nc {i}": [60 if i < 2 else 5, None, None] for i in range(30)}
    result = surveyed(table(counts, expected=(5, 100, 200)))
    assert bc.error_rates(result)["type_1_error_lower"].max() < 0.05
    assert re.search("2 of 30 negative controls.*clearly too many", page_of(result).header)


def test_revisions_exclusions_warnings_and_settings():
    first = table({"x": [5, None, None], "odd": [1, None, None]})
    first = surveyed(bc.read(first, exclude={"odd": "miscoded"}), alpha=0.025, min_events=2)
    result = quietly(bc.update, first, table({"x": [6, 11, None]}), bias=BIAS, progress=False)
    page = page_of(result)
    assert "Look 1: observed was 5, now 6" in page.section("revisions").text
    assert "miscoded" in page.section("exclusions").text
    assert "miscoded" in page.outcome("odd").text
    assert "were revised" in page.section("warnings").text
    assert "1 warning" in page.header
    assert "Look 2 of 3" in page.header
    assert "2.5% chance" in page.header
    settings = page.section("settings").text
    assert "Fewest cases that may signal2" in settings
    assert bc.__version__ in settings


def test_a_change_of_plan_does_not_bury_the_revisions():
    first = surveyed(table({name: [5, None, None] for name in ("nc", "x", "y")}, (5.12345, 10, 15)))
    counts = {"nc": [6, 11, None], "x": [5, 11, None], "y": [5, 11, None]}
    data = table(counts, (5.12345, 10, 16.54321))
    data.loc[(data["outcome"] == "y") & (data["look"] == 1), "expected"] = 5.12468
    page = page_of(quietly(bc.update, first, data, bias=BIAS, progress=False))
    revisions = page.section("revisions")
    assert [each.text for each in revisions.all("dt")] == ["y", "nc control"]
    assert "expected was 5.123, now 5.125." in revisions.text
    assert "has changed for 3 outcomes" in revisions.text


def test_blinded_outcomes_and_simulated_data_are_marked():
    data = dataset(observed=[[30], [5], [5]], expected=5).assign(
        blinded=("outcome", [True, True, False])
    )
    result = surveyed(data)
    assert "imulated" not in page_of(result).header
    result.attrs["simulated"] = "a scenario"
    page, summary = page_of(result), bc.summary(result)
    for shown in (page, Page(summary._repr_html_())):
        assert ["blinded" in shown.outcome(i).text for i in range(3)] == [True, True, False]
        assert "Simulated data" in shown.root.text
    assert repr(summary).startswith("SIMULATED")
    assert repr(summary).count("[blinded]") == 2


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_results_of_earlier_releases(path):
    result = bc.load(path)
    page, own = page_of(result), result.isel(outcome=~result["negative_control"].values)
    signals = own["outcome"].values[own["signal_calibrated"].any("look")].astype(str)
    assert set(page.names("new") + page.names("earlier")) == set(signals)
    assert sum(map(len, sections(page).values())) == own.sizes["outcome"]
    for name in page.names("new") + page.names("quiet"):
        assert ("not recorded" in page.figure(name, "alpha")) == ("alpha_spent" not in result)
        if "ratio" not in page.figure(name, "boundary"):
            reached = page.numbers(name, "observed")[0] >= page.numbers(name, "boundary")[0]
            assert reached == (name in signals)


def test_the_chart_crosses_where_the_result_does():
    result = surveyed(table({"x": [5, 30, 31]}))
    paths = {
        path.attrs["class"]: np.array(
            re.findall(r"([\d.]+) ([\d.]+)", path.attrs["d"]), dtype=float
        )
        for path in page_of(result).outcome("x").all("path")
    }
    bounds = result["events_to_signal_calibrated"].values[0]
    for name, values in (
        ("observed", [5, 30, 31]),
        ("expected", [5, 10, 15]),
        ("boundary", bounds),
    ):
        np.testing.assert_allclose(
            (1 - paths[name][:, 1] / 100) * max(*bounds, 31), values, atol=0.1
        )
    assert paths["crossing"].tolist() == [paths["observed"][1].tolist()]


def test_the_summary_has_the_reports_figures_and_keeps_its_styles_to_itself():
    result = surveyed(table({"a": [5, 10, 60], "b": [5, 10, 15]}))
    page, summary = page_of(result), bc.summary(result)
    shown = Page(summary._repr_html_())
    for name, figure in ((n, f) for n in "ab" for f in ("observed", "ratio", "detectable")):
        assert shown.figure(name, figure) == page.figure(name, figure)
    assert "calibrated ratio {:.2f} ({:.2f} to {:.2f})".format(*page.numbers("a", "ratio")) in repr(
        summary
    )
    css = re.sub(r"/\*.*?\*/", "", shown.root.all("style")[0].text)
    selectors = [
        part.strip() for rule in re.findall(r"([^{}]+)\{", css) for part in rule.split(",")
    ]
    assert selectors
    assert all(selector.startswith(".bayescal-summary") for selector in selectors)


def test_bad_arguments_leave_last_weeks_report_as_it_was(tmp_path):
    result, path = surveyed(table({"x": [5, 10, 15]})), tmp_path / "report.html"
    bc.report(result, str(path), title="Week 3")
    before = path.read_bytes()
    assert b"<title>Week 3</title>" in before
    for options in ({"doses": -1}, {"doses": "many"}, {"doses": {"y": 5}}, {"title": 3}):
        with pytest.raises(bc.InputError, match=next(iter(options))):
            bc.report(result, path, **options)
    with pytest.raises(bc.InputError, match="result of surveil"):
        bc.report(bc.read(table({"x": [5]})), path)
    with pytest.raises(bc.InputError, match="does not exist"):
        bc.report(result, tmp_path / "no" / "report.html")
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@given(st.floats(1e-5, 1e9))
def test_rounding_keeps_three_digits(value):
    assert float(wording.rounded(value).replace(",", "")) == pytest.approx(value, rel=0.0051)
