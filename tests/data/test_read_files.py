"""OHDSI exports, R data, workbooks and Parquet, from tiny files made here."""

import shutil
import sys

import pandas as pd
import pytest
import rdata
import xarray as xr
from numpy import log, nan
from numpy.testing import assert_allclose, assert_array_equal

from bayescal import BayescalWarning, InputError
from bayescal.data import limits, read, write_netcdf

FRAME = pd.DataFrame(
    {"outcomeId": [5, 6], "groundTruth": [0, 1], "logRr": [0.25, -1.5], "seLogRr": [0.5, 0.125]}
)


@pytest.fixture
def cohort_method(write):
    write(
        """
        analysis_id,target_comparator_id,outcome_id,p,target_outcomes,log_rr,se_log_rr,llr
        1,70,11,0.5,-5,0.2,0.3,9
        1,70,12,NA,0,NA,NA,NA
        1,70,13,0.01,40,0.8,0.3,9
        """,
        "export/cm_result.csv",
    )
    write(
        """
        log_rr,log_likelihood,gradient,target_comparator_id,outcome_id,analysis_id
        -1,0,-0.5,70,12,1
        1,-3,-2,70,12,1
        """,
        "export/cm_likelihood_profile.csv",
    )
    write("anything\nelse\n", "export/cm_attrition.csv")
    controls = (
        "outcome_id,true_effect_size,target_comparator_id\n11,NA,70\n12,1,70\n13,2,70\n11,1,71"
    )
    return write(controls, "export/cm_target_comparator_outcome.csv").parent


def test_cohort_method_as_folder_zip_and_file(cohort_method, tmp_path):
    data = read(cohort_method)
    assert data.negative_control.values.tolist() == [False, True, False]
    assert_allclose(data.true_log_rr, [nan, 0, log(2)])
    assert_array_equal(data.log_rr[:, 0], [0.2, nan, 0.8])
    assert_array_equal(data.gradient.sel(outcome=12), [[-0.5, -2]])
    assert not {"p", "llr", "observed"} & set(data)
    archive = shutil.make_archive(tmp_path / "results", "zip", tmp_path, "export")
    xr.testing.assert_identical(read(archive), data)
    with pytest.warns(BayescalWarning, match="1 row"):
        alone = read(cohort_method / "cm_result.csv")
    xr.testing.assert_identical(alone.true_log_rr, data.true_log_rr)
    assert alone.excluded_row.item() == "cm_result.csv line 3"


def test_a_zip_that_is_damaged_or_too_large_is_refused(cohort_method, write, monkeypatch):
    write("outcome_id,log_rr,se_log_rr\n" + "1,0,1\n" * 5000, "export/cm_result.csv")
    archive = cohort_method.with_suffix(".zip")
    shutil.make_archive(cohort_method, "zip", cohort_method)
    with pytest.raises(InputError, match="damaged"):
        read(write(archive.read_bytes()[:-40], "cut.zip"))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked bytes"):
        read(archive)


def test_sccs_joins_outcomes_and_true_effects(write):
    result = write(
        """
        analysis_id,exposures_outcome_set_id,covariate_id,log_rr,se_log_rr
        1,-8,1000,0.1,0.2
        1,9,1000,0.3,0.4
        """,
        "sccs_result.csv",
    )
    with pytest.raises(InputError, match="sccs_exposures_outcome_set"):
        read(result)
    write("outcome_id,exposures_outcome_set_id\n21,9\n22,-8", "sccs_exposures_outcome_set.csv")
    write(
        "exposures_outcome_set_id,covariate_id,era_id\n-8,1000,5\n-8,1001,6", "sccs_covariate.csv"
    )
    write(
        "era_id,true_effect_size,exposures_outcome_set_id\n6,NA,-8\n5,1,-8\n5,NA,9",
        "sccs_exposure.csv",
    )
    data = read(result.parent)
    assert data.outcome.values.tolist() == [22, 21]
    assert data.negative_control.values.tolist() == [True, False]


