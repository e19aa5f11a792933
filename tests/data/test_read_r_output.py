"""What R, Stata and SAS write."""

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayescal as bc

POINTS = np.linspace(-2, 2, 9)
KNOTS = pd.DataFrame({"point": POINTS, "value": -(POINTS**2)})


def from_r(value, tmp_path, **options):
    rdata.write_rds(tmp_path / "fits.rds", value)
    return bc.read(tmp_path / "fits.rds", negative_controls="all", **options)


def test_row_names_are_skipped(case):
    folder = case("write_table")
    data = bc.read(folder / "counts.txt", negative_controls=[])
    assert (data.outcome.item(), data.observed.values.tolist()) == ("a", [[3, 9]])
    columns = {"look": "Test", "observed": "Cum. Events", "expected": "Cum. mu0"}
    sequential = bc.read(folder / "VaccineXresults.txt", negative_controls=[], columns=columns)
    xr.testing.assert_identical(sequential.assign_coords(outcome=["a"]), data)


@pytest.mark.parametrize(
    "text",
    [
        "outcome\tobserved\texpected\n4\ta\t3\t2\n7\tb\t1\t5\n",
        '"outcome","observed","expected"\n"1","a",3,2\n"2","b",1,5\n',
        '"outcome" "observed" "expected"\n"x" "a" 3 2\n"y" "b" 1 5\n',
    ],
)
def test_other_forms_of_row_names(write, text):
    assert_array_equal(bc.read(write(text), negative_controls=[]).observed, [[3], [1]])


@pytest.mark.parametrize(
    "text",
    [
        "outcome,observed,expected\n1,3,2,5\n2,1,5,5\n",
        '"outcome","observed","expected"\n"a",3,2,5\n"b",1,5,5\n',
        "outcome observed expected\nBell palsy 3 2\nKidney injury 1 5\n",
    ],
)
def test_a_cell_too_many_is_not_always_a_row_name(write, text):
    with pytest.raises(bc.InputError, match="line 2 has 4 cells"):
        bc.read(write(text), negative_controls=[])


def test_one_outcome_needs_no_column_even_in_groups():
    table = pd.DataFrame({"look": [1, 2] * 2, "observed": [1, 2, 3, 4], "expected": [1, 2] * 2})
    data = bc.read(table.assign(site=list("aabb")), by="site", negative_controls=[])
    assert_array_equal(data.observed, [[[1, 2]], [[3, 4]]])
    with pytest.raises(bc.InputError, match="no outcome column"):
        bc.read(table, negative_controls=[])


def test_a_wide_grid(case, write, tmp_path):
    path = case("wide_grid") / "profiles.csv"
    data, wide = bc.read(path, negative_controls="all"), pd.read_csv(path)
    assert_array_equal(data.log_likelihood[:, 0], wide)
    assert_allclose(data.point[0, 0], np.linspace(-2, 2, 21), atol=1e-12)
    mangled = wide.rename(columns=lambda name: "X" + name.replace("-", "."))
    with_row_names = write(wide.set_axis(range(1, 7)).to_csv(), "named.csv")
    for source in (mangled, with_row_names, wide.assign(outcome_id=range(1, 7))):
        xr.testing.assert_identical(bc.read(source, negative_controls="all"), data)
    xr.testing.assert_identical(from_r(wide, tmp_path), data)
    rows = from_r([wide[at : at + 1] for at in range(6)], tmp_path)
    assert_array_equal(rows.log_likelihood, data.log_likelihood)


def test_grids_that_differ_between_rows():
    wide = pd.DataFrame([-(POINTS**2)] * 2, columns=POINTS)
    wide.iloc[1, ::2] = np.nan
    assert_array_equal(bc.read(wide, negative_controls="all").point[1, 0, :4], POINTS[1::2])


