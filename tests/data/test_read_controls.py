"""Files that list the controls, and controls that must not be fitted."""

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr

import bayescal as bc

ESTIMATES = pd.DataFrame(
    {"target_id": [10, 10, 10, 11, 11, 11], "outcome_id": [1, 2, 3] * 2}
).assign(comparator_id=20, log_rr=0.1, se_log_rr=0.2)


def flags(listing, tmp_path, data=ESTIMATES, **options):
    pd.DataFrame(listing).to_csv(tmp_path / "list.csv", index=False)
    data = bc.read(data, negative_controls=tmp_path / "list.csv", **options)
    return data.negative_control.values.astype(int).tolist()


def test_a_lists_own_flags_count(case):
    folder = case("controls_file")
    estimates = pd.read_csv(folder / "es_cm_result.csv")
    data = bc.read(estimates, negative_controls=folder / "cm_target_comparator_outcome.csv")
    assert data.outcome[data.negative_control].values.tolist() == list(range(101, 109))
    calibrated = bc.calibrate(data, bias=bc.fit_bias(data, inference="grid"))
    assert calibrated.p_two_sided_calibrated.sel(outcome=2) == pytest.approx(0.0015, abs=5e-5)


@pytest.mark.parametrize(
    "flag",
    [
        {"negativeControl": ["no", "yes", "no"]},
        {"outcomeOfInterest": [1, 0, 1]},
        {"outcome_of_interest": [1, 0, 0], "true_effect_size": [None, 1, 2]},
        {"groundTruth": [1, 0, 1]},
        {"is_control": [0, 1, 0]},
        {"outcome_type": ["not negative control", "negative control", "interest"]},
        {"type": ["Outcome of interest", "Negative control", "Positive control"]},
    ],
)
def test_the_flags_that_lists_have(flag, tmp_path):
    assert flags({"outcomeId": [1, 2, 3]} | flag, tmp_path, ESTIMATES[:3]) == [0, 1, 0]


@pytest.mark.parametrize("target", ["targetId", "target_id"])
def test_a_lists_keys_count(target, tmp_path):
    listing = {target: [10, 10, 11], "comparatorId": 20, "outcomeId": [1, 2, 3], "type": "Outcome"}
    want = [[1, 1, 0], [0, 0, 1]]
    assert flags(listing, tmp_path, by="target_id") == want
    assert (
        flags(listing, tmp_path, bc.read(ESTIMATES, by="target_id", negative_controls=[])) == want
    )
    with pytest.warns(bc.BayescalWarning, match=f"nothing for {target} 11.*no controls"):
        assert flags(listing | {target: 10}, tmp_path, by="target_id") == [[1, 1, 1], [0, 0, 0]]


def test_a_list_that_turns_on_a_column_the_data_lack(tmp_path):
    data = ESTIMATES[:3].drop(columns="target_id")
    listing = {"targetId": [10, 10, 11], "outcomeId": [1, 2, 1]}
    with pytest.warns(bc.BayescalWarning, match="different controls for each targetId"):
        assert flags(listing, tmp_path, data) == [1, 1, 0]
    with pytest.raises(bc.InputError, match="outcome 1 as a negative control for some targetId"):
        flags(listing | {"trueEffectSize": [1, 1, None]}, tmp_path, data)


def test_a_list_of_exposure_controls(case, tmp_path):
    folder = case("exposure_controls_cm")
    data = pd.read_csv(folder / "cm_result.csv")
    listing = pd.read_csv(folder / "cm_target_comparator_outcome.csv")
    assert flags(listing, tmp_path, data) == [0] + [1] * 8
    assert flags({"targetId": [3, 4]}, tmp_path, data) == [0, 0, 1, 1, 0, 0, 0, 0, 0]


def test_a_title_does_not_hide_a_lists_flags(write):
    path = write("Our controls\n\noutcome_id,true_effect_size\n1,\n2,1\n3,2\n")
    assert bc.read(ESTIMATES[:3], negative_controls=path).negative_control.sum() == 1


