"""Results that release 0.1.0 saved half way through a plan. Never regenerate these files."""

from pathlib import Path

import numpy as np
import obvious
import pytest
import untidy
import xarray as xr

import bayescal as bc

BIAS = bc.Bias.normal(0.3, 0.25)
DECISIONS = [
    "events_to_signal",
    "events_to_signal_calibrated",
    "signal_calibrated",
    "cv_calibrated",
]


def load(name):
    return bc.load(Path(__file__).parents[1] / "format_1_plans" / f"{name}.nc")


def assert_past_stands(result, old):
    names = [name for name, variable in old.items() if "look" in variable.dims]
    past = {"outcome": old.outcome, "look": [1, 2]}
    xr.testing.assert_equal(result[names].sel(past), old[names].sel(past))


def test_a_flat_plan_ends_as_it_would_in_one_shot():
    old, data = load("flat"), load("data")
    result = bc.update(old, data)
    assert_past_stands(result, old)
    one_shot = bc.surveil(bc.read(data, exclude=["control 1"]), inference="mle", method="exact")
    xr.testing.assert_allclose(
        result[[*DECISIONS, "alpha_spent", "n_controls"]],
        one_shot[[*DECISIONS, "alpha_spent", "n_controls"]],
    )
    # Only the fit to all controls is left of the earlier looks, and it served these outcomes.
    xr.testing.assert_allclose(
        result.alpha_spent_calibrated[-4:], one_shot.alpha_spent_calibrated[-4:]
    )
    assert np.isfinite(bc.tipping_point(old, bias=BIAS, sigma=0).mu_tipping).any()


def test_spending_goes_on_from_what_the_thresholds_spent():
    old, data = load("spending_stated"), load("data")
    data["observed"][-1, :2] = data["expected"][-1, :2] = np.nan
    result = bc.update(old, data, bias=BIAS)
    assert_past_stands(result, old)
    one_shot = bc.surveil(
        data, bias=BIAS, spending=bc.AlphaSpending(planned_size=40), method="exact"
    )
    names = [*DECISIONS, "alpha_spent_calibrated", "planned_size"]
    xr.testing.assert_allclose(result[names], one_shot[names])


def test_looks_whose_fit_is_gone_count_as_having_spent_all_they_might(tmp_path):
    old, data = load("spending_fitted"), load("data")
    bc.save(bc.update(old, data.sel(look=[3])), tmp_path / "result.nc")
    result = bc.update(bc.load(tmp_path / "result.nc"), data.sel(look=[4]))
    assert_past_stands(result, old)
    assert result.alpha_spent_calibrated.sel(look=2).min() == pytest.approx(0.025)
    assert (result.alpha_spent_calibrated.sel(look=4) <= 0.05).all()
    assert result.signal_calibrated[-2:, -1].all()
    with_fit = bc.update(old, data, bias=bc.fit_bias(data, inference="mle"))
    assert with_fit.alpha_spent_calibrated.sel(look=2).min() < 0.024


def test_an_outcome_that_joins_is_warned_of_an_unknown_planned_size():
    old, others = load("spending_fitted"), {"outcome": slice(-1)}
    old = bc.update(old.isel(others), load("data").isel(others).sel(look=[3]))
    with pytest.warns(bc.BayescalWarning) as caught:
        bc.update(old, load("data").sel(look=[4]))
    assert "did not record planned_size" in str(caught[0].message)


def test_changing_shares_are_no_longer_locked_out():
    cases, shares = [15, 15, 10, 10], [0.5, 0.4, 1 / 3, 10 / 23]
    data = untidy.changing_share(cases, shares, [9, 16, 22, 30]).assign_coords(outcome=["a"])
    result = bc.update(load("changing_share"), data, bias=bc.Bias.normal(0, 0)).squeeze()
    assert result.status.values.tolist() == ["no signal"] * 3 + ["signal"]
    curve = obvious.boundary_curve(cases, result.events_to_signal.values, p=shares)
    assert result.alpha_spent.values == pytest.approx(curve)
    assert curve[-1] <= 0.05


def test_estimates_keep_the_boundaries_that_their_wald_statistic_met():
    old, data = load("estimates"), load("data").isel(outcome=[-2, -1], look=[2, 3])
    result = bc.update(old, data, bias=BIAS)
    assert_past_stands(result, old)
    own, adjusted = result.isel(outcome=0, look=0), result.isel(outcome=1, look=0)
    k = own.events_to_signal.item() - np.array([1, 0])
    assert (k * np.log(k / 5) ** 2 / 2 > own.cv.item()).tolist() == [False, True]
    assert (adjusted.estimate_to_signal / adjusted.estimate_se) ** 2 / 2 == pytest.approx(
        adjusted.cv
    )
    assert np.isfinite(result.events_to_signal_calibrated[:, 2:]).all()