def test_older_layout_with_packed_profiles_and_censored_counts(write):
    write("outcome_id,outcome_name\n31,Gout\n99,Unused", "negative_control_outcome.csv")
    write("outcome_id,effect_size,negative_control_id\n32,4,31", "positive_control_outcome.csv")
    write(
        "database_id,outcome_id,period_id,point,value\nX,31,2,-1;0;1,-3;-1;-2",
        "likelihood_profile.csv",
    )
    folder = write(
        """
        database_id,outcome_id,period_id,exposure_outcomes,expected_outcomes
        X,31,1,-5,1.5
        X,31,2,6,3.5
        X,32,2,20,3.5
        """,
        "estimate.csv",
    ).parent
    data = read(folder, columns={"observed": "exposure_outcomes"})
    assert_array_equal(data.observed, [[nan, 6], [nan, 20]])
    assert (data.observed_min[0, 0], data.observed_max[0, 0]) == (1, 4)
    assert_array_equal(data.log_likelihood.sel(outcome=31, look=2), [-3, -1, -2])
    assert_allclose(data.true_log_rr, [0, log(4)])
    assert data.control_group.values.tolist() == ["31", "31"]


def test_r_data_frames(tmp_path):
    rdata.write_rds(tmp_path / "one.rds", FRAME)
    rdata.write_rda(tmp_path / "two.rda", {"first": FRAME.iloc[:1], "second": FRAME})
    xr.testing.assert_identical(read(tmp_path / "one.rds"), read(FRAME))
    xr.testing.assert_identical(read(tmp_path / "two.rda", sheet="second"), read(FRAME))
    with pytest.raises(InputError, match="sheet="):
        read(tmp_path / "two.rda")


def test_positions_in_r_lists_are_not_linked_across_looks(tmp_path):
    knots = pd.DataFrame({"point": [0.0, 1.0], "value": [-1.0, -2.0]})
    objects = {
        "ncLikelihoods": {"1": {"1": knots}, "2": {"1": knots, "2": knots}},
        "ooiLikelihoods": [[knots], [knots]],
        "named": [{"Gout": knots}, {"Acne": knots, "Gout": knots}],
    }
    for name, value in objects.items():
        rdata.write_rda(tmp_path / f"{name}.rda", {name: value})
    data = read([tmp_path / "ncLikelihoods.rda", tmp_path / "ooiLikelihoods.rda"])
    assert data.point.notnull().any("knot").sum("look").values.tolist() == [1, 1, 1, 2]
    assert data.negative_control.values.tolist() == [True, True, True, False]
    named = read(tmp_path / "named.rda", negative_controls="all")
    assert named.outcome.values.tolist() == ["Gout", "Acne"]


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
        FRAME.to_excel(book, sheet_name="Main", startrow=2, startcol=1, index=False)
    xr.testing.assert_identical(read(path), read(FRAME))
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME.assign(logRr=[1, "high"]).to_excel(book, sheet_name="Other", index=False)
    with pytest.raises(InputError, match=r"\['Main', 'Other'\].*sheet="):
        read(path)
    with pytest.raises(InputError, match="sheet 'Other' row 3, column 'logRr'"):
        read(path, sheet="Other")


def test_parquet_and_saved_datasets(tmp_path):
    FRAME.to_parquet(tmp_path / "data.parquet")
    data = read(tmp_path / "data.parquet")
    xr.testing.assert_identical(data, read(FRAME))
    write_netcdf(data, tmp_path / "data.nc", kind="data")
    xr.testing.assert_identical(read(tmp_path / "data.nc"), data)
    write_netcdf(xr.Dataset({"mu": 0.1}), tmp_path / "fit.nc", kind="bias")
    with pytest.raises(InputError, match="saved bias, not input data"):
        read(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("module", "extra", "save"),
    [
        ("rdata", "r", lambda path: rdata.write_rds(path, FRAME)),
        ("openpyxl", "excel", lambda path: FRAME.to_excel(path, engine="openpyxl")),
    ],
)
def test_damage_and_missing_extras_are_named(tmp_path, write, monkeypatch, module, extra, save):
    path = tmp_path / "data.xlsx"
    save(path)
    with pytest.raises(InputError, match="damaged"):
        read(write(path.read_bytes()[:-30], "cut"))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"bayescal\[{extra}\]"):
        read(path)


def test_a_damaged_parquet_file_is_named(write):
    with pytest.raises(InputError, match="damaged"):
        read(write(FRAME.to_parquet()[:-30], "cut"))


def test_paths_that_hold_no_one_table(write, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent.csv")
    paths = [write(FRAME.to_csv(index=False), name) for name in ("a.csv", "b.csv")]
    with pytest.raises(InputError, match="holds 2 data files"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"b\.csv line 2: duplicate.*a\.csv line 2"):
        read(paths)