def test_lists_of_grids_and_of_normals_describe_the_same_controls(case):
    folder = case("r_lists")
    grid, normal, named = (
        bc.read(folder / f"{name}.rds", negative_controls="all")
        for name in ("r_grid_list", "r_normal_list", "r_small_ids")
    )
    assert named.outcome.values.tolist() == [3, 4, 5, 7, 8, 11, 12, 20]
    assert_allclose(grid.log_likelihood, named.log_likelihood)
    z = (grid.point.values - normal.log_rr.values[..., None]) / normal.se_log_rr.values[..., None]
    assert (grid.log_likelihood + z**2 / 2).std("knot").max() < 1e-3


def test_small_ids_link_across_looks_and_positions_do_not(tmp_path):
    by_id = {"1": {"3": KNOTS, "5": KNOTS}, "2": {"3": KNOTS, "4": KNOTS, "5": KNOTS}}
    data = from_r(by_id, tmp_path)
    assert data.outcome.values.tolist() == [3, 5, 4]
    assert data.point.notnull().any("knot").sum("look").values.tolist() == [2, 2, 1]
    normal = pd.DataFrame({"logRr": [0.1, 0.2], "seLogRr": 0.3})
    assert from_r([normal, normal], tmp_path).sizes == {"outcome": 4, "look": 2}
    linked = [normal.assign(outcomeId=[8.0, 9.0])] * 2
    assert from_r(linked, tmp_path).log_rr.sel(outcome=9).values.tolist() == [0.2, 0.2]
    plain = [{"logRr": np.array([0.4]), "seLogRr": np.array([0.3])}] * 2
    assert from_r(plain, tmp_path).log_rr.values.tolist() == [[0.4], [0.4]]


def test_a_nested_list_is_not_taken_to_be_by_look(case, tmp_path):
    path = case("nested_list") / "profiles.rda"
    with pytest.raises(bc.InputError, match=r"level_1 \(701.*level_2 \(siteA"):
        bc.read(path, negative_controls="all")
    data = bc.read(path, negative_controls="all", columns={"outcome": "level_1"}, by="level_2")
    assert (data.outcome.values.tolist(), data.sizes["group"]) == (list(range(701, 707)), 5)
    for unclear in (
        {"701": [KNOTS] * 2, "702": [KNOTS] * 2},
        [{"db1": KNOTS, "db2": KNOTS}] * 2,
        [{"IBM_CCAE": KNOTS, "Ours": KNOTS}] * 2,
        {"analysis1": [KNOTS], "analysis2": [KNOTS]},
    ):
        with pytest.raises(bc.InputError, match="two levels"):
            from_r(unclear, tmp_path)
    for looks in (["2021-01-31", "2021-02-28"], ["202101", "202102"], ["month 1", "month 2"]):
        assert from_r({look: {"Gout": KNOTS} for look in looks}, tmp_path).sizes["look"] == 2
    months = {"Jan": {"Gout": KNOTS}, "Feb": {"Gout": KNOTS}}
    assert from_r(months, tmp_path, look_order=list(months)).sizes["look"] == 2


def test_other_approximations_are_refused(tmp_path):
    with pytest.raises(bc.InputError, match="neither a data frame nor a list of likelihoods"):
        from_r([pd.DataFrame({"mu": [0.1], "sigma": 0.2, "gamma": 0.0})] * 2, tmp_path)


def test_stata(case, tmp_path):
    folder = case("formats")
    xr.testing.assert_identical(bc.read(folder / "counts.dta"), bc.read(folder / "counts.csv"))
    table = pd.read_csv(folder / "counts.csv").assign(expected=[0.1, 0.7, 0.3, 1.1])
    table.astype({"expected": "float32"}).to_stata(tmp_path / "old.dta", version=114)
    xr.testing.assert_identical(bc.read(tmp_path / "old.dta"), bc.read(table))


@pytest.mark.parametrize("name", ["dated.xpt", "counts.sas7bdat"])
def test_sas(case, write, name):
    path = case("formats") / name
    xr.testing.assert_identical(bc.read(path), bc.read(path.with_suffix(".csv")))
    with pytest.raises(bc.InputError, match="damaged"):
        bc.read(write(path.read_bytes()[:300], name))
