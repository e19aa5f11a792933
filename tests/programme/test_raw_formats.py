import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from campaign import campaign, dates

import bayescal as bc
from bayescal.data.formats import chunks, delimited

MADE = campaign(0)
LOOKS = dates([20, 50, 90])


def expected(doses=MADE.doses, rates=MADE.rates, **options):
    return bc.expected_counts(doses, rates, **{"risk_window": (1, 21), "looks": LOOKS} | options)


WANTED = expected()


@pytest.fixture(params=["whole", "in parts"])
def _length(request, monkeypatch):
    if request.param == "in parts":
        for name, value in (("ROWS", 17), ("LONG_TEXT", 200), ("_START", 150)):
            monkeypatch.setattr(chunks, name, value)


def titled(frame, path):
    text = frame.assign(doses=frame.doses * 1.0).to_csv(
        index=False, sep=";", decimal=",", date_format="%d/%m/%Y", lineterminator="\r\n"
    )
    path.write_bytes(f"Doses given\r\n\r\n{text}\r\n{text.splitlines()[0]}\r\n".encode("utf-16"))


WRITERS = {
    "d.csv": lambda frame, path: frame.to_csv(path),
    "d.csv.gz": lambda frame, path: frame.to_csv(path, index=False, encoding="utf-8-sig"),
    "d.zip": lambda frame, path: frame.to_csv(
        path, index=False, compression={"method": "zip", "archive_name": "d.csv"}
    ),
    "d.txt": titled,
    "d.parquet": lambda frame, path: frame.set_index("date").to_parquet(path),
    "d.dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "d.xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


@pytest.mark.usefixtures("_length")
@pytest.mark.parametrize("name", WRITERS)
def test_files(name, tmp_path):
    WRITERS[name](MADE.doses, tmp_path / name)
    xr.testing.assert_equal(expected(tmp_path / name), WANTED)


@pytest.mark.usefixtures("_length")
def test_frames_lists_and_datasets(tmp_path):
    doses = MADE.doses
    evening = (doses.date + pd.Timedelta(hours=23)).dt.tz_localize("Etc/GMT+8")
    for source in (
        pl.from_pandas(doses).lazy(),
        [doses[:50], doses[50:]],
        doses.astype({"age": "category"}).convert_dtypes(),
        doses.convert_dtypes(dtype_backend="pyarrow"),
        doses.assign(date=evening),
        doses.assign(date=evening.astype(str)),
        doses.assign(date=doses.date.dt.date),
        doses.assign(date=doses.date.dt.strftime("%d%b%Y")),
    ):
        xr.testing.assert_equal(expected(source), WANTED)
    numbered = doses.assign(date=doses.date.dt.strftime("%Y%m%d").astype(int))
    xr.testing.assert_equal(expected(numbered, date_format="%Y%m%d"), WANTED)
    bc.save(MADE.rates.set_index(["outcome", "age"]).to_xarray(), tmp_path / "rates.nc")
    xr.testing.assert_equal(expected(rates=tmp_path / "rates.nc", looks=WANTED.look), WANTED)


def test_one_workbook_or_database_holds_every_table(tmp_path):
    book, base = tmp_path / "all.xlsx", tmp_path / "all.db"
    with pd.ExcelWriter(book) as writer, closing(sqlite3.connect(base)) as database:
        for name, frame in {"doses": MADE.doses, "background": MADE.rates}.items():
            frame.to_excel(writer, sheet_name=name, index=False)
            frame.to_sql(name, database, index=False)
    for path in (book, base):
        xr.testing.assert_equal(expected(path, path, sheet={"rates": "background"}), WANTED)


@pytest.mark.usefixtures("_length")
@pytest.mark.parametrize("row", ["2026-01-05,old,x", "2026-01-05,old,1,200", "2026-01-05,old"])
def test_a_bad_line_is_named_wherever_it_is(row, tmp_path):
    lines = MADE.doses.to_csv(index=False).splitlines()
    for at in range(20, 40):  # One of these starts a part.
        (tmp_path / "d.csv").write_text("\n".join([*lines[:5], "", *lines[5:at], row, *lines[at:]]))
        with pytest.raises(bc.InputError, match=rf"d.csv line {at + 2}\b"):
            expected(tmp_path / "d.csv")


def test_long_sources_pass_the_limit_on_rows(tmp_path, monkeypatch):
    for name, value in (("ROWS", 17), ("LONG_TEXT", 200), ("_START", 150)):
        monkeypatch.setattr(chunks, name, value)
    monkeypatch.setattr(delimited.limits, "MAX_ROWS", 30)
    for name in ("d.csv", "d.parquet"):
        WRITERS[name](MADE.doses, tmp_path / name)
        xr.testing.assert_equal(expected(tmp_path / name), WANTED)
    with pytest.raises(bc.InputError, match="doses row 100,"):
        expected(MADE.doses.assign(doses=np.where(MADE.doses.index == 99, -1, 1)))
