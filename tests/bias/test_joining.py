import pytest
import xarray as xr

import bayescal as bc
from bayescal.bias.joining import joined
from bayescal.surveillance import update_with_fit


@pytest.mark.filterwarnings("ignore:.*first appear after the first look")
@pytest.mark.parametrize("inference", ["grid", "nuts"])
def test_weekly_fits_join_into_the_fit_of_all_looks(study_data, inference, tmp_path):
    data = study_data.copy(deep=True)
    late = data["outcome"].values[0]
    data["observed"].loc[late][:2] = data["expected"].loc[late][:2] = float("nan")
    early = data.drop_sel(outcome=late).copy(deep=True)
    early["observed"][:, 2:] = float("nan")
    data = xr.concat([data.drop_sel(outcome=late), data.sel(outcome=[late])], "outcome")

    options = {"inference": inference, "seed": 1}
    before = bc.fit_bias(early, **options)
    _, after = update_with_fit(bc.surveil(early, bias=before, method="exact"), data)
    bc.save(joined(before, after), tmp_path / "bias.nc")
    both, whole = bc.load(tmp_path / "bias.nc"), bc.fit_bias(data, **options)
    xr.testing.assert_allclose(both.summary(), whole.summary())
    xr.testing.assert_allclose(bc.calibrate(data, bias=both), bc.calibrate(data, bias=whole))


def test_unlike_fits_are_refused(study_data):
    fits = (bc.fit_bias(study_data, inference=inference) for inference in ("grid", "mle"))
    with pytest.raises(bc.InputError, match="made in the same way"):
        joined(*fits)


def test_a_result_keeps_the_warnings_of_its_latest_call(study_data):
    early = study_data.copy(deep=True)
    early["observed"][:, 1:] = float("nan")
    early["observed"][3:, 0] = early["expected"][3:, 0] = float("nan")
    with pytest.warns(bc.BayescalWarning) as heard:
        result = bc.surveil(early, inference="grid", method="exact")
    assert result.attrs["warnings"].splitlines() == [str(each.message) for each in heard]
    assert "warnings" not in bc.update(result, study_data.isel(look=slice(1, None))).attrs
