"""Text as people and spreadsheets save it, and the order of looks."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayescal import BayescalWarning, InputError
from bayescal.data import read
from bayescal.data.formats import entries

CLEAN = """\
outcome,look,observed,expected,negative_control
Ménière,1,0,0.5,true
Ménière,2,1200,1100.25,true
b,2,,3.125,false
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",,", ",NA,").replace(",", "  "),
        CLEAN.replace("é", "e\u0301", 1),
        CLEAN.replace("true", "Yes").replace("false", "no"),
        CLEAN.replace("true", "x").replace("false", ""),
        CLEAN.replace("1200", '"1,200"'),
        CLEAN.replace("b,2", CLEAN.splitlines()[0] + "\nb,2"),
        "Counts by outcome, look and site\n\n" + CLEAN.replace("\nb", "\n,,,,\n\nb"),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1200", "1.200").replace("1100", "1\xa0100"),
    ],
    ids=lambda content: "",
)
def test_other_spellings_give_the_clean_result(write, content):
    xr.testing.assert_identical(read(write(content, "other.csv")), read(write(CLEAN)))


def test_a_legacy_code_page_is_reported_or_stated(write):
    with pytest.warns(BayescalWarning, match="line 2.*encoding="):
        assert read(write(CLEAN, encoding="cp1252")).outcome[0] == "Ménière"
    path = write(CLEAN.replace("Ménière", "Грипп"), encoding="cp1251")
    assert read(path, encoding="cp1251").outcome[0] == "Грипп"
    with pytest.raises(InputError, match="line 2 is not valid utf-8"):
        read(path, encoding="utf-8")


@pytest.mark.parametrize(("cell", "other"), [("1.250", ","), ("1,250", ".")])
def test_a_number_that_reads_both_ways_needs_the_decimal_mark(write, cell, other):
    path = write(f"outcome;observed;expected;negative_control\na;1;{cell};1\n")
    with pytest.raises(InputError, match=r"line 2, column 'expected'.*decimal="):
        read(path)
    assert read(path, decimal=cell[1]).expected.item() == 1.25
    assert read(path, decimal=other).expected.item() == 1250


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (CLEAN.replace("0.5", "0,5"), "line 2 has 6 cells"),
        (CLEAN[:-9], "line 4 has 4 cells"),
        (CLEAN.replace("b,2", '"b,2'), "line 4.*quotes"),
        (EUROPEAN.replace("1100,25", "1100.25"), "line 3, column 'expected'"),
        ("Title\n\n" + CLEAN.replace("1200", "1_200"), "line 5, column 'observed'"),
        (CLEAN.encode().replace(b"b,2", b"b\xe9,2"), "line 4 is not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a text table"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
    ],
    ids=lambda value: "",
)
def test_broken_text_is_refused_with_its_line(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write(content))


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17E}", "{:,}"]), st.booleans())
def test_numbers_survive_any_spelling(value, form, comma):
    written = form.format(value).replace("-", "−")
    if comma:
        written = written.translate(str.maketrans(",.", ".,"))
    assert entries.number(written, "," if comma else ".") == value


def looks(labels, **options):
    """The look axis, and the position of each given label on it."""
    frame = pd.DataFrame({"outcome": "a", "look": labels, "log_rr": range(len(labels))})
    data = read(frame.assign(se_log_rr=1), negative_controls=[], **options)
    xr.testing.assert_identical(read(data), data)
    return data.look.values, np.argsort(data.log_rr.values[0]).tolist()


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        (["10", "2.0"], "i"),
        (["10,5", "2"], "f"),
        (["Look 10", "look 2"], "U"),
        (["Q1 2022", "Q4 2021"], "U"),
        (["2022-01", "2021-12"], "U"),
        (["2021-10-01", "2021-02-01 12:30"], "M"),
        (["01/10/2021", "13/02/2021"], "M"),
        (["10/01/2021", "2/13/2021"], "M"),
        (["01.10.2021", "02.02.2021"], "M"),
        (["April 2022", "Sept 2021"], "M"),
        (["1 Apr 2021", "2 Feb 2021"], "M"),
        (pd.to_datetime(["2021-10-01", "2021-02-01"], utc=True), "M"),
        (pd.Categorical(["final", "interim"], ["interim", "final"], ordered=True), "U"),
    ],
)
def test_looks_are_put_in_time_order(labels, kind):
    axis, positions = looks(labels)
    assert (axis.dtype.kind, positions) == (kind, [1, 0])


@pytest.mark.parametrize(
    ("labels", "message", "fix"),
    [
        (["final", "interim"], "look_order=", {"look_order": ["interim", "final", "later"]}),
        (["day -1", "day -7"], "look_order=", {"look_order": ["day -7", "day -1"]}),
        (["yr 0.5", "yr 0.25"], "look_order=", {"look_order": ["yr 0.25", "yr 0.5"]}),
        (["2", "1,125"], "decimal=", {"decimal": ","}),
        (["Jan", "Dec"], "look_order=", {"look_order": ["Dec", "Jan"]}),
        (["01/02/2021", "02/01/2021"], "row 1.*date_format=", {"date_format": "%d/%m/%Y"}),
        (["2021.10", "2021.9"], "date_format='%Y.%m'", {"date_format": "%Y.%m"}),
        (["01.2022", "12.2021"], "date_format='%m.%Y'", {"date_format": "%m.%Y"}),
    ],
)
def test_looks_of_unknown_order_name_the_fix(labels, message, fix):
    with pytest.raises(InputError, match=message):
        looks(labels)
    assert looks(labels, **fix)[1] == [1, 0]


def test_a_stated_order_outlasts_its_labels():
    axis, _ = looks(["week 6", "week 52"], look_order=["week 52", "week 6"])
    assert axis.tolist() == ["week 52", "week 6"]


def test_float_ids_and_percent_shares(write):
    data = read(write("outcome;observed;total;p\n101.0;1;4;12,5 %\n"), negative_controls=[101])
    assert (data.outcome.item(), data.p.item()) == (101, 0.125)


def test_a_wrong_look_option_is_refused():
    with pytest.raises(InputError, match=r"leaves out the looks \['b'\]"):
        looks(["a", "b"], look_order=["a"])
    with pytest.raises(InputError, match=r"row 2.*'2021-02-30' is not a date"):
        looks(["2021-01-30", "2021-02-30"])
