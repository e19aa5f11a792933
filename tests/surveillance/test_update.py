import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescal as bc

QUICK = {"inference": "mle", "method": "exact", "seed": 1}


def until(data, look):
    return data.assign(observed=data.observed.where(data.look <= look))


@pytest.fixture(scope="module")
def early(study_data):
    return bc.surveil(until(study_data, 2), **QUICK)


@pytest.mark.parametrize(
    "options",
    [
        QUICK,
        QUICK | {"spending": bc.AlphaSpending(rho=2)},
        {"inference": "grid", "simulations": 20_000, "seed": 2},
    ],
)
@pytest.mark.parametrize("whole_table", [True, False])
def test_month_by_month_equals_all_at_once(study_data, options, whole_table, tmp_path):
    result = bc.surveil(until(study_data, 1), **options)
    for look in (2, 3, 4):
        bc.save(result, tmp_path / "result.nc")
        new = until(study_data, look) if whole_table else study_data.sel(look=[look])
        result = bc.update(bc.load(tmp_path / "result.nc"), new)
    assert (result.revision == "").all()
    xr.testing.assert_identical(result.drop_vars("revision"), bc.surveil(study_data, **options))


def test_revised_history_is_reported_and_past_decisions_stand(study_data, early):
    data = until(study_data, 3).copy(deep=True)
    was = data.observed[-1, 0].item()
    data["observed"][-1, 0] = 0
    with pytest.warns(bc.BayescalWarning, match=f"RR 4 #2 at look 1: observed was {was:g}, now 0"):
        result = bc.update(early, data)
    cells = [name for name, v in early.items() if "look" in v.dims]
    xr.testing.assert_equal(result[cells].sel(look=[1, 2]), early[cells].sel(look=[1, 2]))
    assert (result.revision != "").sum() == 1
    assert bc.update(result, study_data.sel(look=4)).revision[-1, 0] == result.revision[-1, 0]


def test_looks_beyond_the_plan_are_refused(study_data, early):
    fifth = study_data.sel(look=[4]).assign_coords(look=[5])
    for result in (early, bc.surveil(study_data, spending=bc.AlphaSpending(), **QUICK)):
        with pytest.raises(bc.InputError, match=r"Look 5 .* beyond the plan.*type 1 error"):
            bc.update(result, fifth)
    with pytest.raises(bc.InputError, match="cannot be put in between"):
        bc.update(early, fifth.assign_coords(look=[2.5]))
    with pytest.raises(bc.InputError, match="no look after the last"):
        bc.update(early, until(study_data, 2))


def test_spending_may_go_on_until_its_planned_size(study_data):
    options = QUICK | {"spending": bc.AlphaSpending(planned_size=20)}
    result = bc.update(
        bc.surveil(study_data.sel(look=[1, 2]), **options), study_data.sel(look=[3, 4])
    )
    xr.testing.assert_equal(result.drop_vars("revision"), bc.surveil(study_data, **options))


def test_accrual_that_overtakes_the_plan_is_reported(study_data, early):
    ahead = study_data.sel(look=[3]).assign(expected=lambda d: 0 * d.expected + 26)
    with pytest.warns(bc.BayescalWarning, match="final size was 20, now 26"):
        result = bc.update(early, ahead)
    want = bc.critical_value(bc.PoissonDesign([5, 5, 16, 0]), method="exact").cv
    assert (result.cv[0, 2], result.cv[0, 1]) == (want, early.cv[0, 1])


def test_outcomes_may_join_or_miss_a_look(study_data):
    result = bc.surveil(until(study_data, 2).isel(outcome=slice(-1)), **QUICK)
    result = bc.update(result, until(study_data, 3).isel(outcome=slice(1, None), look=[2, 3]))
    assert result.status[-1].values.tolist() == ["not tested", "not tested", "signal", "planned"]
    assert result.first_signal_calibrated[-1] == 3
    assert bc.update(result, study_data.sel(look=4)).status[0, 2] == "not tested"


def test_contradictions_are_refused(study_data, early):
    third = study_data.sel(look=[3])
    with pytest.raises(bc.InputError, match="look 3, column observed: 0 is below the earlier"):
        bc.update(early, third.assign(observed=0 * third.observed))
    with pytest.raises(bc.InputError, match="column negative_control"):
        bc.update(early, third.assign(negative_control=False))
    stated = bc.surveil(until(study_data, 2), bias=bc.Bias.normal(0, 0.1), method="exact")
    with pytest.raises(bc.InputError, match="pass it again"):
        bc.update(stated, third)
    assert bc.update(stated, third, bias=bc.Bias.normal(0, 0.1)).sigma[2] == 0.1


def test_dates_and_exclusions_carry_through(study_data):
    data = study_data.assign_coords(look=pd.date_range("2022-01-01", periods=4, freq="MS"))
    so_far = data.assign(observed=data.observed.where(data.look < np.datetime64("2022-03-01")))
    result = bc.surveil(bc.read(so_far, exclude={"control 1": "old"}), **QUICK)
    result = bc.update(
        result, bc.read(data.isel(look=[2]), exclude={"control 1": "still", "control 2": "new"})
    )
    assert set(bc.exclusions(result).reason) == {"old", "still", "new"}
    assert result.first_signal[-1] == data.look[0]
    assert np.isnat(result.first_signal.values[0])
