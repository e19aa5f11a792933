"""Which bias the figures rest on, with and without the argument."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pages import assert_shown, page_of, quietly, surveyed
from untidy import dataset

import bayescal as bc

TESTS = Path(__file__).parents[1]
NAME = "RR 4 #1"


def few_controls(seed=1, **options):
    """So few that mu and sigma alone would be far too certain."""
    usual = {"size": 60, "mu": 0.3, "sigma": 0.3, "n_outcomes": 1, "n_controls": 7, "looks": 3}
    return bc.simulate(bc.Scenario(rate_ratios=(1, 4), **usual | options), seed=seed)


def calibrated(data, bias, name=NAME, look=-1, **options):
    found = quietly(bc.calibrate, data, bias=bias, **options).sel(outcome=name).isel(look=look)
    return np.exp([found[f"estimate_calibrated{end}"] for end in ("", "_lower", "_upper")])


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ({}, {}),
        ({}, {"inference": "mle"}),
        ({}, {"prior": bc.Prior(bias_family="student_t", sigma_distribution="reference")}),
        ({"design": "strata", "shares": (0.1, 0.6)}, {}),
        ({"design": "information"}, {}),
        ({"historical_events": 50}, {}),
        ({"size": 2, "n_controls": 12, "zeros": "omitted"}, {"zeros": "omitted"}),
    ],
    ids=str,
)
def test_without_the_bias_it_is_fitted_again(scenario, options):
    data = quietly(few_controls, **scenario)
    bias = quietly(bc.fit_bias, data, **{"inference": "grid"} | options)
    result = surveyed(data, bias=bias)
    page = page_of(result)
    assert "†" not in page.html
    assert_shown(page.numbers(NAME, "ratio"), calibrated(data, bias))
    assert page.html == page_of(result, bias=bias).html


@pytest.mark.slow
def test_a_self_controlled_series_is_approximated_by_its_pooled_counts():
    data = few_controls(design="sccs", n_outcomes=5)
    bias = quietly(bc.fit_bias, data, inference="grid")
    page = page_of(surveyed(data, bias=bias), doses=1e6)
    for name in data["outcome"].values[~data["negative_control"].values]:
        assert all(page.figure(name, x).startswith("about") for x in ("ratio", "excess"))
        truth = calibrated(data, bias, name)
        np.testing.assert_allclose(page.numbers(name, "ratio"), truth, rtol=0.05)


@pytest.mark.slow
def test_a_nuts_result_is_matched_by_the_grid_without_pymc(tmp_path):
    saved = TESTS / "format_1"
    code = (
        "import sys, bayescal as bc; bc.report(bc.load(sys.argv[1]), sys.argv[2]); "
        "assert not {'pymc', 'matplotlib', 'arviz'} & set(sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", code, saved / "result.nc", tmp_path / "r.html"], check=True
    )
    assert "†" not in (tmp_path / "r.html").read_text(encoding="utf-8")
    result, bias = bc.load(saved / "result.nc"), bc.load(saved / "bias.nc")
    again, given = (page_of(result, bias=each).numbers("RR 5 #1", "ratio") for each in (None, bias))
    np.testing.assert_allclose(again, given, rtol=0.05)  # That fit has only 100 draws.


def test_mu_and_sigma_alone_are_marked():
    data = few_controls()
    bias = quietly(bc.fit_bias, data, inference="grid")
    result = surveyed(data, bias=bias, outcomes=[NAME])
    outline, whole = page_of(result, doses=1e6), page_of(result, bias=bias, doses=1e6)
    assert all("†" in outline.figure(NAME, x) for x in ("ratio", "excess", "detectable"))
    assert "too narrow" in outline.header
    assert "†" in repr(bc.summary(result))
    assert "†" not in whole.html
    assert np.ptp(outline.numbers(NAME, "ratio")) < np.ptp(whole.numbers(NAME, "ratio"))
    assert_shown(whole.numbers(NAME, "ratio"), calibrated(data, bias))


@pytest.mark.parametrize("inference", ["grid", "mle"])
@pytest.mark.parametrize("leave_one_out", [True, False])
def test_a_positive_control_is_calibrated_without_its_source(inference, leave_one_out):
    seen = [90, 30, 28, 35, 33, 26, 31, 180]
    table = pd.DataFrame(
        {
            "outcome": [*"abcdefg", "made"],
            "observed": seen,
            "expected": 30.0,
            "negative_control": [True] * 7 + [False],
            "control_group": [*"abcdefg", "a"],
        }
    )
    bias = quietly(bc.fit_bias, table, inference=inference)
    result = surveyed(table, bias=bias, leave_one_out=leave_one_out)
    truth, other = (
        calibrated(table, bias, "made", leave_one_out=x) for x in (leave_one_out, not leave_one_out)
    )
    assert abs(truth[1] / other[1] - 1) > 0.2
    for given in (bias, None):
        page = page_of(result, bias=given)
        assert_shown(page.numbers("made", "ratio"), truth)
        assert ("flatters" in page.section("controls").text) != leave_one_out


def by_outcome(mus):
    noise = np.random.default_rng(1).normal(0, 0.1, (2, 200, 1))
    dims = ("chain", "draw", "outcome")
    draws = {"mu": (dims, noise + mus), "sigma": (dims, np.full((2, 200, 2), 0.1))}
    return bc.Bias.from_posterior(xr.Dataset(draws, {"outcome": [0, 1]}))


def test_a_bias_by_outcome():
    data, bias = dataset(observed=[[40], [40]], expected=20), by_outcome([0.0, 0.6])
    result = surveyed(data, bias=bias)
    given, outline = page_of(result, bias=bias), page_of(result)
    for name in (0, 1):
        truth = calibrated(data, bias, name)
        assert_shown(given.numbers(name, "ratio"), truth)
        assert outline.numbers(name, "ratio")[0] == pytest.approx(truth[0], abs=0.015)
        assert "†" in outline.figure(name, "ratio")
    with pytest.raises(bc.InputError, match="differs for outcome"):
        page_of(result, bias=by_outcome([0.6, 0.0]))


def test_another_bias_is_refused():
    data = few_controls()
    result = surveyed(data, inference="grid")

    def fit(data, **options):
        return quietly(bc.fit_bias, data, **{"inference": "grid"} | options)

    wrong = {
        "its mu is": fit(few_controls(seed=2)),
        "inference or prior": fit(data, prior=bc.Prior(sigma_scale=1)),
        "no look 3": fit(data.isel(look=[0, 1])),
        "6 controls": fit(data.isel(outcome=slice(1, None))),
        "must come from fit_bias": 0.3,
    }
    for message, bias in wrong.items():
        with pytest.raises(bc.InputError, match=message):
            page_of(result, bias=bias)
    with pytest.raises(bc.InputError, match="its sigma is"):
        bc.summary(surveyed(data), bias=bc.Bias.normal(0.2, 0.16))


def test_after_an_update_a_fit_of_the_new_look_will_do():
    data = few_controls()
    first = data.assign(observed=data["observed"].where(data["look"] < 3))
    new = data.isel(look=[2]).drop_sel(outcome=NAME)
    bias = quietly(bc.fit_bias, new, inference="grid")
    result = quietly(bc.update, surveyed(first, inference="grid"), new, bias=bias, progress=False)
    page, whole = page_of(result, bias=bias), quietly(bc.fit_bias, data, inference="grid")
    assert "†" not in page.html
    assert_shown(page.numbers(NAME, "ratio"), calibrated(data, whole, look=1))
    assert_shown(page.numbers("RR 1 #1", "ratio"), calibrated(data, whole, "RR 1 #1"))
