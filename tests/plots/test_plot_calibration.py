import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescal as bc
from bayescal import plots


def estimates(log_rr, se):
    names = [f"outcome {i}" for i in range(len(se))]
    table = pd.DataFrame({"outcome": names, "log_rr": log_rr, "se_log_rr": se})
    return bc.read(table, negative_controls=[])


def test_points_are_the_last_look_with_data(result, bias, ax, drawn):
    plot = drawn(plots.calibration(result, bias, ax=ax))
    assert ax.get_title() == "Look 3"
    x, y = plot.xy("other outcome, calibrated p < 0.05 (1)")
    assert (x, y) == (pytest.approx([90 / 15]), pytest.approx([90**-0.5]))
    assert ax.get_xscale() == "log"
    assert {"1", "2", "5"} <= set(plot.ticks("x", ax.child_axes[0]))
    assert "95% credible band" in plot.legend
    counts = [int(text.split("(")[1][:-1]) for text in plot.legend if text.endswith(")")]
    assert sum(counts) == result.sizes["outcome"]


@pytest.mark.parametrize("kind", ["posterior", "normal", "student_t", "student_t draws"])
def test_lines_lie_where_the_library_gives_p_equal_to_alpha(kind, result, bias, ax, drawn):
    given = {
        "posterior": bias.sel(look=3),
        "normal": bc.Bias.normal(0.2, 0.3),
        "student_t": bc.Bias.student_t(0.2, 0.3, df=3),
        "student_t draws": bc.Bias.from_draws([0.1, 0.4], [0.1, 0.3], df=4),
    }[kind]
    plot = drawn(plots.calibration(result, given, alpha=0.02, ax=ax))
    for label, name in (("uncalibrated", "p"), ("calibrated", "p_calibrated")):
        x, se = plot.xy(f"{label} p = 0.02")[:, 9::10]
        p = bc.calibrate(estimates(np.log(x), se), bias=given)[name]
        assert p.values == pytest.approx(0.02, abs=4e-4)
    assert ("95% credible band" in plot.legend) == (kind in ("posterior", "student_t draws"))


def test_band_holds_the_middle_95_percent_of_single_draw_lines(result, bias, ax, drawn):
    plot = drawn(plots.calibration(result, bias, ax=ax))
    x, se = plot.artist("95% credible").get_paths()[0].vertices.T
    draws = bias.posterior.sel(look=3)
    lines = draws["mu"] + stats.norm.isf(0.05) * np.hypot(draws["sigma"], se.max())
    assert np.unique(np.log(x[se == se.max()])) == pytest.approx(
        np.quantile(lines, [0.025, 0.975]), abs=1e-4
    )


@pytest.mark.parametrize("df", [None, 4])
def test_density_is_that_of_the_bias(df, result, ax, drawn):
    drawn(plots.calibration(result, bc.Bias.from_draws(0.2, 0.3, df=df), ax=ax))
    below = ax.child_axes[0]
    x, y = below.lines[-1].get_xydata().T
    assert y == pytest.approx(stats.t.pdf(np.log(x), df or np.inf, 0.2, 0.3), abs=1e-3)
    assert below.get_xlim() == ax.get_xlim()


def test_an_mle_without_spread_is_a_spike(ax, drawn):
    data = bc.read(estimates([0.3] * 6, [0.2] * 6), negative_controls="all")
    fit = bc.fit_bias(data, inference="mle")
    plot = drawn(plots.calibration(bc.calibrate(data, bias=fit), fit, ax=ax))
    assert ax.child_axes[0].lines[-1].get_xdata() == pytest.approx(np.exp([0.3, 0.3]), rel=1e-3)
    x, se = plot.xy("calibrated p = 0.05")
    assert np.log(x) == pytest.approx(0.3 + 1.6449 * se, abs=1e-3)


def test_zero_counts_and_unfitted_looks_are_shown(result, bias, ax, drawn):
    plot = drawn(plots.calibration(result, bias, look=1, ax=ax))
    x, _ = plot.xy("estimate of zero, not calibrated (1)")
    assert x == pytest.approx([ax.get_xlim()[0]])
    assert "no data at this look (5)" in plot.legend
    assert "calibrated p = 0.05" not in plot.legend
    assert "could not be fitted" in ax.child_axes[0].texts[0].get_text()


def test_one_wild_estimate_is_counted_and_does_not_flatten_the_rest(ax, drawn):
    given = bc.Bias.normal(0, 0.1)
    result = bc.calibrate(estimates([0.1, -0.1, 0.2, 15], [0.2, 0.3, 0.2, 900]), bias=given)
    assert "off the scale (1)" in drawn(plots.calibration(result, given, ax=ax)).legend
    assert ax.get_ylim()[1] < 1


def test_bias_over_looks(bias, ax, drawn):
    plot, summary = drawn(plots.bias_over_looks(bias, ax=ax)), bias.summary()
    np.testing.assert_allclose(plot.xy("centre μ")[1], summary["mu"])
    np.testing.assert_allclose(plot.xy("spread σ")[1], summary["sigma"])
    bar = ax.collections[0].get_segments()[2][:, 1]
    assert bar == pytest.approx([summary[f"mu_{end}"].values[2] for end in ("lower", "upper")])
    assert plot.ticks("x", ax.child_axes[0]) == ["3", "7", "7", "0"]
    assert plot.legend[-2:] == ["could not be fitted", "no controls"]
    with pytest.raises(bc.InputError, match="stated bias has no looks"):
        plots.bias_over_looks(bc.Bias.normal(0, 1), ax=ax)


def test_forest_keeps_the_order_asked_for_and_marks_open_intervals(calibrated, ax, drawn):
    plot = drawn(plots.forest(calibrated, outcomes=["c2", "zero", "strong"], ax=ax))
    assert plot.ticks("y") == ["c2 (control)", "zero", "strong"]
    assert plot.xy("uncalibrated, 95% interval")[0] == pytest.approx([2, 6])
    strong = calibrated.sel(outcome="strong", look=3)
    limits = [strong[f"estimate_calibrated_{end}"].item() for end in ("lower", "upper")]
    assert np.log(ax.collections[1].get_segments()[2][:, 0]) == pytest.approx(limits)
    arrows = [line.get_ydata().round().tolist() for line in ax.lines if line.get_marker() == "<"]
    assert arrows == [[1], [1]]
    assert ax.get_xscale() == "log"


def test_forest_says_why_a_row_has_no_calibrated_interval(calibrated, ax, drawn):
    drawn(plots.forest(calibrated, look=1, outcomes=["strong", "late"], ax=ax))
    assert [text.get_text() for text in ax.texts] == ["could not be calibrated", "not tested"]


def test_forest_of_posterior_effects(ax, drawn):
    effects = bc.calibrated_effects(
        estimates([1.0], [0.2]), bias=bc.Bias.normal(0.2, 0.1), level=0.9
    )
    x, _ = drawn(plots.forest(effects, ax=ax)).xy("calibrated, 90% credible interval")
    assert np.log(x) == pytest.approx([0.8 / 1.05], abs=1e-3)


def test_coverage(table, bias, ax, drawn):
    result = bc.interval_coverage(table[table["look"] > 1], bias=bias, level=[0.9, 0.5])
    plot, last = drawn(plots.coverage(result, ax=ax)), result.sel(look=3).squeeze()
    for label, name in (("uncalibrated", "coverage"), ("calibrated", "coverage_calibrated")):
        x, y = plot.xy(f"{label}, true ratio 1 (n = 7)")
        assert (x.tolist(), y.tolist()) == ([0.5, 0.9], last[name].values[::-1].tolist())
