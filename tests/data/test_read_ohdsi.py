"""OHDSI's layouts. The files in cases/ copy real ones, with made-up values."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayescal as bc
from bayescal.data import split_groups

EIGHT = list(range(101, 109))


def controls(data):
    return data.outcome.values[data.negative_control.values].tolist()


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def usable(data):
    return data.outcome.values[data.log_rr.notnull().any("look")].tolist()


def test_controls_that_failed_diagnostics_are_left_out(case):
    folder = case("diagnostics")
    with pytest.warns(bc.BayescalWarning, match="16, 17, 18, 19, 20, 21 were left out"):
        data = bc.read(folder)
    by_hand = bc.read(folder, columns={"diagnostics": None}, exclude=range(16, 22))
    xr.testing.assert_equal(data.drop_dims("exclusion"), by_hand.drop_dims("exclusion"))
    assert set(bc.exclusions(data).reason) == {
        "the control failed a diagnostic (balance_diagnostic)"
    }
    assert len(usable(bc.read(folder, columns={"diagnostics": None}))) == 21


def test_diagnostics_apply_by_database_and_ignore_power_and_ease(case):
    folder = case("diagnostics")
    for name in ("cm_result", "cm_likelihood_profile"):
        edit(folder / f"{name}.csv", lambda t: pd.concat([t, t.assign(database_id="B")]))

    def other(table):
        weak = table.assign(database_id="B", balance_diagnostic="WARNING", unblind=0)
        weak = weak.assign(mdrr_diagnostic="FAIL", ease_diagnostic="FAIL")
        weak["equipoise_diagnostic"] = np.where(weak.outcome_id <= 2, "FAIL", "NOT EVALUATED")
        return pd.concat([table, weak])

    edit(folder / "cm_diagnostics_summary.csv", other)
    with pytest.warns(bc.BayescalWarning, match="in 7 rows"):
        data = bc.read(folder, by="database_id")
    first, second = split_groups(data).values()
    assert (usable(first), usable(second)) == (list(range(1, 16)), [1, *range(3, 22)])
    assert (first.blinded.sum(), second.blinded.sum()) == (6, 21)
    calibrated = bc.calibrate(second, bias=bc.fit_bias(second, inference="mle"))
    assert calibrated.blinded.sel(outcome=1)


def test_sccs_diagnostics_apply_by_covariate(case):
    folder = case("sccs_unfitted")
    verdicts = pd.read_csv(folder / "sccs_result.csv").iloc[:, :4]
    fails = (verdicts.exposures_outcome_set_id == 5) & (verdicts.covariate_id == 1001)
    verdicts["rare_outcome_diagnostic"] = np.where(fails, "FAIL", "PASS")
    verdicts.to_csv(folder / "sccs_diagnostics_summary.csv", index=False)
    with pytest.warns(bc.BayescalWarning):
        parts = split_groups(bc.read(folder, by="auto")).values()
    assert [usable(part) for part in parts] == [[1, 2, 4, 5, 6, 7, 8], [1, 2, 4, 6, 7, 8]]


def test_an_unfitted_set_is_excluded_within_its_groups(case):
    with pytest.warns(bc.BayescalWarning, match="2 rows"):
        data = bc.read(case("sccs_unfitted"), by=["covariate_id", "era_id"])
    assert data.era_id.values.tolist() == [7, 8]
    assert data.excluded_outcome.values.tolist() == ["3", "3"]
    assert data.negative_control.sel(outcome=3).all()


def test_no_nesting_is_a_nesting_of_its_own(case):
    folder = case("sccs_nesting")
    with pytest.raises(bc.InputError, match=r"by=\['nesting_cohort_id'\]"):
        bc.read(folder)
    parts = split_groups(bc.read(folder, by="auto")).values()
    assert [controls(part) for part in parts] == [list(range(2, 10)), list(range(10, 18))]


def test_a_pair_of_cohorts_is_spelled_out(case):
    folder = case("unknown_effect")
    pair = {"target_comparator_id": [-123456789], "target_id": 10, "comparator_id": 20}
    pd.DataFrame(pair).to_csv(folder / "cm_target_comparator.csv", index=False)
    assert bc.read(folder, by="target_id").target_id.values.tolist() == [10]


def test_a_true_effect_of_zero_is_unknown(case):
    data = bc.read(case("unknown_effect"))
    assert controls(data) == list(range(2, 22))
    assert data.true_log_rr.sel(outcome=1).isnull()


def test_eumaeus_positive_controls_by_dose_and_imputed(case):
    folder = case("eumaeus_two_doses")
    data = bc.read(folder)
    assert_allclose(data.true_log_rr, [0] * 8 + [np.log(2)] * 8)
    assert data.control_group.values.tolist() == list("12345678") * 2
    negative = pd.read_csv(folder / "estimate.csv")[:8]
    imputed = negative.assign(outcome_id=negative.outcome_id + 900, log_rr=negative.log_rr + 1.4)
    pd.concat([negative, imputed]).to_csv(folder / "estimate_imputed_pcs.csv", index=False)
    listed = imputed[["outcome_id", "exposure_id"]].assign(
        negative_control_id=range(1, 9), effect_size=4
    )
    listed.to_csv(folder / "imputed_positive_control_outcome.csv", index=False)
    assert_allclose(bc.read(folder).true_log_rr, np.log([1, 2, 4]).repeat(8))
    assert_allclose(
        bc.read(folder / "estimate_imputed_pcs.csv").true_log_rr, np.log([1, 4]).repeat(8)
    )


@pytest.mark.parametrize("zipped", [False, True])
def test_methods_are_never_pooled(case, zipped):
    folder = case("strategus_two_methods")
    sets = folder / "SelfControlledCaseSeriesModule/sccs_exposures_outcome_set.csv"
    edit(sets, lambda t: t.assign(outcome_id=t.outcome_id + 500))
    source = shutil.make_archive(folder, "zip", folder) if zipped else folder
    with pytest.raises(bc.InputError, match=r"by=\['method'\]"):
        bc.read(source)
    data = bc.read(source, by="method")
    assert data.method.values.tolist() == ["CohortMethod", "SelfControlledCaseSeries"]
    assert data.negative_control.sum("outcome").values.tolist() == [20, 7]
    with pytest.raises(bc.InputError, match=r"by=\['method'\]"):
        bc.read([*folder.glob("*/*_result.csv")])


def test_exports_are_found_in_subfolders_and_in_zips(case, tmp_path):
    folder = case("strategus_one_method")
    module = folder / "CohortMethodModule"
    want = bc.read(module)
    shutil.make_archive(tmp_path / "sites/Results_A", "zip", module)
    shutil.copy(tmp_path / "sites/Results_A.zip", module)
    xr.testing.assert_identical(bc.read(folder), want)
    for path in module.glob("*.csv"):
        path.write_text(path.read_text().replace(",A", ",B"))
    shutil.make_archive(tmp_path / "sites/Results_B", "zip", module)
    both = bc.read(tmp_path / "sites", by="auto")
    assert both.database_id.values.tolist() == ["A", "B"]
    assert_array_equal(both.log_rr, [want.log_rr] * 2)


def test_a_shiny_folder_has_a_set_of_files_for_each_database(case):
    folder = case("shiny_folder")
    assert (bc.read(folder).sizes["outcome"], controls(bc.read(folder))) == (9, EIGHT)
    shutil.copy(folder / "cohort_method_result_dbx.rds", folder / "cohort_method_result_v1.2.rds")
    rdata.write_rds(
        folder / "negative_control_outcome_v1.2.rds", pd.DataFrame({"outcome_id": [101]})
    )
    parts = split_groups(bc.read(folder, by="auto"))
    assert {k: controls(v) for k, v in parts.items()} == {
        "database_id=dbx": EIGHT,
        "database_id=v1.2": [101],
    }


def test_meta_analyses(case):
    for path in (
        case("es_sccs") / "es_sccs_result.csv",
        case("controls_file") / "es_cm_result.csv",
    ):
        data = bc.read(path)
        assert (controls(data), data.outcome[0]) == (EIGHT, 1)
    edit(path, lambda t: pd.concat([t, t.assign(evidence_synthesis_analysis_id=2)]))
    with pytest.raises(bc.InputError, match=r"by=\['evidence_synthesis_analysis_id'\]"):
        bc.read(path)


def test_a_meta_analysis_finds_its_controls_in_another_module(case):
    study = case("strategus_one_method")
    pooled = study / "EvidenceSynthesisModule/es_cm_result.csv"
    pooled.parent.mkdir()
    pd.read_csv(study / "CohortMethodModule/cm_result.csv")[:5].to_csv(pooled, index=False)
    with pytest.warns(bc.BayescalWarning, match="sheet='es_cm_result'"):
        assert bc.read(study).sizes["outcome"] == 21
    for data in (bc.read(study, sheet="es_cm_result"), bc.read(pooled), bc.read(pooled.parent)):
        assert controls(data) == [2, 3, 4, 5]


def test_sqlite(case):
    path = case("formats") / "results.sqlite"
    before = path.read_bytes()
    assert (bc.read(path).sizes["outcome"], controls(bc.read(path))) == (9, EIGHT)
    assert path.read_bytes() == before
    counts = pd.read_csv(path.with_name("counts.csv"))
    with closing(sqlite3.connect(path)) as database:
        counts.to_sql('my "counts"', database, index=False)
    xr.testing.assert_identical(bc.read(path, sheet='my "counts"'), bc.read(counts))
    path.write_bytes(before[:3000])
    with pytest.raises(bc.InputError, match="damaged"):
        bc.read(path)


@pytest.mark.parametrize(
    ("name", "size"), [("exposure_controls_cm", 9), ("exposure_controls_sccs", 8)]
)
def test_exposures_as_controls(case, name, size):
    data = bc.read(case(name))
    assert data.outcome.values.tolist() == list(range(1, size + 1))
    assert controls(data) == list(range(2, size + 1))


def test_exposure_controls_of_two_outcomes_are_grouped_by_outcome(case):
    folder = case("exposure_controls_cm")
    for path in folder.iterdir():
        edit(path, lambda t: pd.concat([t, t.assign(outcome_id=77)]))
    with pytest.raises(bc.InputError, match=r"by=\['outcome_id'\]"):
        bc.read(folder)
    with pytest.raises(bc.InputError, match=r"by=\['outcome_id'\]"):
        bc.read(folder, columns={"outcome": "target_id"}, negative_controls=[2])
    data = bc.read(folder, by="outcome_id")
    assert data.negative_control.sum("outcome").values.tolist() == [8, 8]
    assert bc.read(folder, by="target_id", negative_controls=[]).outcome.values.tolist() == [9, 77]


def test_no_advice_leads_to_groups_of_one_row():
    table = pd.DataFrame({"outcome": list("abc"), "log_rr": 0.1, "se_log_rr": 0.2})
    assert bc.read(table.assign(drug=list("xyz")), negative_controls="all").sizes["outcome"] == 3
    for frame, advice in (
        (table.assign(site=list("xyz")), r"by=\[\]"),
        (table.assign(outcome="a", compound=list("xyz")), "columns={'outcome': 'compound'}"),
    ):
        with pytest.raises(bc.InputError, match=advice) as refusal:
            bc.read(frame, negative_controls="all")
        assert "by=" not in str(refusal.value).replace("by=[]", "")


def test_counts_of_people_tell_no_analyses_apart(case):
    path = case("subject_counts") / "analysisSummary.csv"
    edit(path, lambda t: t.assign(target=[1000] * 5 + [990] * 4))
    assert controls(bc.read(path, negative_controls=EIGHT)) == EIGHT


@pytest.mark.parametrize(
    "options",
    [{"by": "stratum", "columns": {"outcome": "targetId"}}, {"by": ["analysisId", "stratum"]}],
)
def test_methods_benchmark(case, options):
    with pytest.warns(bc.BayescalWarning, match="4 rows"):
        data = bc.read(case("benchmark") / "estimates.csv", **options).isel(group=0)
    assert controls(data) == [str(target) for target in range(501, 508)]
    assert (data.true_log_rr > 0).sum() == 21
    assert data.control_group.sel(outcome="503 (RR 1.5)") == "503"
    coverage = bc.interval_coverage(data, level=0.95)
    assert_allclose(coverage.true_log_rr, np.log([1, 1.5, 2, 4]), atol=1e-6)
    assert (coverage.n_controls == 7).all()


def test_benchmark_strata_of_both_kinds(case):
    exposures = pd.read_csv(case("benchmark") / "estimates.csv")
    old = exposures.targetId + 7000
    own = old.where(exposures.targetEffectSize == 1, exposures.outcomeId)
    outcomes = exposures.assign(stratum="a drug", targetId=5, targetName="a drug", oldOutcomeId=old)
    outcomes["outcomeId"] = own.where(exposures.logRr.notna())
    table = pd.concat([exposures, outcomes])
    with pytest.raises(bc.InputError, match=r"by=\['stratum'\]"):
        bc.read(table)
    with pytest.warns(bc.BayescalWarning, match="8 rows"):
        parts = split_groups(bc.read(table, by=["analysisId", "stratum"])).values()
    assert [controls(part)[0] for part in parts] == ["501", "7501"]
    assert [(part.true_log_rr > 0).sum() for part in parts] == [21, 21]
    assert [*parts][1].control_group.sel(outcome="9012") == "7501"


def test_loose_files_do_not_hide_an_export_and_none_is_skipped_silently(case):
    folder = case("strategus_one_method")
    module = folder / "CohortMethodModule"
    (folder / "strategus-log.txt").write_text("2024-05-01 12:00\t[Main thread]\tINFO\tDone\n")
    (module / "cm_diagnostics_summary.csv").write_text("\n")
    assert bc.read(folder).sizes["outcome"] == 21
    other = shutil.make_archive(folder / "B", "zip", case("exposure_controls_cm"))
    with pytest.warns(bc.BayescalWarning, match="B.zip/cm_result.csv, which were not read"):
        bc.read(folder)
    Path(other).unlink()
    shutil.copy(module / "cm_result.csv", module / "cm_result_B.csv")
    with pytest.warns(bc.BayescalWarning, match="cm_result_B.csv was not read"):
        bc.read(module)
    shutil.copy(case("formats") / "counts.csv", folder / "strategus-log.txt")
    with pytest.warns(bc.BayescalWarning, match="3 more tables of results"):
        assert "observed" in bc.read(folder)


def test_a_grid_of_controls_alone_is_grouped_by_exposure():
    grid = pd.MultiIndex.from_product([range(9), range(8)], names=["target_id", "outcome_id"])
    table = grid.to_frame(index=False).assign(log_rr=0.1, se_log_rr=0.2, true_effect_size=1)
    assert bc.read(table, by="auto").target_id.size == 9
    assert bc.read(table[table.outcome_id < 2], by="auto").outcome_id.size == 2
    assert bc.read(table, by="outcome_id").sizes["outcome"] == 9


def test_exposure_controls_given_by_id():
    grid = pd.MultiIndex.from_product([range(1, 8), [80, 90]], names=["target_id", "outcome_id"])
    table = grid.to_frame(index=False).assign(log_rr=0.1, se_log_rr=0.2)
    with pytest.raises(bc.InputError, match=r"by=\['outcome_id'\]"):
        bc.read(table, negative_controls=range(2, 8))
    for columns in (None, {"outcome": "target_id"}):
        data = bc.read(table, negative_controls=iter(range(2, 8)), by="outcome_id", columns=columns)
        assert data.negative_control.sum("outcome").values.tolist() == [6, 6]


@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
def test_a_series_of_exports_becomes_looks_and_gives_signals(case):
    folder = case("diagnostics")
    one = bc.read(folder, by="auto")
    series = bc.read({"2026-01-31": folder, "2026-02-28": folder}, by="auto")
    assert series.look.dt.month.values.tolist() == [1, 2]
    assert np.array_equal(series.log_rr[..., 1], one.log_rr[..., 0], equal_nan=True)
    result = bc.surveil(series, design="information", bias=bc.Bias.normal(0, 0), method="exact")
    assert (result.status.isin(["signal", "no signal"]) == series.log_rr.notnull()).all()
    with pytest.raises(bc.InputError, match="looks of its own"):
        bc.read({1: series})