def test_a_header_is_no_id(case):
    folder = case("controls_header")
    data = bc.read(
        folder / "estimates.csv", negative_controls=folder / "negativeControlOutcomes.csv"
    )
    assert data.negative_control.sum() == 8


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.to_excel(path, engine="openpyxl", index=False),
        lambda frame, path: frame.to_excel(path, engine="openpyxl", index=False, header=False),
        lambda frame, path: frame.to_parquet(path),
        lambda frame, path: frame.to_stata(path),
        lambda frame, path: frame.to_csv(path, compression="gzip"),
        lambda frame, path: rdata.write_rds(path, frame),
        lambda frame, path: rdata.write_rds(path, frame.cohort_id.to_numpy(float)),
    ],
)
def test_a_list_in_any_format(save, tmp_path):
    save(pd.DataFrame({"cohort_id": [2, 3]}), tmp_path / "list.xlsx")
    data = bc.read(ESTIMATES[:3], negative_controls=tmp_path / "list.xlsx")
    assert data.negative_control.values.tolist() == [False, True, True]


def test_a_failed_estimate_does_not_widen_the_bias(case):
    path = case("extreme_control") / "estimates.csv"
    with pytest.warns(bc.BayescalWarning, match="controls 121 were left out.*keep_extreme"):
        data = bc.read(path)
    bias = bc.fit_bias(data, inference="grid")
    assert bias.summary().sigma == pytest.approx(0.045, abs=1e-3)
    assert bc.calibrate(data, bias=bias).p_calibrated.sel(outcome=1) < 1e-4
    assert bc.exclusions(data).outcome.tolist() == ["121"]


def test_a_kept_extreme_control_stays_kept_and_is_hardly_shrunk(case, tmp_path):
    bc.save(
        bc.read(case("extreme_control") / "estimates.csv", keep_extreme=True), tmp_path / "d.nc"
    )
    bias = bc.fit_bias(bc.load(tmp_path / "d.nc"), inference="grid")
    assert bias.summary().sigma == pytest.approx(2.5, abs=0.05)
    far = bc.control_diagnostics(bias).sel(outcome=121)
    assert [far.tau.item(), far.tau_sd.item()] == pytest.approx([-17.1, 0.4], abs=0.02)


@pytest.mark.filterwarnings("ignore:.*stand-in")
def test_update_goes_on_keeping_extreme_controls(case):
    first = pd.read_csv(case("extreme_control") / "estimates.csv").assign(look=1, expected=100)
    both = pd.concat([first, first.assign(look=2, expected=101)])
    planned = both.assign(**both[["log_rr", "se_log_rr"]].where(both.look == 1))
    result = bc.surveil(bc.read(planned, keep_extreme=True), inference="mle", method="exact")
    assert bc.update(result, both).n_controls.values.tolist() == [21, 21]


def test_only_controls_estimates_can_be_too_extreme():
    table = pd.DataFrame(
        [
            ("of interest", np.nan, 9.0, 30, 10),
            ("no events", 0, -17.0, 0, 10),
            ("borne out", 0, 5.3, 2, 0.01),
            ("near its truth", 1.4, 5.0, 30, 10),
            ("failed", 0, 17.0, 9, 10),
            ("failed positive", 1.4, -4.0, 30, 10),
        ],
        columns=["outcome", "true_log_rr", "log_rr", "observed", "expected"],
    ).assign(se_log_rr=0.5)
    with pytest.warns(bc.BayescalWarning, match="controls failed, failed positive were"):
        data = bc.read(table)
    assert data.log_rr[:, 0].notnull().values.tolist() == [True] * 4 + [False] * 2
    assert data.observed.notnull().all()
    xr.testing.assert_identical(bc.read(data), data)


@pytest.mark.parametrize("numbers", ["X", "sortOrder", "id"])
def test_row_numbers_are_not_the_ids(numbers, tmp_path):
    data = ESTIMATES[:3].assign(outcome_id=[1, 2, 7])
    with pytest.warns(bc.BayescalWarning, match="no rows in the data: '8'"):
        assert flags({numbers: [1, 2], "cohortId": [7, 8]}, tmp_path, data) == [0, 0, 1]


def test_a_target_is_not_taken_for_an_outcome(tmp_path):
    with pytest.raises(bc.InputError, match="None of the negative_controls"):
        flags({"targetId": 1, "outcomeId": [77, 78]}, tmp_path, ESTIMATES[:3])


def test_a_column_that_may_be_a_flag_is_named(tmp_path):
    with pytest.warns(bc.BayescalWarning, match="its column 'nc_flag'"):
        flags({"outcomeId": [1, 2, 3], "nc_flag": ["no", "yes", "yes"]}, tmp_path, ESTIMATES[:3])


@pytest.mark.parametrize("header", ["id", "x", "cohort_id"])
def test_a_list_whose_ids_are_its_row_numbers(header, tmp_path):
    assert flags({header: [1, 2]}, tmp_path, ESTIMATES[:3]) == [1, 1, 0]
