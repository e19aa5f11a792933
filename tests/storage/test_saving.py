from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from untidy import dataset

import bayescal as bc

FORMAT_1 = Path(__file__).parents[1] / "format_1"


@pytest.mark.parametrize("inference", ["grid", "mle"])
def test_a_loaded_fit_gives_the_same_results(study_data, inference, tmp_path):
    bias = bc.fit_bias(
        study_data, inference=inference, prior=bc.Prior(bias_family="student_t", df=5)
    )
    for fit in (bias, bias.sel(look=2)):
        bc.save(fit, tmp_path / "fit.nc")
        loaded = bc.load(tmp_path / "fit.nc")
        assert repr(loaded) == repr(fit)
    first, second = (bc.surveil(study_data, bias=b, method="exact", seed=1) for b in (fit, loaded))
    xr.testing.assert_identical(first, second)


def test_stated_biases_data_and_results_round_trip(study_data, tmp_path):
    path, bias = tmp_path / "saved.nc", bc.Bias.from_draws([0.1, 0.2], [0.3, 0.4])
    bc.save(bias, path)
    xr.testing.assert_identical(bc.load(path).posterior, bias.posterior)
    data = bc.read(
        study_data.assign_coords(look=[f"look {i}" for i in range(4)]), exclude=["control 1"]
    )
    for value in (
        data,
        bc.surveil(data, bias=bias, simulations=1000),
        bc.calibrate(data, bias=bias),
        bc.power(bc.PoissonDesign([5]), rate_ratio=2),
    ):
        bc.save(value, path)
        xr.testing.assert_identical(bc.load(path), value)
    with pytest.raises(bc.InputError, match="not a list"):
        bc.save([1], path)


def test_files_of_format_1_still_open_and_work():
    """These files, of simulated data, were written by release 0.1.0. Never regenerate them."""
    data, bias, result, study = (
        bc.load(FORMAT_1 / f"{n}.nc") for n in ("data", "bias", "result", "study")
    )
    assert bias.summary().mu[0] == result.mu[0]
    assert bias.trace.sample_stats["diverging"].shape == (2, 50, 2)
    assert set(bc.exclusions(result).reason) == {"failed balance"}
    assert result.status[-1].values.tolist() == ["signal", "planned"]
    updated = bc.update(result, data, bias=bias)
    assert np.array_equal(updated.cv_calibrated[:, 0], result.cv_calibrated[:, 0], equal_nan=True)
    assert updated.status[-1].values.tolist() == ["signal", "signal"]
    assert study.type_1_error.dims == ("scenario", "rule")


def test_files_of_format_2_still_open_and_work():
    """Simulated binomial counts with drifting shares, saved by 0.2.0. Never regenerate them."""
    data, bias, result = (
        bc.load(FORMAT_1.with_name("format_2") / f"{n}.nc") for n in ("data", "bias", "result")
    )
    assert bias.summary().mu[1] == result.mu[1]
    assert bc.control_diagnostics(bias.sel(look=2)).elpd.notnull().all()
    assert {"counts", "stand-in"} <= set(result.decided_by.values.ravel())
    assert (result.plan_then != "").any()
    with pytest.warns(bc.BayescalWarning, match="stand-in"):
        updated = bc.update(result, data.sel(look=[3]))
    assert updated.n_controls.values.tolist() == [8, 8, 8]
    assert (updated.alpha_spent[1:, 2] >= result.alpha_spent[1:, 1]).all()
    assert updated.status[-2:, -1].values.tolist() == ["signal", "signal"]
    assert np.isfinite(bc.tipping_point(result, bias=bias, sigma=0).mu_tipping).any()


@pytest.mark.parametrize("name", ["bayesian", "gamma", "optimal"])
def test_format_2_keeps_its_boundary(name):
    """The first two of these three looks, saved by 0.2.0. Never regenerate them."""
    options = {
        "bayesian": {"boundary": bc.BayesianBoundary(effect_scale=0.3)},
        "gamma": {"spending": bc.AlphaSpending(shape="gamma", gamma=-3)},
        "optimal": {"spending": bc.OptimalSpending(rate_ratio=3)},
    }[name]
    result = bc.load(FORMAT_1.with_name("format_2_boundaries") / f"{name}.nc")
    data, bias = dataset(observed=[[9, 21, 40]], expected=[8, 16, 24]), bc.Bias.normal(0.2, 0.2)
    whole = bc.surveil(data, bias=bias, method="exact", first_test=2, **options)
    updated = bc.update(result, data, bias=bias)
    assert np.array_equal(updated.events_to_signal_calibrated, whole.events_to_signal_calibrated)


def test_files_of_format_3_still_open_and_work():
    """Short fits of the richer models to simulated counts, by 0.3.0. Never regenerate them."""
    folder = FORMAT_1.with_name("format_3")
    data, result = bc.load(folder / "data.nc"), bc.load(folder / "result.nc")
    boundaries = {
        "regression": [[11, 17], [36, 45]],
        "own_model": [[17, 26], [17, 26]],
        "stated": [[13, 18], [42, 49]],
    }
    for name, want in boundaries.items():
        bias = bc.load(folder / f"{name}.nc")
        found = bc.surveil(data, bias=bias, outcomes=[14, 15], method="exact")
        assert found.events_to_signal_calibrated.values.tolist() == want
    updated = bc.update(result, data, bias=bc.load(folder / "regression.nc"))
    assert updated.events_to_signal_calibrated.values.tolist() == boundaries["regression"]

    def model(controls):
        import pymc as pm

        with pm.Model() as built:
            mu = pm.Normal("level", 0, 2) + pm.Normal("slope") * controls.covariate("log_expected")
            controls.observe(mu, pm.HalfNormal("spread"))
        return built

    assert bc.load(folder / "own_model.nc", model=model).model.observed_RVs[0].name == "estimate"


@pytest.mark.filterwarnings("ignore::bayescal.BayescalWarning")
@pytest.mark.parametrize(
    ("design", "name", "want"),
    [
        ("strata", "events_to_signal_calibrated", [16, 28, 41]),
        ("conditional", "events_to_signal_calibrated", [20, 30, 39]),
        ("information", "estimate_to_signal_calibrated", [0.6301, 0.5848, 0.5053]),
    ],
)
def test_files_of_format_4_still_open_and_work(design, name, want):
    """Two looks of three, under the other hypotheses, by 0.4.0. Never regenerate them."""
    folder = FORMAT_1.with_name("format_4")
    result = bc.load(folder / f"{design}.nc")
    updated = bc.update(result, bc.load(folder / f"{design}_data.nc"))
    assert updated[name].values[-1] == pytest.approx(want, abs=1e-3)
    decided = [each for each in result if str(each).startswith(("signal", "p_", "alpha_spent"))]
    xr.testing.assert_equal(updated[decided].isel(look=[0, 1]), result[decided].isel(look=[0, 1]))
