import pandas as pd
import pytest
import xarray as xr

import bayescal as bc

QUICK = {"inference": "mle", "method": "exact", "seed": 1}


@pytest.fixture(scope="module")
def table(study_data):
    one = study_data.to_dataframe().reset_index()
    other = one.assign(expected=2 * one.expected)[one.outcome != "control 1"]
    return pd.concat(
        [one.assign(database_id="A"), other.assign(database_id="B")], ignore_index=True
    )


def test_each_group_has_its_own_bias(table, study_data):
    with pytest.raises(bc.InputError, match="by="):
        bc.surveil(table, **QUICK)
    result = bc.surveil(table, by="database_id", **QUICK)
    alone = bc.surveil(study_data, **QUICK)
    assert (result.cv_calibrated.isel(group=0).values == alone.cv_calibrated.values).all()
    assert (result.mu[0] - result.mu[1] > 0.5).all()
    assert (result.status.isel(group=1).sel(outcome="control 1") == "not tested").all()
    assert bc.error_rates(result).n_controls.values[:, 0].tolist() == [15, 14]
    with pytest.raises(bc.InputError, match="Choose one"):
        bc.fit_bias(bc.read(table, by="database_id"), inference="mle")


def test_a_failing_group_does_not_stop_the_others(table):
    too_large = table[table.database_id == "A"].assign(
        database_id="C", expected=lambda t: 1e7 * t.expected
    )
    with pytest.warns(bc.BayescalWarning, match="1 of 3 groups failed.*limited to"):
        result = bc.surveil(pd.concat([table, too_large]), by="database_id", **QUICK)
    assert (result.error != "").values.tolist() == [False, False, True]
    assert (result.status.isel(group=2) == "not tested").all()
    assert result.signal_calibrated.isel(group=0).any()


def test_groups_update_together(table):
    so_far = table.assign(observed=table.observed.where(table.look < 4))
    result = bc.surveil(so_far, by="database_id", **QUICK)
    result = bc.update(result, bc.read(table[table.look == 4], by="database_id"))
    xr.testing.assert_equal(
        result.drop_vars("revision"), bc.surveil(table, by="database_id", **QUICK)
    )


def test_real_export_with_too_few_controls(shared):
    with pytest.warns(bc.BayescalWarning):
        result = bc.surveil(
            shared / "data/ohdsi_exports/famotidine",
            by=["target_id", "comparator_id", "analysis_id"],
            inference="grid",
        )
    assert result.sizes["group"] == 12
    assert (result.p_calibrated.notnull().any("outcome") == (result.n_controls >= 5)).all()
    assert len(bc.exclusions(result)) + result.p.count() == 180
